/** Which files wait for the archive, and when each is tried. */
import { sum } from '../../src/collections.js';
import { messageOf } from '../../src/errors.js';
import { counted } from '../../src/text.js';
import type { LibraryEntry } from '../disk/entry.js';
import { hasGone } from '../disk/walk.js';
import type { Logger } from '../logger.js';
import { StoreError } from './client.js';

interface Job {
  entry: LibraryEntry;
  failures: number;
  dueMs: number;
}

/** Each holds one part in memory. */
const CONCURRENT_UPLOADS = 4;
const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 30_000;

const delayMs = (failures: number): number => Math.min(FIRST_RETRY_MS * 2 ** (failures - 1), MAX_RETRY_MS);

export class UploadQueue {
  readonly counts = { files: 0, bytes: 0, failures: 0 };
  readonly #store: (entry: LibraryEntry) => Promise<void>;
  readonly #log: Logger;
  #jobs = new Map<string, Job>();
  /** The last is next. */
  #due: [string, Job][] = [];
  readonly #running = new Map<string, Promise<void>>();
  /** The store's failures in a row. They pause all files, so that a dead store is not tried once for each. */
  #pauses = 0;
  #pausedUntilMs = 0;
  #cause: string | undefined;
  #isClosed = false;

  constructor(store: (entry: LibraryEntry) => Promise<void>, log: Logger) {
    this.#store = store;
    this.#log = log;
  }

  get files(): number {
    return this.#jobs.size;
  }

  get bytes(): number {
    return sum(this.#jobs.values(), ({ entry }) => entry.bytes);
  }

  get fault(): string | undefined {
    return this.#cause && `archiving fails, and ${counted(this.files, 'file')} must wait: ${this.#cause}`;
  }

  has(name: string): boolean {
    return this.#jobs.has(name) || this.#running.has(name);
  }

  /** Takes all the files that wait, by their names in the journal. The oldest go first, but after them those that have failed. */
  update(waiting: ReadonlyMap<string, LibraryEntry>): void {
    const known = this.#jobs;
    this.#jobs = new Map(
      [...waiting].map(([name, entry]) => [name, known.get(name) ?? { entry, failures: 0, dueMs: 0 }]),
    );
    const [jobs, nowMs] = [[...this.#jobs], performance.now()];
    this.#due = jobs
      .filter(([name, { dueMs }]) => dueMs <= nowMs && !this.#running.has(name))
      .sort(([, a], [, b]) => b.failures - a.failures || b.entry.endMs - a.entry.endMs);
    if (this.#cause && jobs.every(([, { failures }]) => failures === 0)) {
      this.#cause = undefined;
      this.#log.info('archiving works again');
    }
    this.#startDue();
  }

  /** The store is back, so the next update tries everything. */
  retryNow(): void {
    [this.#pauses, this.#pausedUntilMs] = [0, 0];
    for (const job of this.#jobs.values()) job.dueMs = 0;
  }

  /** Returns when nothing is being uploaded. */
  async idle(): Promise<void> {
    while (this.#running.size > 0) await Promise.all(this.#running.values());
  }

  /** No more are started, and failures are no longer reported. */
  close(): void {
    this.#isClosed = true;
  }

  #startDue(): void {
    while (!this.#isClosed && this.#running.size < CONCURRENT_UPLOADS && performance.now() >= this.#pausedUntilMs) {
      const [name, job] = this.#due.pop() ?? [];
      if (!name || !job) return;
      const run = this.#attempt(name, job).then(() => {
        this.#running.delete(name);
        this.#startDue();
      });
      this.#running.set(name, run);
    }
  }

  async #attempt(name: string, job: Job): Promise<void> {
    const { file, session, bytes } = job.entry;
    try {
      await this.#store(job.entry);
      this.#jobs.delete(name);
      this.#pauses = 0;
      this.counts.files++;
      this.counts.bytes += bytes;
    } catch (error) {
      if (this.#isClosed || (await hasGone(file))) return;
      const nowMs = performance.now();
      this.counts.failures++;
      job.dueMs = nowMs + delayMs(++job.failures);
      // Uploads that fail together count once.
      if (isOfStore(error) && nowMs >= this.#pausedUntilMs) this.#pausedUntilMs = nowMs + delayMs(++this.#pauses);
      if (!this.#cause) this.#log.error({ session, file }, `archiving fails, and is retried: ${messageOf(error)}`);
      this.#cause = messageOf(error);
    }
  }
}

/** Errors are wrapped to name their file. */
const isOfStore = (error: unknown): boolean =>
  error instanceof StoreError || (error as Error).cause instanceof StoreError;
