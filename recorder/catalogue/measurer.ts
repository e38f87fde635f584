/** Fills in loss, jitter and MOS in the background, one file at a time and the newest first. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Quality } from '../../src/inspect/quality.js';
import { Thread } from '../threads.js';
import type { QualityWork } from './quality-worker.js';
import { type FileRow, NO_QUALITY, type Store } from './store.js';

/** Results are stored together, once there are this many or the first has waited this long. */
const BATCH = { files: 32, ms: 500 } as const;
/** It rests for as long as it worked, up to this, to leave the disk to recording. */
const MAX_REST_MS = 10_000;
/** The thread is stopped after this long with nothing to do, to free its memory. */
const IDLE_MS = 10_000;

export type MeasuringThread = Pick<Thread<QualityWork>, 'call' | 'close' | 'failure'>;

export class Measurer {
  readonly #directory: string;
  readonly #store: Store;
  readonly #startThread: () => MeasuringThread;
  #thread: MeasuringThread | undefined;
  #idle: NodeJS.Timeout | undefined;
  #isRunning = false;
  #hasNews = false;
  #isClosed = false;

  constructor(
    directory: string,
    store: Store,
    startThread = (): MeasuringThread => new Thread<QualityWork>(new URL('./quality-worker.js', import.meta.url)),
  ) {
    this.#directory = directory;
    this.#store = store;
    this.#startThread = startThread;
  }

  /** Works until every row is measured. It returns at once if that is already under way. */
  async run(): Promise<void> {
    this.#hasNews = true;
    if (this.#isRunning) return;
    this.#isRunning = true;
    try {
      while (this.#hasNews && !this.#isClosed) {
        this.#hasNews = false;
        const rows = await this.#store.unmeasured(BATCH.files);
        if (rows.length === 0) continue;
        this.#hasNews = true;
        await this.#measureSome(rows);
      }
    } finally {
      this.#isRunning = false;
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#stopThread();
  }

  async #measureSome(rows: readonly FileRow[]): Promise<void> {
    clearTimeout(this.#idle);
    const startMs = performance.now();
    const measured: [FileRow, Quality][] = [];
    for (const row of rows) {
      if (this.#isClosed || performance.now() - startMs > BATCH.ms) break;
      if (!this.#thread || this.#thread.failure) this.#thread = this.#startThread();
      const file = join(this.#directory, row.folder, row.name);
      // A damaged file has no figures, and is not tried again until it changes.
      measured.push([row, await this.#thread.call('measure', file).catch(() => NO_QUALITY)]);
    }
    this.#idle = setTimeout(() => this.#stopThread(), IDLE_MS).unref();
    await this.#store.setQualities(measured);
    await sleep(Math.min(performance.now() - startMs, MAX_REST_MS), undefined, { ref: false });
  }

  #stopThread(): void {
    void this.#thread?.close();
    this.#thread = undefined;
  }
}
