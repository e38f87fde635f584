import { dirname } from 'node:path';
import type { Mode } from '../../src/asf-mapping/format.js';
import { Queue } from '../../src/collections.js';
import { AsfrecError, aboutFile, inFile, isError } from '../../src/errors.js';
import { type Disk, DiskFile, exists, REAL_DISK, syncDirectory } from '../../src/io/file.js';
import type { Memory } from '../../src/io/writer.js';
import { LIMITS } from '../../src/limits.js';
import type { PartSink } from '../../src/writer/part-output.js';
import { BUFFER_POOL } from './buffer-pool.js';
import { makeFolder } from './make-folder.js';
import { numbered } from './numbered.js';
import { withDescriptors, withTrueCause } from './shortage.js';
import { limitSync } from './syncs.js';
import { TruncationCheck } from './truncation.js';

export const PART_SUFFIX = '.part';

/** How often the file is looked for under its name, and checked for truncation. */
const LOOK_INTERVAL_MS = 5000;
/** A look takes as many calls as five seconds of a phone call's writes, so a thread makes at most 200 a second. */
const LOOK_MS_PER_FILE = 5;
/** A write that has waited this long is reported, since a kill would lose all that waits behind it. */
const STALL_MS = 10_000;
const COPY_BYTES = 1024 * 1024;

export interface PartFileOptions {
  syncMs: number;
  /** Structure mode flushes its whole jitter buffer when it stops, so the queue needs room for that too. */
  mode?: Mode;
  disk?: Disk | undefined;
  makesDirectory?: boolean;
  /** If the name is taken, by a `.part` or a finished file, number it. */
  takesFreeName?: boolean;
  /** The number to try first. */
  firstNumber?: number;
  /** Called for the first failure. Nothing is written after that, so the file stays valid up to its end. */
  onFailure(error: Error): void;
  /** Packets that had been queued and never reached the file, or that were lost with it. */
  onDropped(packets: number): void;
  /** The file was removed or a mount hid it, and it has been written anew from the open one. */
  onRemoved?(message: string): void;
  /** Somebody moved the file, and `path` has followed it. */
  onMoved?(message: string): void;
}

interface Write {
  bytes: Buffer;
  position: number;
  packets: number;
  buffer: Buffer | undefined;
  queuedMs: number;
}

let openFiles = 0;

/** A `.part` file behind a bounded queue, so that receiving never waits for the disk. */
export class PartFile implements PartSink {
  readonly memory: Memory = BUFFER_POOL;
  path: string;
  /** As `numbered` takes it. */
  number: number;
  /** The number of packets written to the file. */
  packets = 0;
  /** Settles when the file exists, or with the failure. */
  readonly opened: Promise<void>;
  queuedBytes = 0;
  failure: Error | undefined;
  /** The failure is that somebody truncated or overwrote the file. The disk itself works. */
  wasTruncated = false;
  readonly #options: PartFileOptions;
  readonly #queue = new Queue<Write>();
  #file: DiskFile | undefined;
  #draining: Promise<void> | undefined;
  #syncing: Promise<void> | undefined;
  /** Settles when the file's name is durable. Writes do not wait for that. */
  #named: Promise<void> | undefined;
  #syncTimer: NodeJS.Timeout | undefined;
  #isClosing = false;
  #lookTimer: NodeJS.Timeout | undefined;
  #isLookDue = false;
  readonly #truncation = new TruncationCheck();

