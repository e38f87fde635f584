import { type Disk, DiskFile, REAL_DISK, temporaryName } from './file.js';
import { type ByteStore, MemoryStore } from './store.js';

const MAX_MEMORY_BYTES = 4 * 1024 * 1024;

/**
 * Temporary storage for one writer at a time: in memory at first, then in an unlinked file beside `path`. `clear` frees
 * it.
 */
export class Scratch implements ByteStore {
  readonly #path: string;
  readonly #disk: Disk;
  readonly #blocking: boolean;
  #store: ByteStore = new MemoryStore();

  constructor(
    path: string,
    { disk = REAL_DISK, blocking = false }: { disk?: Disk | undefined; blocking?: boolean } = {},
  ) {
    this.#blocking = blocking;
    this.#path = path;
    this.#disk = disk;
  }

  get size(): number {
    return this.#store.size;
  }

  read(position: number, length: number, spare?: Buffer): Promise<Buffer> {
    return this.#store.read(position, length, spare);
  }

  async write(bytes: Uint8Array, position: number): Promise<void> {
    const memory = this.#store;
    if (memory instanceof MemoryStore && position + bytes.length > MAX_MEMORY_BYTES) {
      const name = temporaryName(this.#path);
      this.#store = Object.assign(await DiskFile.create(name, this.#disk, this.#path), { blocking: this.#blocking });
      await this.#disk.unlink(name).catch(() => {});
      await this.#store.write(memory.bytes, 0);
    }
    await this.#store.write(bytes, position);
  }

  async clear(): Promise<void> {
    const store = this.#store;
    this.#store = new MemoryStore();
    if (store instanceof DiskFile) await store.close().catch(() => {});
  }
}
