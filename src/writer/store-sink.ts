import type { ByteSink } from '../io/store.js';
import type { Memory } from '../io/writer.js';

interface Write {
  bytes: Buffer;
  position: number;
  /** The memory that holds the bytes, if it is the sink's. */
  buffer: Buffer | undefined;
}

const MAX_SPARES = 4;

/** For a recorder whose input can wait for the disk: writes are kept until `flush`, and none is ever dropped. */
export class StoreSink {
  readonly isFull = false;
  /** Buffers are used again once they are written, since new ones cost a page fault for every 4 KiB. */
  readonly memory: Memory = {
    take: (minBytes) => {
      const spare = this.#spares.pop();
      return spare && spare.length >= minBytes ? spare : Buffer.allocUnsafeSlow(minBytes);
    },
    give: (buffer) => {
      if (this.#spares.length < MAX_SPARES) this.#spares.push(buffer);
    },
  };
  readonly #store: ByteSink;
  readonly #writes: Write[] = [];
  readonly #spares: Buffer[] = [];
  #writing: Promise<void> = Promise.resolve();

  constructor(store: ByteSink) {
    this.#store = store;
  }

  write(bytes: Buffer, position: number, _packets?: number, buffer?: Buffer): void {
    this.#writes.push({ bytes, position, buffer });
  }

  /** Waits for the writes that are under way, and starts those that have been kept since. */
  async writeBehind(): Promise<void> {
    await this.#writing;
    this.#writing = this.#writeAll(this.#writes.splice(0));
    // The failure surfaces in the next call; until then it must not count as unhandled.
    this.#writing.catch(() => {});
  }

  async flush(): Promise<void> {
    await this.writeBehind();
    await this.settle();
  }

  /** Waits until no write is under way. */
  settle(): Promise<void> {
    return this.#writing;
  }

  async #writeAll(writes: readonly Write[]): Promise<void> {
    for (const { bytes, position, buffer } of writes) {
      await this.#store.write(bytes, position);
      if (buffer) this.memory.give(buffer);
    }
  }
}
