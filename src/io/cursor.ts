import { AsfrecError } from '../errors.js';
import { copyBytes } from './writer.js';

export const NO_BYTES: Buffer = Buffer.alloc(0);

export function damaged(what: string, position: number): AsfrecError {
  return new AsfrecError('DAMAGED', `damaged at byte ${position}: ${what}`);
}

/** Reads fields in order and never past the end. Integers are little-endian unless their name ends in `be`. */
export class Cursor {
  readonly #bytes: Buffer;
  readonly #origin: number;
  #at = 0;

  /** `origin` is where these bytes lie in their file, for error messages. */
  constructor(bytes: Buffer, origin = 0) {
    this.#bytes = bytes;
    this.#origin = origin;
  }

  get position(): number {
    return this.#origin + this.#at;
  }

  get remaining(): number {
    return this.#bytes.length - this.#at;
  }

  fail(what: string): never {
    throw damaged(what, this.position);
  }

  /** Moves on by `length` bytes and returns the index of the first. */
  skip(length: number): number {
    if (!(length >= 0 && length <= this.remaining)) {
      this.fail(`a field of ${length} bytes does not fit in the ${this.remaining} that are left`);
    }
    this.#at += length;
    return this.#at - length;
  }

  take(length: number): Buffer {
    return this.#bytes.subarray(this.skip(length), this.#at);
  }

  /** Like `take`, without the cost of a view. */
  copyTo(target: Uint8Array, at: number, length: number): void {
    copyBytes(this.#bytes, this.skip(length), this.#at, target, at);
  }

  rest(): Buffer {
    return this.take(this.remaining);
  }

  /** A cursor over the next `length` bytes. */
  slice(length: number): Cursor {
    const origin = this.position;
    return new Cursor(this.take(length), origin);
  }

  u8(): number {
    return this.#bytes[this.skip(1)] as number;
  }

  u16(): number {
    return this.#bytes.readUInt16LE(this.skip(2));
  }

  u32(): number {
    return this.#bytes.readUInt32LE(this.skip(4));
  }

  /** Exact up to 2^53, which covers every size, offset and duration. */
  u64(): number {
    return this.u32() + this.u32() * 2 ** 32;
  }

  u16be(): number {
    return this.#bytes.readUInt16BE(this.skip(2));
  }

  u32be(): number {
    return this.#bytes.readUInt32BE(this.skip(4));
  }

  /** Unsigned LEB128: seven bits a byte, lowest first. */
  varint(): number {
    let value = 0;
    for (let scale = 1; scale < 2 ** 56; scale *= 128) {
      const byte = this.u8();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    return this.fail('a number is longer than 8 bytes');
  }
}
