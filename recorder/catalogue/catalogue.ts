/** The main thread's side of the catalogue. The database and its thread start when they are first needed. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { AsfrecError, messageOf } from '../../src/errors.js';
import type { Library, LibraryEntry, LibraryIndex } from '../disk/library.js';
import { isAsf, pathUnder } from '../disk/paths.js';
import type { Folder } from '../disk/walk.js';
import type { Logger } from '../logger.js';
import { Thread } from '../threads.js';
import { claimHome, type Home, hasCatalogue, type Lock } from './home.js';
import type { CatalogueService, Found } from './service.js';
import { type FileRow, pagesOf, type Query } from './store.js';

export interface CatalogueOptions {
  library: Library;
  log: Logger;
  lock: Lock;
  isDaemon: boolean;
}

export type Segment = Pick<FileRow, 'bytes' | 'modifiedMs'> & { file: string };

type ServiceThread = Thread<CatalogueService, string>;

/** Changed files are passed on together, this long after the first. A scan finds those beyond the cap. */
const NOTICE = { ms: 250, startMs: 2000, files: 10_000 } as const;
const CLOSE_WAIT_MS = 2000;

export class Catalogue implements LibraryIndex {
  readonly #options: CatalogueOptions;
  readonly #changed = new Set<string>();
  #home: Promise<Home | undefined> | undefined;
  #thread: ServiceThread | undefined;
  #timer: NodeJS.Timeout | undefined;
  #noticing = 0;
  #isClosed = false;

  constructor(options: CatalogueOptions) {
    this.#options = options;
  }

  /** Has the library report its changes. If there is a catalogue already, it is opened and starts to catch up. */
  async follow(): Promise<void> {
    const { library, isDaemon } = this.#options;
    if (library.index) return;
    library.index = this;
    if (!(await hasCatalogue(library.directory))) return;
    const opened = this.#ready()
      .then((thread) => thread.call('notice', []))
      .catch((error: unknown) => this.#warn(error));
    // A daemon starts to record without waiting.
    if (!isDaemon) await opened;
  }

  /** As `CatalogueService.search`. */
  async search(query: Query, isPartial: boolean): Promise<Found> {
    return (await this.#ready()).call('search', query, isPartial);
  }

  /** The recording with a path, or the segments of the session with a name, if they have some of a range. */
  async named(name: string, fromMs: number, toMs: number, maxFiles: number): Promise<Segment[]> {
    const { library } = this.#options;
    if (isAsf(name)) {
      const { file, bytes, modifiedMs, endMs, recording, error } = await library.find(name);
      if (!recording) throw new AsfrecError('DAMAGED', `${error}`);
      return endMs > fromMs && recording.startMs < toMs ? [{ file, bytes, modifiedMs }] : [];
    }
    const rows = await (await this.#ready()).call('segments', name, fromMs, toMs, maxFiles + 1);
    if (rows.length > maxFiles)
      throw new AsfrecError('LIMIT', `a playlist holds at most ${maxFiles} files; choose a range with start= and end=`);
    return rows.map(({ path, bytes, modifiedMs }) => ({ file: join(library.directory, path), bytes, modifiedMs }));
  }

  notice(file: string): void {
    if (this.#isClosed) return;
    if (this.#changed.size + this.#noticing < NOTICE.files) this.#changed.add(file);
    this.#timer ??= setTimeout(() => this.#flushInBackground(), this.#thread ? NOTICE.ms : NOTICE.startMs).unref();
  }

  async *recall({ real, device }: Folder): AsyncGenerator<LibraryEntry> {
    const { directory } = this.#options.library;
    const thread = await this.#ready();
    const store = { filesIn: thread.call.bind(thread, 'filesIn') as CatalogueService['filesIn'] };
    for await (const rows of pagesOf(store, pathUnder(directory, real))) {
      for (const { name, path, bytes, modifiedMs, startMs, endMs, durationMs, session, isOwn, error } of rows) {
        if (error !== null) continue;
        yield {
          file: join(directory, path),
          path,
          real: join(real, name),
          device,
          bytes,
          modifiedMs,
          endMs,
          session: session ?? undefined,
          isOwn,
          recording: { startMs, durationMs },
          error: undefined,
        };
      }
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    const home = await this.#home;
    const closed = this.#thread?.call('close').catch(() => {});
    if (closed) await Promise.race([closed, sleep(CLOSE_WAIT_MS, undefined, { ref: false })]);
    await this.#thread?.close();
    home?.release();
  }

  #flushInBackground(): void {
    this.#ready().catch((error: unknown) => this.#warn(error));
  }

  /** The thread, which has been told of every change so far. */
  async #ready(): Promise<ServiceThread> {
    const { library, log, lock, isDaemon } = this.#options;
    const { directory } = library;
    if (!this.#isClosed)
      this.#home ??= claimHome(directory, lock, isDaemon).catch(
        (error: unknown) => void log.info(`the catalogue is kept in memory: ${messageOf(error)}`),
      );
    const home = await this.#home;
    if (this.#isClosed) throw new AsfrecError('BUSY', 'the server is stopping');
    if (!this.#thread || this.#thread.failure)
      this.#thread = new Thread(new URL('./worker.js', import.meta.url), {
        workerData: { directory, file: home?.file },
        onEvent: (message) => log.warn(message),
        onDeath: (error) => this.#warn(error),
      });
    this.#flush(this.#thread);
    return this.#thread;
  }

  #flush(thread: ServiceThread): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const files = [...this.#changed];
    if (files.length === 0) return;
    this.#changed.clear();
    this.#noticing += files.length;
    void thread
      .call('notice', files)
      .catch((error: unknown) => this.#warn(error))
      .then(() => {
        this.#noticing -= files.length;
      });
  }

  #warn(error: unknown): void {
    if (!this.#isClosed) this.#options.log.warn(`the catalogue fails: ${messageOf(error)}`);
  }
}
