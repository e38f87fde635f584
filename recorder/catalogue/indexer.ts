/** Decides when the files are looked at, and how long a request waits for that. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Measurer, type MeasuringThread } from './measurer.js';
import { Scanner } from './scanner.js';
import type { Store } from './store.js';

/** With fewer recordings than this, a request waits for the scan, and so sees the directory as it is. */
const SMALL_ROWS = 5000;
/** How long any other request waits, and one that has asked not to wait for the whole. */
const WAIT_MS = { large: 40, partial: 1000 } as const;
/** A scan is not repeated for this multiple of the time that it took, so that polling stays cheap. */
const REST_FACTOR = { quick: 4, full: 20 } as const;
/** A full scan of a large directory starts this long after the request that called for it, so as not to delay that. */
const FULL_SCAN_DELAY_MS = 1000;

export interface IndexerOptions {
  directory: string;
  /** Told of every failure in the background. */
  onError(error: unknown): void;
  startMeasuring?: (() => MeasuringThread) | undefined;
}

export class Indexer {
  readonly store: Store;
  readonly #scanner: Scanner;
  readonly #measurer: Measurer;
  readonly #onError: (error: unknown) => void;
  readonly #dueMs = { quick: 0, full: 0 };
  #isSmall: boolean;
  #current: Promise<void> = Promise.resolve();
  #next: Promise<void> | undefined;
  #noticed: Promise<void> = Promise.resolve();

  private constructor(store: Store, scanner: Scanner, rows: number, options: IndexerOptions) {
    this.store = store;
    this.#scanner = scanner;
    this.#isSmall = rows < SMALL_ROWS;
    this.#onError = options.onError;
    this.#measurer = new Measurer(options.directory, store, options.startMeasuring);
    scanner.onChange = () => this.#measure();
  }

  /** It starts a first scan, and does not wait for it. */
  static async open(store: Store, options: IndexerOptions): Promise<Indexer> {
    const scanner = new Scanner(options.directory, store, await store.folders());
    const indexer = new Indexer(store, scanner, await store.count('all'), options);
    void indexer.#refresh();
    return indexer;
  }

  /** The files that are known to be out of date in the store. */
  get waiting(): number {
    return this.#scanner.waiting;
  }

  notice(files: readonly string[]): Promise<void> {
    this.#noticed = this.#noticed.then(() => this.#scanner.notice(files)).catch(this.#onError);
    return this.#noticed;
  }

  /** Returns when the store is fit to answer a request. */
  async catchUp(isPartial: boolean): Promise<void> {
    const scan = this.#refresh();
    const waitMs = !this.#isSmall ? WAIT_MS.large : isPartial ? WAIT_MS.partial : undefined;
    const waited = waitMs === undefined ? scan : Promise.race([scan, sleep(waitMs, undefined, { ref: false })]);
    await Promise.all([this.#noticed, waited]);
  }

  close(): Promise<void> {
    this.#measurer.close();
    return this.store.close();
  }

  /** Settles after a scan that began after the call. */
  #refresh(): Promise<void> {
    if (this.#next) return this.#next;
    const next = this.#current.then(() => {
      this.#next = undefined;
      return this.#scanWhatIsDue();
    });
    [this.#next, this.#current] = [next, next.catch(this.#onError)];
    return next;
  }

  async #scanWhatIsDue(): Promise<void> {
    const isFullDue = performance.now() >= this.#dueMs.full;
    if (isFullDue && this.#isSmall) await this.#scan('full');
    else {
      if (this.#isSmall || performance.now() >= this.#dueMs.quick) await this.#scan('quick');
      if (isFullDue) this.#scanFullyLater();
    }
    this.#isSmall = (await this.store.count('all')) < SMALL_ROWS;
    this.#measure();
  }

  #scanFullyLater(): void {
    this.#dueMs.full = Infinity;
    setTimeout(() => this.#scan('full').catch(this.#onError), FULL_SCAN_DELAY_MS).unref();
  }

  async #scan(depth: 'quick' | 'full'): Promise<void> {
    let costMs = 0;
    try {
      costMs = await this.#scanner.scan(depth);
    } finally {
      const isCheap = depth === 'quick' && costMs < WAIT_MS.large;
      this.#dueMs[depth] = performance.now() + (isCheap ? 0 : costMs * REST_FACTOR[depth]);
    }
  }

  /** Headers come first, since a listing may be waiting for them. */
  #measure(): void {
    if (this.waiting === 0) this.#measurer.run().catch(this.#onError);
  }
}
