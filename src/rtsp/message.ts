/** RTSP messages and interleaved data (RFC 2326, sections 4 and 10.12). SIP over TCP has the same framing. */
import { AsfrecError } from '../errors.js';
import { Writer } from '../io/writer.js';
import { LIMITS } from '../limits.js';
import type { Resynchronizer } from './resync.js';

export interface Message {
  kind: 'message';
  startLine: string;
  /** By lower-case name. The values of a repeated header are joined by newlines. */
  headers: Map<string, string>;
  body: Buffer;
}

export interface Interleaved {
  kind: 'data';
  channel: number;
  bytes: Buffer;
}

const DOLLAR = 0x24;
const [CR, LF, SPACE] = [0x0d, 0x0a, 0x20];

/** Cuts a byte stream into what it carries. Once it has thrown, the stream cannot be followed any further. */
export class MessageReader {
  /** With one, bytes that begin no item are skipped instead of being an error. */
  resynchronizer: Resynchronizer | undefined;
  readonly #isLenient: boolean;
  readonly #pending = new Writer();
  /** How much of `#pending` has been used, and where in the stream the rest begins. */
  #usedBytes = 0;
  #position = 0;
  /** How much of a head has been searched for its end. */
  #searched = 0;
  #head: (Omit<Message, 'body'> & { bodyBytes: number }) | undefined;

  /** A lenient reader allows spaces before a message, and anything after the digits of Content-Length. */
  constructor({ isLenient = false } = {}) {
    this.#isLenient = isLenient;
  }

  /** Whether part of a message has come. */
  get isInside(): boolean {
    return this.#pending.length > this.#usedBytes || this.#head !== undefined;
  }

  /**
   * Items are borrowed for the call to `take`. Throws `LIMIT` if a message is too large, and `DAMAGED` if the bytes are
   * not a message.
   */
  push(bytes: Uint8Array, take: (item: Message | Interleaved) => void): void {
    const all = this.#pending.bytes(bytes).written;
    for (;;) {
      const used = this.#next(all.subarray(this.#usedBytes), take);
      if (used === undefined) break;
      this.#usedBytes += used;
      this.#position += used;
    }
    // Moving the rest only when it is the smaller part keeps the time linear.
    if (2 * this.#usedBytes < all.length) return;
    this.#pending.truncate(all.copy(all, 0, this.#usedBytes));
    this.#usedBytes = 0;
  }

  /** How many bytes it used; undefined if it needs more. */
  #next(bytes: Buffer, take: (item: Message | Interleaved) => void): number | undefined {
    if (this.#head) {
      const { bodyBytes, ...head } = this.#head;
      if (bytes.length < bodyBytes) return undefined;
      this.#head = undefined;
      take({ ...head, body: Buffer.from(bytes.subarray(0, bodyBytes)) });
      return bodyBytes;
    }
    if (bytes[0] === CR || bytes[0] === LF || (this.#isLenient && bytes[0] === SPACE)) return 1;
    if (bytes.length === 0) return undefined;
    const skipped = this.resynchronizer ? this.resynchronizer.skip(bytes, this.#position) : 0;
    if (skipped !== 0) return skipped;
    if (bytes[0] !== DOLLAR) return this.#readHead(bytes);
    const end = 4 + (bytes.length >= 4 ? bytes.readUInt16BE(2) : 0);
    if (bytes.length < end) return undefined;
    take({ kind: 'data', channel: bytes[1] as number, bytes: bytes.subarray(4, end) });
    return end;
  }

  #readHead(bytes: Buffer): number | undefined {
    if (!/[A-Za-z]/.test(bytes.toString('latin1', 0, 1)))
      throw new AsfrecError('DAMAGED', 'this is not an RTSP message');
    const end = endOfHead(bytes.subarray(0, LIMITS.rtspHeadBytes), Math.max(0, this.#searched - 3));
    this.#searched = end === undefined ? bytes.length : 0;
    if (this.#searched >= LIMITS.rtspHeadBytes)
      throw new AsfrecError('LIMIT', `a message's head is larger than ${LIMITS.rtspHeadBytes} bytes`);
    if (end === undefined) return undefined;

    const [startLine = '', ...lines] = bytes
      .toString('utf8', 0, end)
      .replace(/\r?\n[ \t]+/g, ' ')
      .split(/\r?\n/);
    const headers = new Map<string, string>();
    for (const line of lines) {
      const colon = line.indexOf(':');
      const [name, value] = [line.slice(0, colon).trim().toLowerCase(), line.slice(colon + 1).trim()];
      if (colon > 0) headers.set(name, headers.has(name) ? `${headers.get(name)}\n${value}` : value);
    }
    // SIP has a short form of the name.
    const stated = headers.get('content-length') ?? headers.get('l') ?? '0';
    const length = this.#isLenient ? stated.replace(/\D.*/s, '') : stated;
    if (!/^\d+$/.test(length)) throw new AsfrecError('DAMAGED', 'Content-Length is not a number');
    if (Number(length) > LIMITS.rtspBodyBytes)
      throw new AsfrecError('LIMIT', `a message's body is larger than ${LIMITS.rtspBodyBytes} bytes`);
    this.#head = { kind: 'message', startLine: startLine.trim(), headers, bodyBytes: Number(length) };
    return end;
  }
}

function endOfHead(bytes: Buffer, from: number): number | undefined {
  for (let at = bytes.indexOf(LF, from); at >= 0; at = bytes.indexOf(LF, at + 1)) {
    // A server that writes CRLF in text mode ends its lines with two CRs.
    let next = at + 1;
    while (next < at + 3 && bytes[next] === CR) next++;
    if (bytes[next] === LF) return next + 1;
  }
  return undefined;
}

/** Control characters become spaces, so that no value can inject a header line. */
export function encodeMessage(
  startLine: string,
  headers: Record<string, string | string[] | undefined>,
  body = '',
): Buffer {
  const all = { ...headers, 'Content-Length': body ? String(Buffer.byteLength(body)) : undefined };
  const lines = Object.entries(all).flatMap(([name, values = []]) =>
    [values].flat().map((value) => `${name}: ${value}`),
  );
  return Buffer.from([...[startLine, ...lines].map((line) => line.replace(/\p{Cc}/gu, ' ')), '', body].join('\r\n'));
}

export function encodeInterleaved(channel: number, packet: Uint8Array): Buffer {
  return Buffer.concat([Uint8Array.of(DOLLAR, channel, packet.length >> 8, packet.length), packet]);
}
