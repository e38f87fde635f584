import { dirname } from 'node:path';
import { Queue } from '../../src/collections.js';
import { type Disk, DiskFile, REAL_DISK, syncDirectory } from '../../src/io/file.js';
import { LIMITS } from '../../src/limits.js';
import type { PartSink } from '../../src/recording/part-output.js';

export const PART_SUFFIX = '.part';

export interface PartFileOptions {
  syncMs: number;
  disk?: Disk | undefined;
  /** The first failure. Nothing is written after it, so the file stays sound up to its end. */
  onFailure(error: Error): void;
  /** Packets that had been queued and never reached the file. */
  onDropped(packets: number): void;
}

interface Write {
  bytes: Buffer;
  position: number;
  packets: number;
}

/** A `.part` file behind a bounded queue, so that receiving never waits for the disk. */
export class PartFile implements PartSink {
  readonly path: string;
  /** Settles when the file exists and its name is durable, or with the failure. */
  readonly opened: Promise<void>;
  queuedBytes = 0;
  failure: Error | undefined;
  readonly #options: PartFileOptions;
  readonly #queue = new Queue<Write>();
  #file: DiskFile | undefined;
  #draining: Promise<void> | undefined;
  #syncing: Promise<void> | undefined;
  #syncTimer: NodeJS.Timeout | undefined;
  #isClosing = false;

  /** `prepare` runs first, and may make the directory. */
  constructor(path: string, options: PartFileOptions, prepare?: () => Promise<unknown>) {
    this.path = path;
    this.#options = options;
    this.opened = this.#open(prepare).catch((error: Error) => this.#fail(error));
  }

  get isFull(): boolean {
    return this.failure !== undefined || this.queuedBytes >= LIMITS.diskQueueBytes;
  }

  /** Whether this process made the file. */
  get wasCreated(): boolean {
    return this.#file !== undefined;
  }

  write(bytes: Buffer, position: number, packets: number): void {
    this.#queue.push({ bytes, position, packets });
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

  async #open(prepare: (() => Promise<unknown>) | undefined): Promise<void> {
    const { disk = REAL_DISK } = this.#options;
    await prepare?.();
    this.#file = await DiskFile.create(this.path, disk);
    await syncDirectory(dirname(this.path), disk);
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
      this.queuedBytes -= write.bytes.length;
      this.#scheduleSync();
    }
    this.#draining = undefined;
  }

  /** Writes go on during a sync: a slow one must not leave packets in memory, where a kill would take them. */
  #scheduleSync(): void {
    if (this.#syncTimer || this.#isClosing || this.failure) return;
    this.#syncTimer = setTimeout(async () => {
      await this.#syncing;
      this.#syncTimer = undefined;
      if (!this.#isClosing) this.#syncing = this.#sync();
    }, this.#options.syncMs);
  }

  async #sync(): Promise<void> {
    await this.#file?.sync().catch((error: Error) => this.#fail(error));
  }

  #fail(error: Error): void {
    if (this.failure) return;
    this.failure = error;
    this.#options.onFailure(error);
  }
}
