/** Reports and exports of recordings. The latest are kept, since a player asks for one file in many ranges. */
import { rmSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { sum } from '../../src/collections.js';
import { AsfrecError, aboutFile } from '../../src/errors.js';
import type { MediaChoice } from '../../src/export/media.js';
import { LIMITS } from '../../src/limits.js';
import type { LibraryEntry } from '../disk/library.js';
import { formatBytes } from '../settings/units.js';
import { Thread } from '../threads.js';
import type { DetailedReport, Reader } from './reader-worker.js';

interface Kept {
  result: Promise<unknown>;
  /** An export's, once it is made. */
  file?: string;
  bytes: number;
}

const CONCURRENT_JOBS = 2;
const MAX_KEPT = 32;
/** The worker's memory is given back after this long with no job. */
const IDLE_MS = 30_000;

export class ExportCache {
  /** The one that was used last is last. */
  readonly #kept = new Map<string, Kept>();
  readonly #turns = pLimit(CONCURRENT_JOBS);
  #thread: Thread<Reader> | undefined;
  #idle: NodeJS.Timeout | undefined;
  #directory: string | undefined;
  #jobs = 0;
  #exports = 0;
  #isClosed = false;

  report(entry: LibraryEntry): Promise<DetailedReport> {
    return this.#once(entry, 'report', (thread) => thread.call('report', entry.file));
  }

  async export(entry: LibraryEntry, choice: MediaChoice): Promise<{ file: string; startMs: number }> {
    const durationMs = Math.max(1, entry.recording?.durationMs ?? 0);
    const share = (Math.min(choice.endMs ?? Infinity, durationMs) - (choice.startMs ?? 0)) / durationMs;
    if (share * entry.bytes > LIMITS.httpExportBytes) {
      const most = formatBytes(LIMITS.httpExportBytes);
      throw new AsfrecError(
        'LIMIT',
        `a request exports at most ${most}; choose a shorter range, or use "asfrec export"`,
      );
    }
    return this.#once(entry, choice, async (thread, kept) => {
      const file = join(await this.#room(), `${++this.#exports}`);
      const { bytes, startMs } = await thread.call('export', entry.file, choice, file);
      Object.assign(kept, { file, bytes });
      return { file, startMs };
    });
  }

  close(): void {
    this.#isClosed = true;
    this.#rest();
    if (this.#directory) rmSync(this.#directory, { recursive: true, force: true, maxRetries: 3 });
  }

  /** A directory that only this user can enter. */
  async #room(): Promise<string> {
    if (this.#directory) return this.#directory;
    const made = await aboutFile(tmpdir(), () => mkdtemp(join(tmpdir(), 'asfrec-exports-')));
    if (this.#directory) await rm(made, { recursive: true });
    this.#directory ??= made;
    return this.#directory;
  }

  #once<T>(entry: LibraryEntry, what: unknown, make: (thread: Thread<Reader>, kept: Kept) => Promise<T>): Promise<T> {
    const key = JSON.stringify([entry.file, entry.bytes, entry.modifiedMs, what]);
    let kept = this.#kept.get(key);
    if (!kept) {
      const fresh: Kept = { result: Promise.resolve(), bytes: 0 };
      fresh.result = this.#run((thread) => make(thread, fresh));
      fresh.result.then(
        () => this.#prune(fresh),
        () => this.#kept.delete(key),
      );
      kept = fresh;
    }
    this.#kept.delete(key);
    this.#kept.set(key, kept);
    return kept.result as Promise<T>;
  }

  async #run<T>(job: (thread: Thread<Reader>) => Promise<T>): Promise<T> {
    if (this.#jobs >= LIMITS.httpJobs) throw new AsfrecError('BUSY', 'too many reports and exports are being made');
    this.#jobs++;
    clearTimeout(this.#idle);
    try {
      return await this.#turns(() => {
        if (this.#isClosed) throw new AsfrecError('BUSY', 'the server is stopping');
        if (!this.#thread || this.#thread.failure)
          this.#thread = new Thread(new URL('./reader-worker.js', import.meta.url));
        return job(this.#thread);
      });
    } finally {
      if (--this.#jobs === 0) this.#idle = setTimeout(() => this.#rest(), IDLE_MS).unref();
    }
  }

  #rest(): void {
    void this.#thread?.close();
    this.#thread = undefined;
  }

  /** A download that is under way keeps its file open, and so outlives it. */
  #prune(newest: Kept): void {
    for (const [key, kept] of this.#kept) {
      const isFull = sum(this.#kept.values(), ({ bytes }) => bytes) > LIMITS.httpExportBytes;
      if (kept === newest || !(this.#kept.size > MAX_KEPT || (isFull && kept.file))) continue;
      this.#kept.delete(key);
      const remove = (): unknown => kept.file && rm(kept.file, { force: true });
      kept.result.then(remove).catch(() => {});
    }
  }
}
