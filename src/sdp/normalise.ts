/** The one place that turns an SDP file, however it was saved, into lines that a strict parser accepts. */
import { AsfrecError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { decodeSdp } from './charset.js';

/** UTF-16 doubles a file, and indentation adds to it. Anything larger is refused unread. */
export const MAX_SDP_FILE_BYTES = 4 * LIMITS.sdpBytes;

export function normaliseSdp(input: Uint8Array | string, warn: (message: string) => void): string[] {
  if (input.length > MAX_SDP_FILE_BYTES) throw sdpTooLarge();
  const text = typeof input === 'string' ? input : decodeSdp(input, warn);
  const lines: string[] = [];
  const unreadable: number[] = [];
  for (const [index, raw] of text.split(/\r*\n|[\r\u0085\u2028\u2029]/).entries()) {
    const line = raw.replace(/[\s\p{Cc}\u200b]+/gu, ' ').trim();
    const [, type, value = ''] = /^([a-z]) ?= ?(.*)$/i.exec(line) ?? [];
    if (type) lines.push(`${type.toLowerCase()}=${normaliseValue(type.toLowerCase(), value)}`);
    else if (line) unreadable.push(index + 1);
  }
  // The warning gives only line numbers, since a line may be the tail of a wrapped key.
  if (unreadable.length > 0)
    warn(`ignored what is not of the form x=value, on line ${unreadable.slice(0, 10).join(', ')}`);
  if (Buffer.byteLength(joinLines(lines)) > LIMITS.sdpBytes) throw sdpTooLarge();
  return lines;
}

function sdpTooLarge(): AsfrecError {
  return new AsfrecError('LIMIT', `the SDP is larger than the limit of ${LIMITS.sdpBytes} bytes`);
}

export function joinLines(lines: readonly string[]): string {
  return lines.map((line) => `${line}\r\n`).join('');
}

function normaliseValue(type: string, value: string): string {
  if (type === 'a') return normaliseAttribute(value);
  if (type === 'c') return upperCaseNetwork(value.replace(/ ?\/ ?/g, '/'));
  if (type !== 'm') return value;
  const [media = '', port = '', protocol = '', ...formats] = value.replace(/ ?\/ ?/g, '/').split(' ');
  return [media.toLowerCase(), port, protocol.toUpperCase(), ...formats].join(' ').trim();
}

function normaliseAttribute(attribute: string): string {
  const [, rawName = '', value] = /^([^:]*?) ?(?:: ?(.*))?$/.exec(attribute) ?? [];
  const name = rawName.toLowerCase();
  if (value === undefined) return name;
  if (name === 'rtpmap') return `${name}:${value.replace(/ ?\/ ?/g, '/')}`;
  if (name === 'rtcp' || name === 'source-filter') return `${name}:${upperCaseNetwork(value.toLowerCase())}`;
  if (name === 'group' || name === 'ssrc-group')
    return `${name}:${value.replace(/^\S+/, (word) => word.toUpperCase())}`;
  return `${name}:${value}`;
}

function upperCaseNetwork(value: string): string {
  return value.replace(/\bin (ip[46]|\*)/i, (words) => words.toUpperCase());
}

/** Without keys, passwords, and the user part of URLs. This is all of an SDP that may be stored or logged. */
export function withoutSecrets(lines: readonly string[]): string[] {
  return lines
    .filter((line) => !/^(k=|a=(crypto|ice-pwd|key-mgmt)\b)|\binline:/i.test(line))
    .map((line) => line.replace(/:\/\/[^/\s]*@/g, '://'));
}
