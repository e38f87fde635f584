import { copyBytes } from './writer.js';

/**
 * Thrown by a Span or a BitReader when data ends too soon, and by a codec for any other malformed data. That can happen
 * with every packet, so one shared instance avoids the cost of a stack trace.
 */
export const MALFORMED: Error = new Error('malformed payload');

/** Undefined if the data is malformed. */
export function unlessMalformed<T>(parse: () => T): T | undefined {
  try {
    return parse();
  } catch (error) {
    if (error !== MALFORMED) throw error;
    return undefined;
  }
}

const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));

/** A range of a buffer. It costs far less than a view, and still tells which buffer it came from. Big-endian. */
export class Span {
  declare readonly bytes: Buffer;
  declare readonly start: number;
  declare readonly end: number;

  constructor(bytes: Buffer, start = 0, end: number = bytes.length) {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
  }

  static of(...bytes: number[]): Span {
    const [only] = bytes;
    return only !== undefined && bytes.length === 1
      ? new Span(EVERY_BYTE, only, only + 1)
      : new Span(Buffer.from(bytes));
  }

  get length(): number {
    return this.end - this.start;
  }

  /** The same memory as a Buffer. */
  get view(): Buffer {
    return this.bytes.subarray(this.start, this.end);
  }

  u8(at: number): number {
    if (!(at >= 0 && at < this.length)) throw MALFORMED;
    return this.bytes[this.start + at] as number;
  }

  u16(at: number): number {
    return (this.u8(at) << 8) | this.u8(at + 1);
  }

  u32(at: number): number {
    return this.u16(at) * 65_536 + this.u16(at + 2);
  }

  slice(from: number, to: number = this.length): Span {
    if (!(from >= 0 && from <= to && to <= this.length)) throw MALFORMED;
    return new Span(this.bytes, this.start + from, this.start + to);
  }
}

export function lengthOf(parts: readonly Span[]): number {
  let length = 0;
  for (const { start, end } of parts) length += end - start;
  return length;
}

/** A copy of the parts' bytes, or of the first `maxBytes`. */
export function join(parts: readonly Span[], maxBytes = Infinity): Buffer {
  const joined = Buffer.allocUnsafe(Math.min(lengthOf(parts), maxBytes));
  let at = 0;
  for (const { bytes, start, end } of parts) {
    const length = Math.min(end - start, joined.length - at);
    copyBytes(bytes, start, start + length, joined, at);
    at += length;
    if (at === joined.length) break;
  }
  return joined;
}

/** A range of the bytes that the parts make up together. Nothing is copied. */
export function sliceParts(parts: readonly Span[], from: number, to = Infinity): Span[] {
  const sliced: Span[] = [];
  let at = 0;
  for (const part of parts) {
    if (at >= to) break;
    if (at + part.length > from) sliced.push(part.slice(Math.max(0, from - at), Math.min(part.length, to - at)));
    at += part.length;
  }
  return sliced;
}
