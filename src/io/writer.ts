/** Up to these lengths, a byte loop or a word loop is faster than creating the view that a native copy needs. */
const SHORT_COPY_BYTES = 12;
const WORD_COPY_BYTES = 200;

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** The same memory as a Buffer. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Remembers the view of the last buffer that it was given, since copies come in long runs between the same two. */
class LastView {
  #bytes: Uint8Array = new Uint8Array(0);
  #view = viewOf(this.#bytes);

  of(bytes: Uint8Array): DataView {
    if (bytes !== this.#bytes) {
      this.#bytes = bytes;
      this.#view = viewOf(bytes);
    }
    return this.#view;
  }
}

const [SOURCE, TARGET] = [new LastView(), new LastView()];

/** The ranges must not overlap. */
export function copyBytes(source: Uint8Array, start: number, end: number, target: Uint8Array, at: number): void {
  const length = end - start;
  if (length <= SHORT_COPY_BYTES) {
    for (let i = 0; i < length; i++) target[at + i] = source[start + i] as number;
  } else if (length === source.length) {
    target.set(source, at);
  } else if (length <= WORD_COPY_BYTES) {
    const from = SOURCE.of(source);
    const to = TARGET.of(target);
    for (let i = 0; i < length - 4; i += 4) to.setInt32(at + i, from.getInt32(start + i, true), true);
    to.setInt32(at + length - 4, from.getInt32(end - 4, true), true);
  } else {
    target.set(new Uint8Array(source.buffer, source.byteOffset + start, length), at);
  }
}

/** Reverses each group of `width` bytes in place: big-endian samples become little-endian, and back. */
export function swapSamples(bytes: Buffer, width: number): Buffer {
  if (width === 2) return bytes.swap16();
  for (let at = 0; width === 3 && at < bytes.length; at += 3) {
    const first = bytes[at] as number;
    bytes[at] = bytes[at + 2] as number;
    bytes[at + 2] = first;
  }
  return bytes;
}

/** Where buffers come from, and where they go when they are done with. */
export interface Memory {
  take(minBytes: number): Buffer;
  give(buffer: Buffer): void;
}

const FRESH_MEMORY: Memory = { take: (minBytes) => Buffer.allocUnsafe(minBytes), give() {} };

/** Appends fields to a buffer that grows. Integers are little-endian unless their name ends in `be`. */
export class Writer {
  readonly #memory: Memory;
  #buffer: Buffer;
  #view: DataView;
  #length = 0;

  constructor(capacity = 256, memory: Memory = FRESH_MEMORY) {
    this.#memory = memory;
    this.#buffer = memory.take(capacity);
    this.#view = viewOf(this.#buffer);
  }

  get length(): number {
    return this.#length;
  }

  /** What has been written. It shares the writer's memory, so it is good until `truncate`. */
  get written(): Buffer {
    return this.#buffer.subarray(0, this.#length);
  }

  /** The memory behind the writer, to fill what `reserve` set aside. Any later write may move it. */
  get buffer(): Buffer {
    return this.#buffer;
  }

  get view(): DataView {
    return this.#view;
  }

  /** Sets `length` bytes aside, with any content, and returns the index of the first. */
  reserve(length: number): number {
    const at = this.#length;
    if (at + length > this.#buffer.length) this.#grow(at + length);
    this.#length = at + length;
    return at;
  }

  truncate(length = 0): void {
    this.#length = length;
  }

  #grow(needed: number): void {
    const larger = this.#memory.take(Math.max(needed, this.#buffer.length * 2));
    this.#buffer.copy(larger, 0, 0, this.#length);
    this.#memory.give(this.#buffer);
    this.#buffer = larger;
    this.#view = viewOf(larger);
  }

  u8(value: number): this {
    const at = this.reserve(1);
    this.#view.setUint8(at, value);
    return this;
  }

  u16(value: number, littleEndian = true): this {
    const at = this.reserve(2);
    this.#view.setUint16(at, value, littleEndian);
    return this;
  }

  u32(value: number, littleEndian = true): this {
    const at = this.reserve(4);
    this.#view.setUint32(at, value, littleEndian);
    return this;
  }

  u64(value: number): this {
    return this.u32(value % 2 ** 32).u32(Math.floor(value / 2 ** 32));
  }

  u16be(value: number): this {
    return this.u16(value, false);
  }

  u32be(value: number): this {
    return this.u32(value, false);
  }

  /** Unsigned LEB128: seven bits a byte, lowest first. */
  varint(value: number): this {
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 128)) this.u8((rest & 0x7f) | 0x80);
    return this.u8(rest);
  }

  bytes(source: Uint8Array, start = 0, end: number = source.length): this {
    const at = this.reserve(end - start);
    copyBytes(source, start, end, this.#buffer, at);
    return this;
  }

  ascii(text: string): this {
    return this.bytes(Buffer.from(text, 'latin1'));
  }

  zeros(length: number): this {
    const at = this.reserve(length);
    this.#buffer.fill(0, at, at + length);
    return this;
  }
}
