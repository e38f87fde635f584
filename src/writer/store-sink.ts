import type { ByteSink } from '../io/store.js';

/** For a recorder whose input can wait for the disk: writes are kept until `flush`, and none is ever dropped. */
export class StoreSink {
  readonly isFull = false;
  readonly #store: ByteSink;
  readonly #writes: { bytes: Buffer; position: number }[] = [];

  constructor(store: ByteSink) {
    this.#store = store;
  }

  write(bytes: Buffer, position: number): void {
    this.#writes.push({ bytes, position });
  }

  async flush(): Promise<void> {
    for (const { bytes, position } of this.#writes.splice(0)) await this.#store.write(bytes, position);
  }
}
