import type { ByteSink, ByteStore } from './store.js';
import { Writer } from './writer.js';

/** Where the writes to one file lie in a spool: for each, its place there, its length and its place in the file. */
export type Extents = number[];

/** Takes the writes to any number of files into one store, so that they need one descriptor and little memory. */
export class Spool {
  readonly #store: ByteStore;
  readonly #pending = new Writer();

  constructor(store: ByteStore) {
    this.#store = store;
  }

  /** The bytes are copied. Nothing may be added while `flush` runs. */
  add(extents: Extents, bytes: Uint8Array, position: number): void {
    extents.push(this.#store.size + this.#pending.length, bytes.length, position);
    this.#pending.bytes(bytes);
  }

  async flush(): Promise<void> {
    if (this.#pending.length > 0) await this.#store.write(this.#pending.written, this.#store.size);
    this.#pending.truncate();
  }

  /** Makes one file's writes again, in their order. They must have been flushed. */
  async copy(extents: Extents, sink: ByteSink): Promise<void> {
    for (let i = 0; i < extents.length; i += 3) {
      const [at, length, position] = extents.slice(i, i + 3) as [number, number, number];
      await sink.write(await this.#store.read(at, length), position);
    }
  }

  clear(): Promise<void> {
    this.#pending.truncate();
    return this.#store.clear();
  }
}
