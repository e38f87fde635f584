import { dirname } from 'node:path';
import type { Mode } from '../../src/asf-mapping/format.js';
import { Queue } from '../../src/collections.js';
import { inFile, isError } from '../../src/errors.js';
import { type Disk, DiskFile, exists, REAL_DISK, syncDirectory } from '../../src/io/file.js';
import type { Memory } from '../../src/io/writer.js';
import { LIMITS } from '../../src/limits.js';
import type { PartSink } from '../../src/writer/part-output.js';
import { numbered } from './numbered.js';
import { SPARE_MEMORY } from './spare-memory.js';
import { limitSync } from './syncs.js';

export const PART_SUFFIX = '.part';

export interface PartFileOptions {
  syncMs: number;
  /** Structure mode flushes its whole jitter buffer when it stops, so the queue needs room for that too. */
  mode?: Mode;
  disk?: Disk | undefined;
  /** Runs first, and may make the directory. */
  prepare?(): Promise<unknown>;
  /** If the name is taken, by a `.part` or a finished file, number it. */
  takesFreeName?: boolean;
  /** Called for the first failure. Nothing is written after that, so the file stays valid up to its end. */
  onFailure(error: Error): void;
  /** Packets that had been queued and never reached the file. */
  onDropped(packets: number): void;
}

interface Write {
  bytes: Buffer;
  position: number;
  packets: number;
  buffer: Buffer | undefined;
}

/** A `.part` file behind a bounded queue, so that receiving never waits for the disk. */
export class PartFile implements PartSink {
  readonly memory: Memory = SPARE_MEMORY;
  path: string;
  /** The number of packets written to the file. */
  packets = 0;
  /** Settles when the file exists, or with the failure. */
  readonly opened: Promise<void>;
  queuedBytes = 0;
  failure: Error | undefined;
  readonly #options: PartFileOptions;
  readonly #queue = new Queue<Write>();
  #file: DiskFile | undefined;
  #draining: Promise<void> | undefined;
  #syncing: Promise<void> | undefined;
  /** Settles when the file's name is durable. Writes do not wait for that. */
  #named: Promise<void> | undefined;
  #syncTimer: NodeJS.Timeout | undefined;
  #isClosing = false;

  constructor(path: string, options: PartFileOptions) {
    this.path = path;
    this.#options = options;
    this.opened = this.#open().catch((error: unknown) => this.#fail(inFile(path, error) as Error));
  }

  get isFull(): boolean {
    const room = LIMITS.diskQueueBytes + (this.#options.mode === 'structure' ? LIMITS.bufferBytes : 0);
    return this.failure !== undefined || this.queuedBytes >= room;
  }

  write(bytes: Buffer, position: number, packets: number, buffer?: Buffer): void {
    this.#queue.push({ bytes, position, packets, buffer });
    this.queuedBytes += bytes.length;
    this.#draining ??= this.#drain();
  }

  /** Writes and syncs what is queued. It does not throw: see `failure`. */
  async close(): Promise<void> {
    this.#isClosing = true;
    clearTimeout(this.#syncTimer);
    await this.opened;
    await this.#draining;
    await this.#syncing;
    await this.#sync();
    await this.#file?.close().catch((error: Error) => this.#fail(error));
  }

  /** Closes the file, and deletes it if this process created it. */
  async discard(): Promise<void> {
    if (!this.#isClosing) await this.close();
    if (this.#file) await (this.#options.disk ?? REAL_DISK).unlink(this.path).catch(() => {});
  }

  async #open(): Promise<void> {
    const { disk = REAL_DISK, prepare, takesFreeName } = this.#options;
    const wanted = this.path.slice(0, -PART_SUFFIX.length);
    await prepare?.();
    for (let number = 1; !this.#file; number++) {
      if (takesFreeName && (await exists(numbered(wanted, number)))) continue;
      this.path = numbered(wanted, number) + PART_SUFFIX;
      this.#file = await DiskFile.create(this.path, disk).catch((error: unknown) =>
        takesFreeName && isError(error, 'EXISTS') ? undefined : Promise.reject(error),
      );
    }
    this.#named = limitSync(() => syncDirectory(dirname(this.path), disk)).catch((error: Error) => this.#fail(error));
  }

  async #drain(): Promise<void> {
    await this.opened;
    for (let write = this.#queue.shift(); write; write = this.#queue.shift()) {
      try {
        if (!this.failure) await this.#file?.write(write.bytes, write.position);
      } catch (error) {
        this.#fail(error as Error);
      }
      if (this.failure) this.#options.onDropped(write.packets);
      else this.packets += write.packets;
      this.queuedBytes -= write.bytes.length;
      if (write.buffer) this.memory.give(write.buffer);
      this.#scheduleSync();
    }
    this.#draining = undefined;
  }

  /**
   * Writes continue during a sync. Otherwise a slow sync would hold packets in memory, where a kill would lose them.
   */
  #scheduleSync(): void {
    if (this.#syncTimer || this.#isClosing || this.failure) return;
    this.#syncTimer = setTimeout(async () => {
      await this.#syncing;
      this.#syncTimer = undefined;
      if (!this.#isClosing) this.#syncing = this.#sync();
    }, this.#options.syncMs);
  }

  async #sync(): Promise<void> {
    await this.#named;
    await limitSync(async () => this.#file?.sync()).catch((error: Error) => this.#fail(error));
  }

  #fail(error: Error): void {
    if (this.failure) return;
    this.failure = error;
    this.#options.onFailure(error);
  }
}
