const GROWTH_BYTES = 256;

/** Memory that serves one packet after another, seen as bytes, as aligned words and as fields. */
export class ReusedBuffer {
  bytes: Buffer = Buffer.alloc(0);
  words: Int32Array = new Int32Array(0);
  view: DataView = new DataView(this.words.buffer);
  #first: Buffer = this.bytes;

  /** Makes room for `length` bytes, in whole words. The content may be lost. */
  reserve(length: number): void {
    if (length <= this.bytes.length) return;
    const memory = new ArrayBuffer(Math.ceil(length / GROWTH_BYTES) * GROWTH_BYTES);
    this.bytes = Buffer.from(memory);
    this.words = new Int32Array(memory);
    this.view = new DataView(memory);
    this.#first = this.bytes;
  }

  /** The first `length` bytes. A stream's packets often have one size, so the last view is kept. */
  first(length: number): Buffer {
    if (this.#first.length !== length) this.#first = this.bytes.subarray(0, length);
    return this.#first;
  }
}
