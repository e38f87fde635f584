/** The main thread's side of the catalogue. The database and its thread start when they are first needed. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { AsfrecError, isError, messageOf } from '../../src/errors.js';
import type { ArchiveContents } from '../archive/contents.js';
import type { Library, LibraryEntry, LibraryIndex } from '../disk/library.js';
import { isAsf, isPlainPath, pathUnder } from '../disk/paths.js';
import type { Folder } from '../disk/walk.js';
import type { Logger } from '../logger.js';
import { Thread } from '../threads.js';
import { claimHome, type Home, hasCatalogue, type Lock } from './home.js';
import { type Located, locate, unreachable } from './located.js';
import type { RemoteAccess } from './reading/locations.js';
import type { CatalogueService, Found } from './service.js';
import { ArchiveFollower } from './shared/archive-follower.js';
import type { ClusterNode, SharedEvent, SharedService } from './shared/service.js';
import { ARCHIVE_FOLDER, pagesOf, type Query } from './store.js';
import { MAX_UNREADABLE, UnreadableFiles } from './unreadable.js';

export interface CatalogueOptions {
  library: Library;
  log: Logger;
  lock: Lock;
  isDaemon: boolean;
}

/** Where recordings are besides this disk. */
export interface Sharing {
  cluster?: ClusterNode | undefined;
  archive?: ArchiveContents | undefined;
  /** The one that the cluster's nodes have in common. */
  token?: string | undefined;
}

/** It has the methods that `SharedService` adds only with an archive or in a cluster. */
type ServiceThread = Thread<SharedService, string | SharedEvent>;

/** Changed files are passed on together, this long after the first. A scan finds those beyond the cap. */
const NOTICE = { ms: 250, startMs: 2000, files: 10_000 } as const;
const CLOSE_WAIT_MS = 2000;

export class Catalogue implements LibraryIndex {
  readonly #options: CatalogueOptions;
  readonly #changed = new Set<string>();
  readonly #unreadable: UnreadableFiles;
  #home: Promise<Home | undefined> | undefined;
  #thread: ServiceThread | undefined;
  #timer: NodeJS.Timeout | undefined;
  #sharing: Sharing = {};
  #follower: ArchiveFollower | undefined;
  #databaseFault: string | undefined;
  #noticing = 0;
  #isClosed = false;

  constructor(options: CatalogueOptions) {
    this.#options = options;
    this.#unreadable = new UnreadableFiles(options.log);
  }

  /** This node's name in its cluster. */
  get node(): string | undefined {
    return this.#sharing.cluster?.node;
  }

