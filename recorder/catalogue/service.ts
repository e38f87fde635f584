/** The catalogue as its thread runs it. Its database is only a cache, so one that fails is replaced. */
import { AsfrecError, messageOf } from '../../src/errors.js';
import { Indexer, type IndexerOptions } from './indexer.js';
import { removeDatabase } from './sqlite-schema.js';
import { SqliteStore } from './sqlite-store.js';
import { type FileKey, type FileRow, type Query, type Row, StoreError } from './store.js';

export interface ServiceOptions extends Omit<IndexerOptions, 'onError'> {
  /** The database, which no other process may use. With none it is kept in memory. */
  file: string | undefined;
  warn(message: string): void;
}

export interface Found {
  total: number;
  rows: Row[];
  sessions: string[];
  /** Files that have been found and not yet read, and recordings that have no figures of quality yet. */
  pending: { files: number; quality: number };
}

/** Tried in this order. A new file that fails too is on a disk that is full or broken. */
const HOMES = ['file', 'newFile', 'memory'] as const;

export class CatalogueService {
  readonly #options: ServiceOptions;
  /** An index into `HOMES`. */
  #home: number;
  #indexer: Promise<Indexer>;
  #lastWarning = '';
  #isClosed = false;

  constructor(options: ServiceOptions) {
    this.#options = options;
    this.#home = HOMES.indexOf(options.file ? 'file' : 'memory');
    this.#indexer = this.#open(undefined);
  }

  /** With `isPartial` it does not wait long for a first build. */
  search(query: Query, isPartial = false): Promise<Found> {
    return this.use(async (indexer) => {
      await indexer.catchUp(isPartial);
      const { store, waiting } = indexer;
      const pending = { files: waiting, quality: await store.count('unmeasured') };
      return { ...(await store.search(query)), sessions: await store.sessions(), pending };
    });
  }

  segments(session: string, fromMs: number, toMs: number, limit: number): Promise<FileRow[]> {
    return this.use(async (indexer) => {
      await indexer.catchUp(false);
      return indexer.store.segments(session, fromMs, toMs, limit);
    });
  }

  /** As they are stored, which may be out of date. */
  filesIn(after: FileKey, limit: number): Promise<FileRow[]> {
    return this.use(({ store }) => store.filesIn(after, limit));
  }

  unreadable(limit: number): Promise<FileRow[]> {
    return this.use(({ store }) => store.unreadable(limit));
  }

  notice(files: readonly string[]): Promise<void> {
    return this.use((indexer) => indexer.notice(files));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#indexer.then((indexer) => indexer.close()).catch(() => {});
  }

  protected openStore(file: string | undefined): SqliteStore {
    return new SqliteStore(file);
  }

  protected async use<T>(work: (indexer: Indexer) => Promise<T>): Promise<T> {
    for (;;) {
      const [home, indexer] = [this.#home, this.#indexer];
      try {
        return await work(await indexer);
      } catch (error) {
        if (!(error instanceof StoreError)) throw error;
        this.#onError(home, error);
        if (this.#home === home) throw new AsfrecError('FILE', `the catalogue fails: ${error.message}`);
      }
    }
  }

  #open(previous: Promise<Indexer> | undefined): Promise<Indexer> {
    const home = this.#home;
    const { file } = this.#options;
    const onError = (error: unknown): void => this.#onError(home, error);
    const open = async (): Promise<Indexer> => {
      await previous?.then((indexer) => indexer.close()).catch(() => {});
      try {
        if (file && previous) removeDatabase(file);
      } catch {}
      let store: SqliteStore | undefined;
      try {
        store = this.openStore(HOMES[home] === 'memory' ? undefined : file);
        return await Indexer.open(store, { ...this.#options, onError });
      } catch (error) {
        await store?.close().catch(() => {});
        throw new StoreError(messageOf(error));
      }
    };
    const opened = open();
    opened.catch(onError);
    return opened;
  }

  /** A database that has been replaced still fails the work that was under way, which is no news. */
  #onError(home: number, error: unknown): void {
    if (this.#isClosed || home !== this.#home) return;
    const next = error instanceof StoreError ? HOMES[home + 1] : undefined;
    const remedy = next ? `; building it again${next === 'memory' ? ', in memory' : ''}` : '';
    const warning = `the catalogue fails: ${messageOf(error)}${remedy}`;
    if (warning !== this.#lastWarning) this.#options.warn(warning);
    this.#lastWarning = warning;
    if (!next) return;
    this.#home++;
    this.#indexer = this.#open(this.#indexer);
  }
}