  constructor(path: string, options: PartFileOptions) {
    this.path = path;
    this.number = options.firstNumber ?? 1;
    this.#options = options;
    this.opened = this.#open(options.makesDirectory, this.number).catch(async (error: unknown) =>
      this.#fail(await withTrueCause(inFile(path, error) as Error, path)),
    );
    openFiles++;
    this.#scheduleLook();
  }

  get isFull(): boolean {
    const room = LIMITS.diskQueueBytes + (this.#options.mode === 'structure' ? LIMITS.bufferBytes : 0);
    return this.failure !== undefined || this.queuedBytes >= room;
  }

  get isWriting(): boolean {
    return this.queuedBytes > 0;
  }

  /** Set while the disk neither fails nor keeps up. */
  get stall(): string | undefined {
    const waitedMs = performance.now() - (this.#queue.first?.queuedMs ?? Infinity);
    if (this.failure || !(this.isFull || waitedMs >= STALL_MS)) return undefined;
    return `${this.path}: the disk does not keep up, so packets ${this.isFull ? 'are dropped' : 'wait in memory'}`;
  }

  write(bytes: Buffer, position: number, packets: number, buffer?: Buffer): void {
    this.#queue.push({ bytes, position, packets, buffer, queuedMs: performance.now() });
    this.queuedBytes += bytes.length;
    this.#draining ??= this.#drain();
  }

  /** Writes and syncs what is queued. It does not throw: see `failure`. */
  async close(): Promise<void> {
    if (!this.#isClosing) openFiles--;
    this.#isClosing = true;
    clearTimeout(this.#syncTimer);
    clearTimeout(this.#lookTimer);
    this.#look();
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

  async #open(makesDirectory: boolean | undefined, firstNumber: number): Promise<void> {
    const { disk = REAL_DISK, takesFreeName } = this.#options;
    const wanted = this.path.slice(0, -PART_SUFFIX.length);
    if (makesDirectory) await makeFolder(dirname(wanted));
    for (let number = firstNumber; !this.#file; number++) {
      this.number = Math.max(this.number, number);
      if (takesFreeName && (await exists(numbered(wanted, number)))) continue;
      this.path = numbered(wanted, number) + PART_SUFFIX;
      this.#file = await withDescriptors(() => DiskFile.create(this.path, disk)).catch((error: unknown) =>
        takesFreeName && isError(error, 'EXISTS') ? undefined : Promise.reject(error),
      );
    }
    this.#named = withDescriptors(() => limitSync(() => syncDirectory(dirname(this.path), disk))).catch(
      (error: Error) => this.#fail(error),
    );
  }

  #scheduleLook(): void {
    const waitMs = Math.max(Math.min(this.#options.syncMs, LOOK_INTERVAL_MS), openFiles * LOOK_MS_PER_FILE);
    this.#lookTimer = setTimeout(() => {
      this.#look();
      this.#scheduleLook();
    }, waitMs).unref();
  }

  /** Has the file looked for between two writes. */
  #look(): void {
    this.#isLookDue = true;
    this.#draining ??= this.#drain();
  }

  async #drain(): Promise<void> {
    await this.opened;
    while (this.#isLookDue || this.#queue.first) {
      if (this.#isLookDue) {
        this.#isLookDue = false;
        await this.#checkContent().catch((error: Error) => this.#fail(error));
        await aboutFile(this.path, () => this.#keepName()).catch((error: Error) => this.#fail(error));
      }
      const write = this.#queue.first;
      if (!write) continue;
      let isWritten = false;
      try {
        // A sync may fail meanwhile, and the write still succeed.
        if (!this.failure) {
          await this.#file?.write(write.bytes, write.position);
          isWritten = true;
        }
      } catch (error) {
        this.#fail(error as Error);
      }
      this.#queue.shift();
      if (isWritten) this.packets += write.packets;
      else this.#options.onDropped(write.packets);
      this.queuedBytes -= write.bytes.length;
      if (write.buffer) this.memory.give(write.buffer);
      this.#scheduleSync();
    }
    this.#draining = undefined;
  }

  /** Writes to a truncated file succeed, and nothing after the hole could be read. */
  async #checkContent(): Promise<void> {
    const lost = this.#file && !this.failure && (await this.#truncation.look(this.#file));
    if (!lost) return;
    this.wasTruncated = true;
    // How many packets come before the hole is not known, so all count as dropped. The file is kept for their sake.
    this.#options.onDropped(this.packets);
    if (lost === 'start') this.packets = 0;
    const extent = lost === 'start' ? 'its packets are lost' : 'its packets from there on are lost';
    throw new AsfrecError('FILE', `${this.path}: it was truncated or overwritten while being written, and ${extent}`);
  }

  /** Writes to a removed file succeed, and all of it would vanish when it is closed. */
  async #keepName(): Promise<void> {
    const [file, was] = [this.#file, this.path];
    const path = await file?.locate(was);
    if (!file || path === was) return;
    if (path?.endsWith(PART_SUFFIX)) {
      this.path = path;
      this.#options.onMoved?.(`${was} was moved to ${path} while it was being written`);
    } else {
      await this.#restore(file);
      this.#options.onRemoved?.(
        `${was} was removed while it was being written, or a mount has changed; it has been restored`,
      );
    }
  }

  async #restore(removed: DiskFile): Promise<void> {
    await Promise.all([this.#syncing, this.#named]);
    this.#file = undefined;
    try {
      await this.#open(true, 1);
      const copy = this.#file as DiskFile | undefined;
      for (let at = 0; at < removed.size; at += COPY_BYTES) await copy?.write(await removed.read(at, COPY_BYTES), at);
      this.#scheduleSync();
    } catch (error) {
      if (!this.wasTruncated) this.#options.onDropped(this.packets);
      this.packets = 0;
      throw error;
    } finally {
      await removed.close().catch(() => {});
    }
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
