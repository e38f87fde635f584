/** Decodes an SDP by its `a=charset` (RFC 8866, 6.10), and warns where the text may be misread. */
import { isUtf8 } from 'node:buffer';
import { decodeAs, decodeText, firstLineNotUnicode, isUtf16 } from '../text.js';

const CHARSET_LINE = /(?<![^\r\n])[ \t]*a[ \t]*=[ \t]*charset[ \t]*:[ \t]*["']?([\w.:-]{1,40})/i;

/** Windows code pages that `TextDecoder` knows by another name. */
const CODE_PAGES: Record<string, string> = {
  874: 'windows-874',
  932: 'shift_jis',
  936: 'gbk',
  949: 'euc-kr',
  950: 'big5',
};
const MULTIBYTE = /^(gb|big5|euc-|shift_jis)/;
const ESCAPE = 0x1b;

export function decodeSdp(input: Uint8Array, warn: (message: string) => void): string {
  if (isUtf16(input)) return decodeText(input);
  const label = CHARSET_LINE.exec(Buffer.from(input).toString('latin1'))?.[1];
  const encoding = label === undefined ? undefined : encodingOf(label);
  if (encoding && !encoding.startsWith('utf-') && !wasSavedAsUtf8(input, encoding)) {
    const text = decodeAs(input, encoding);
    if (text.includes('\ufffd'))
      warn(`some text is not valid ${label}, which a=charset names, and is misread; correct a=charset`);
    return text;
  }
  const line = firstLineNotUnicode(input);
  if (line !== undefined) {
    const cause =
      label === undefined
        ? 'no a=charset names its code page'
        : `a=charset names ${label}${encoding ? '' : ', which is not known'}`;
    warn(
      `line ${line} is not UTF-8 and ${cause}, so its text may be misread; save the SDP as UTF-8, or name its code page, as in a=charset:windows-1251`,
    );
  }
  return decodeText(input);
}

function encodingOf(label: string): string | undefined {
  const page = /^(?:cp|ms|windows|win)[-_]?(\d+)$/i.exec(label)?.[1];
  for (const name of page ? [CODE_PAGES[page] ?? `cp${page}`] : [label, label.replaceAll('_', '-')]) {
    try {
      return new TextDecoder(name).encoding;
    } catch {}
  }
  return undefined;
}

/** Editors save a file as UTF-8 and leave its `a=charset` line as it was. */
function wasSavedAsUtf8(input: Uint8Array, encoding: string): boolean {
  if (input[0] === 0xef && input[1] === 0xbb && input[2] === 0xbf) return true;
  if (!isUtf8(input)) return false;
  if (encoding === 'iso-2022-jp') return !input.includes(ESCAPE);
  // A short word in GBK can be valid UTF-8 by chance. Real Chinese, Japanese or Korean UTF-8 has three-byte characters.
  return !MULTIBYTE.test(encoding) || /[\u0800-\uffff]/.test(decodeText(input));
}

/** Decoded text is stored as Unicode, so the line that named its code page would mislead whoever reads it back. */
export function withUnicodeCharset(lines: readonly string[]): string[] {
  return lines.map((line) => (line.startsWith('a=charset:') ? 'a=charset:UTF-8' : line));
}