  get access(): RemoteAccess {
    return { token: this.#sharing.token, store: this.#sharing.archive?.access };
  }

  /** What is wrong now, a sentence each. */
  get faults(): string[] {
    return [this.#databaseFault, this.#follower?.fault].flatMap((fault) => fault ?? []);
  }

  get #isShared(): boolean {
    return Boolean(this.#sharing.cluster ?? this.#sharing.archive);
  }

  /** Once the catalogue is in use, only the token and the node's URL can change. */
  share(sharing: Sharing): void {
    this.#sharing = sharing;
    if (sharing.cluster) this.#thread?.call('advertise', sharing.cluster.url).catch((error) => this.#warn(error));
  }

  /** Has the library report its changes. If there is a catalogue already, it is opened and starts to catch up. */
  async follow(): Promise<void> {
    const { library, isDaemon } = this.#options;
    if (library.index) return;
    library.index = this;
    const { archive } = this.#sharing;
    this.#follower = archive && new ArchiveFollower(archive, () => this.#ready());
    if (!this.#isShared && !(await hasCatalogue(library.directory))) return;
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

  /** The recording with a path from a request. With no node named, this node's comes before any other's. */
  async find(path: string, node?: string): Promise<Located> {
    const isHere = node === undefined || node === this.node;
    const own = isHere ? await this.#findOwn(path) : undefined;
    if (own) return own;
    const isElsewhere = this.node !== undefined && node !== this.node && isPlainPath(path);
    const row = isElsewhere ? await (await this.#ready()).call('findElsewhere', path, node) : undefined;
    if (!row) throw new AsfrecError('NOTHING', 'there is no such recording');
    return locate(row, this.#options.library.directory, this.node) ?? Promise.reject(unreachable(row));
  }

  /** The recording with a path, or the segments of the session with a name, if they have some of a range. */
  async named(name: string, fromMs: number, toMs: number, maxFiles: number, node?: string): Promise<Located[]> {
    if (isAsf(name)) {
      const found = await this.find(name, node);
      if (found.error !== null) throw new AsfrecError('DAMAGED', found.error);
      return found.endMs > fromMs && found.startMs < toMs ? [found] : [];
    }
    const rows = await (await this.#ready()).call('segments', name, fromMs, toMs, maxFiles + 1);
    if (rows.length > maxFiles)
      throw new AsfrecError('LIMIT', `a playlist holds at most ${maxFiles} files; choose a range with start= and end=`);
    await this.mayLack(rows);
    return rows
      .filter((row) => node === undefined || row.node === node)
      .flatMap((row) => locate(row, this.#options.library.directory, this.node) ?? []);
  }

  /** Whether a file that cannot be opened lies among a session's segments. */
  async mayLack(segments: readonly { path: string }[]): Promise<boolean> {
    return this.#unreadable.areBeside(await (await this.#ready()).call('unreadable', MAX_UNREADABLE), segments);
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
    this.#follower?.close();
    // The other nodes would not learn of the last files until this one runs again.
    const noticed = this.node !== undefined && this.#thread ? this.#flush(this.#thread) : undefined;
    clearTimeout(this.#timer);
    const home = await this.#home;
    const thread = this.#thread;
    const closed = thread && Promise.resolve(noticed).then(() => thread.call('close').catch(() => {}));
    if (closed) await Promise.race([closed, sleep(CLOSE_WAIT_MS, undefined, { ref: false })]);
    await this.#thread?.close();
    home?.release();
  }

  async #findOwn(path: string): Promise<Located | undefined> {
    const { library } = this.#options;
    const entry = await library
      .find(path)
      .catch((error) => (isError(error, 'NOTHING') ? undefined : Promise.reject(error)));
    const mayBeArchived = this.#sharing.archive && isPlainPath(path);
    const row = mayBeArchived ? await (await this.#ready()).call('findArchived', path) : undefined;
    if (!entry) return row && locate({ ...row, folder: ARCHIVE_FOLDER }, library.directory, this.node);
    const { file, bytes, modifiedMs, endMs, recording, error = null } = entry;
    const fallbacks = row?.archive && row.bytes === bytes ? [row.archive] : [];
    const startMs = recording?.startMs ?? endMs;
    return { file, fallbacks, node: this.node, path: entry.path, bytes, modifiedMs, startMs, endMs, error };
  }

  #onEvent(event: string | SharedEvent): void {
    const { log } = this.#options;
    if (typeof event === 'string') log.warn(event);
    else if (event.kind === 'listArchive') this.#follower?.list();
    else {
      this.#databaseFault = event.fault;
      log[event.fault ? 'warn' : 'info'](event.fault ?? "the cluster's catalogue works again");
    }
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
    if (!this.#thread || this.#thread.failure) {
      // A server that cannot reach the archive must not list its rows, so they have a database of their own.
      const file = this.#isShared ? home?.sharedFile : home?.file;
      this.#thread = new Thread(new URL('./worker.js', import.meta.url), {
        workerData: { directory, file, cluster: this.#sharing.cluster, store: this.access.store },
        onEvent: (event) => this.#onEvent(event),
        onDeath: (error) => this.#warn(error),
      });
      this.#databaseFault = undefined;
      this.#follower?.list();
    }
    void this.#flush(this.#thread);
    return this.#thread;
  }

  async #flush(thread: ServiceThread): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const files = [...this.#changed];
    if (files.length === 0) return;
    this.#changed.clear();
    this.#noticing += files.length;
    await thread.call('notice', files).catch((error: unknown) => this.#warn(error));
    this.#noticing -= files.length;
  }

  #warn(error: unknown): void {
    if (!this.#isClosed) this.#options.log.warn(`the catalogue fails: ${messageOf(error)}`);
  }
}
