/** Reports and exports of recordings. The latest are kept, since a player asks for one file in many ranges. */
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { groupBy, largest, sum } from '../../src/collections.js';
import { AsfrecError } from '../../src/errors.js';
import type { Exported, MediaChoice } from '../../src/export/media.js';
import type { Period } from '../../src/hls/files/indexed-file.js';
import type { Waveforms } from '../../src/inspect/waveform.js';
import { LIMITS } from '../../src/limits.js';
import type { Located } from '../catalogue/located.js';
import type { RemoteAccess } from '../catalogue/reading/locations.js';
import { formatBytes } from '../settings/units.js';
import { Thread } from '../threads.js';
import { ExportFolder } from './export-folder.js';
import type { DetailedReport, Reader } from './reader-worker.js';

interface CacheEntry {
  result: Promise<unknown>;
  /** The path of the exported file, once it is written. Reports have none. */
  file?: string;
  bytes: number;
}

const CONCURRENT_JOBS = 2;
const MAX_ENTRIES = 32;
/** The worker thread is stopped after this long with no job, to free its memory. */
const IDLE_MS = 30_000;

export class ExportCache {
  /** Ordered from least to most recently used. */
  readonly #cached = new Map<string, CacheEntry>();
  readonly #limit = pLimit(CONCURRENT_JOBS);
  readonly #folder = new ExportFolder();
  readonly #accessOf: () => RemoteAccess;
  #thread: Thread<Reader> | undefined;
  #idle: NodeJS.Timeout | undefined;
  #jobs = 0;
  #exports = 0;
  #isClosed = false;

  /** `accessOf` gives what is needed to read from other nodes and the archive. */
  constructor(accessOf: () => RemoteAccess) {
    this.#accessOf = accessOf;
  }

  report(file: Located): Promise<DetailedReport> {
    return this.#once([file], 'report', (thread) => thread.call('report', file, this.#accessOf()));
  }

  waveforms(file: Located): Promise<Waveforms> {
    return this.#once([file], 'waveforms', (thread) => thread.call('waveforms', file, this.#accessOf()));
  }

  /** A session's range is a `period` of the wall clock, and one recording's is in `choice`. */
  async export(files: Located[], choice: MediaChoice, period?: Period): Promise<Exported & { file: string }> {
    const bytesWanted = ({ bytes, startMs, endMs }: Located): number => {
      const { fromMs, toMs } = period ?? {
        fromMs: startMs + (choice.startMs ?? 0),
        toMs: startMs + (choice.endMs ?? Infinity),
      };
      return (bytes * (Math.min(toMs, endMs) - Math.max(fromMs, startMs))) / Math.max(1, endMs - startMs);
    };
    // Each node's copy has about the same packets, and the export has them once.
    const copies = groupBy(files, ({ node }) => node).values();
    if (largest([...copies], (copy) => sum(copy, bytesWanted)) > LIMITS.httpExportBytes) {
      const max = formatBytes(LIMITS.httpExportBytes);
      throw new AsfrecError(
        'LIMIT',
        `a request exports at most ${max}; choose a shorter range, or use "asfrec export"`,
      );
    }
    return this.#once(files, [choice, period], async (thread, cached) => {
      const file = join(await this.#folder.path(), `${++this.#exports}`);
      const { bytes, ...exported } = await thread.call('export', { files, choice, period }, this.#accessOf(), file);
      Object.assign(cached, { file, bytes });
      return { ...exported, file };
    });
  }

  close(): void {
    this.#isClosed = true;
    this.#stopWorker();
    this.#folder.remove();
  }

  #once<T>(
    files: readonly Located[],
    what: unknown,
    make: (thread: Thread<Reader>, cached: CacheEntry) => Promise<T>,
  ): Promise<T> {
    const key = JSON.stringify([files.map(({ file, bytes, modifiedMs }) => [file, bytes, modifiedMs]), what]);
    let cached = this.#cached.get(key);
    if (!cached) {
      const fresh: CacheEntry = { result: Promise.resolve(), bytes: 0 };
      fresh.result = this.#run((thread) => make(thread, fresh));
      fresh.result.then(
        () => this.#prune(fresh),
        () => this.#cached.delete(key),
      );
      cached = fresh;
    }
    this.#cached.delete(key);
    this.#cached.set(key, cached);
    return cached.result as Promise<T>;
  }

  async #run<T>(job: (thread: Thread<Reader>) => Promise<T>): Promise<T> {
    if (this.#jobs >= LIMITS.httpJobs) throw new AsfrecError('BUSY', 'too many reports and exports are being made');
    this.#jobs++;
    clearTimeout(this.#idle);
    try {
      return await this.#limit(() => {
        if (this.#isClosed) throw new AsfrecError('BUSY', 'the server is stopping');
        if (!this.#thread || this.#thread.failure)
          this.#thread = new Thread(new URL('./reader-worker.js', import.meta.url));
        return job(this.#thread);
      });
    } finally {
      if (--this.#jobs === 0) this.#idle = setTimeout(() => this.#stopWorker(), IDLE_MS).unref();
    }
  }

  #stopWorker(): void {
    void this.#thread?.close();
    this.#thread = undefined;
  }

  /**
   * Evicts the least recently used entries. A download in progress has its file open, so deleting the file does not
   * break it.
   */
  #prune(newest: CacheEntry): void {
    for (const [key, cached] of this.#cached) {
      const isFull = sum(this.#cached.values(), ({ bytes }) => bytes) > LIMITS.httpExportBytes;
      if (cached === newest || !(this.#cached.size > MAX_ENTRIES || (isFull && cached.file))) continue;
      this.#cached.delete(key);
      const remove = (): unknown => cached.file && rm(cached.file, { force: true });
      cached.result.then(remove).catch(() => {});
    }
  }
}
