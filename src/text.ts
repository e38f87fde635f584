import { isUtf8 } from 'node:buffer';

/** Decodes a text file as people save them: UTF-8 or UTF-16, with a byte-order mark or without, else Windows-1252. */
export function decodeText(input: Uint8Array): string {
  return decodeAs(input, utf16Order(input) ?? (isMostlyUtf8(input) ? 'utf-8' : 'windows-1252'));
}

/** Decodes as a stream, because some versions of Node otherwise read Windows-1252 as Latin-1. */
export function decodeAs(input: Uint8Array, encoding: string): string {
  const decoder = new TextDecoder(encoding);
  return encoding === 'windows-1252' ? decoder.decode(input, { stream: true }) : decoder.decode(input);
}

export function isUtf16(input: Uint8Array): boolean {
  return utf16Order(input) !== undefined;
}

/** The number of the first line at which `decodeText` has to guess. Undefined for UTF-8 and UTF-16. */
export function firstLineNotUnicode(input: Uint8Array): number | undefined {
  if (isUtf16(input) || isUtf8(input)) return undefined;
  let [line, start, isAscii] = [1, 0, true];
  for (let i = 0; i < input.length; i++) {
    const byte = input[i] as number;
    isAscii &&= byte < 0x80;
    if (byte !== 0x0a && (byte !== 0x0d || input[i + 1] === 0x0a)) continue;
    if (!isAscii && !isUtf8(input.subarray(start, i))) break;
    line++;
    start = i + 1;
    isAscii = true;
  }
  return line;
}

/** The start of a text that is too long for a message. */
export function shortened(text: string, maxCharacters = 100): string {
  return text.length > maxCharacters ? `${text.slice(0, maxCharacters)}…` : text;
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
  return `${`${count}`.replace(/(?<!\.\d*)\B(?=(\d{3})+$)/g, ',')} ${noun}${count === 1 ? '' : 's'}`;
}
