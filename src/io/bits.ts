import { MALFORMED } from './span.js';

/** Reads bit fields, the highest bit first, and never past the end. */
export class BitReader {
  readonly #bytes: Uint8Array;
  position = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  get remaining(): number {
    return this.#bytes.length * 8 - this.position;
  }

  skip(width: number): this {
    if (!(width <= this.remaining)) throw MALFORMED;
    this.position += width;
    return this;
  }

  read(width: number): number {
    let value = 0;
    for (let at = this.skip(width).position - width; at < this.position; at++) {
      value = value * 2 + (((this.#bytes[at >> 3] as number) >> (7 - (at & 7))) & 1);
    }
    return value;
  }

  flag(): boolean {
    return this.read(1) === 1;
  }

  /** An unsigned Exp-Golomb code. */
  ue(): number {
    let zeros = 0;
    while (!this.flag()) if (++zeros > 31) throw MALFORMED;
    return 2 ** zeros - 1 + this.read(zeros);
  }

  /** A signed Exp-Golomb code. */
  se(): number {
    const code = this.ue();
    return code % 2 === 1 ? (code + 1) / 2 : -code / 2;
  }
}

export class BitWriter {
  readonly #bytes: number[] = [];
  #count = 0;

  /** The last byte is filled up with zeros. */
  get bytes(): Buffer {
    return Buffer.from(this.#bytes);
  }

  put(value: number, width: number): this {
    for (let bit = width - 1; bit >= 0; bit--, this.#count++) {
      const index = this.#count >> 3;
      this.#bytes[index] = (this.#bytes[index] ?? 0) | (((value >> bit) & 1) << (7 - (this.#count & 7)));
    }
    return this;
  }

  /** Takes the next bits of a reader. */
  copy(source: BitReader, width: number): this {
    for (let left = width; left > 0; left -= 8) this.put(source.read(Math.min(left, 8)), Math.min(left, 8));
    return this;
  }

  /** Unsigned Exp-Golomb codes. */
  ue(...values: number[]): this {
    for (const value of values) this.put(value + 1, 2 * (32 - Math.clz32(value + 1)) - 1);
    return this;
  }

  align(): this {
    return this.put(0, -this.#count & 7);
  }
}
