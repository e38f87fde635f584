import { isUtf8 } from 'node:buffer';

/** Decodes a text file as people save them: UTF-8 or UTF-16, with a byte-order mark or without, else `legacy`. */
export function decodeText(input: Uint8Array, legacy = 'windows-1252'): string {
  return new TextDecoder(utf16Order(input) ?? (isMostlyUtf8(input) ? 'utf-8' : legacy)).decode(input);
}

/** A stray byte does not make a file Latin-1. */
function isMostlyUtf8(input: Uint8Array): boolean {
  if (isUtf8(input)) return true;
  const text = new TextDecoder().decode(input);
  return (text.match(/[\u0080-\ufffc]/g)?.length ?? 0) > 2 * (text.match(/\ufffd/g)?.length ?? 0);
}

/** Without a mark, UTF-16 shows in the zero half of the first character, which is ASCII in all that we read. */
function utf16Order([first, second]: Uint8Array): string | undefined {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return undefined;
}

/** Escapes what a terminal or a log would act on: control characters, line breaks and bidirectional overrides. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

const BASE64_PREFIX = 'base64:';

/** Bytes as Unicode, reversibly: UTF-8 text stays itself, and anything else becomes `base64:…`. */
export function bytesToText(bytes: Buffer): string {
  const text = bytes.toString('utf8');
  const isPlain = isUtf8(bytes) && !bytes.includes(0) && !text.startsWith(BASE64_PREFIX);
  return isPlain ? text : BASE64_PREFIX + bytes.toString('base64');
}

export function textToBytes(text: string): Buffer {
  return text.startsWith(BASE64_PREFIX) ? Buffer.from(text.slice(BASE64_PREFIX.length), 'base64') : Buffer.from(text);
}

export function formatSsrc(ssrc: number): string {
  return `0x${ssrc.toString(16).padStart(8, '0')}`;
}

/** `1 packet`, `1,200 packets`. Not by `toLocaleString`, whose first call loads megabytes of locale data. */
export function counted(count: number, noun: string): string {
  return `${`${count}`.replace(/\B(?=(\d{3})+$)/g, ',')} ${noun}${count === 1 ? '' : 's'}`;
}
