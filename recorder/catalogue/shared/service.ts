/**
 * The catalogue's thread with an archive or in a cluster. SQLite holds this node's recordings, archived ones too, so it
 * can answer alone. In a cluster its rows are copied to PostgreSQL, which answers for all nodes.
 */
import { basename, dirname, join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { AsfrecError } from '../../../src/errors.js';
import type { ArchivedFile } from '../../archive/contents.js';
import type { StoreAccess } from '../../archive/open.js';
import { readEach } from '../../disk/library.js';
import { isPlainPath, pathUnder, placeOf } from '../../disk/paths.js';
import { CatalogueService, type Found, type ServiceOptions } from '../service.js';
import { ARCHIVE_FOLDER, type FileKey, type FileRow, type Query, type Row } from '../store.js';
import { ArchiveStore } from './archive-store.js';
import { readArchivedRow } from './archived-row.js';
import type { Publisher } from './publisher.js';

export interface ClusterNode {
  database: string;
  node: string;
  /** Where other nodes reach its HTTP API. */
  url?: string | undefined;
}

export type SharedEvent = { kind: 'fault'; fault: string | undefined } | { kind: 'listArchive' };

export interface SharedOptions extends ServiceOptions {
  cluster: ClusterNode | undefined;
  store: StoreAccess | undefined;
  emit(event: SharedEvent): void;
}

const PAGE_ROWS = 256;
/** Requests to other nodes start no scan here, so changes made by hand are looked for this often. */
const SCAN_MS = 60_000;

export class SharedService extends CatalogueService {
  readonly #options: SharedOptions;
  readonly #publisher: Publisher | undefined;
  /** Whether the present database has seen all of the disk, and all of the archive. */
  #seen: { disk: boolean; archive: boolean } | undefined;
  /** While the archive is being listed, the URLs of this node's files in it. */
  #listed: Set<string> | undefined;

  /** The class is passed in so that only a cluster loads PostgreSQL's client. */
  constructor(options: SharedOptions, PublisherClass: typeof Publisher | undefined) {
    super(options);
    this.#options = options;
    const { cluster, emit } = options;
    if (!cluster || !PublisherClass) return;
    const own = {
      pages: () => this.#pages(),
      has: async (row: FileRow) => (await this.#own((store) => store.rowAt(row, row.path)))?.path === row.path,
      unarchive: async (path: string, url: string) => this.#forget(await this.#keyOf(path), path, url),
      isComplete: () => Boolean(this.#seen?.disk && this.#seen.archive),
    };
    const onFault = (fault: string | undefined): void => emit({ kind: 'fault', fault });
    const onRowsMissing = (): void => emit({ kind: 'listArchive' });
    this.#publisher = new PublisherClass({ ...cluster, own, onFault, onRowsMissing }, cluster.url);
    setInterval(() => this.use((indexer) => indexer.catchUp(true)).catch(() => {}), SCAN_MS).unref();
  }

  advertise(url: string | undefined): void {
    this.#publisher?.advertise(url);
  }

  override async search(query: Query, isPartial = false): Promise<Found> {
    const pending = await this.use(async (indexer) => {
      await indexer.catchUp(isPartial);
      return { files: indexer.waiting, quality: await indexer.store.count('unmeasured') };
    });
    const all = await this.#publisher?.ask(async (store) => ({
      ...(await store.search(query)),
      sessions: await store.sessions(),
    }));
    if (all) return { ...all, pending: { ...pending, files: pending.files + (this.#publisher?.waiting ?? 0) } };
    const own = await this.#own(async (store) => ({
      ...(await store.search(query)),
      sessions: await store.sessions(),
    }));
    return { ...own, rows: own.rows.map((row) => this.#named(row)), pending };
  }

  override async segments(session: string, fromMs: number, toMs: number, limit: number): Promise<FileRow[]> {
    const own = (await super.segments(session, fromMs, toMs, limit)).map((row) => this.#named(row));
    const all = await this.#publisher?.ask((store) => store.segments(session, fromMs, toMs, limit + own.length));
    const others = all?.filter(({ node }) => node !== this.#options.cluster?.node) ?? [];
    return [...own, ...others].sort((a, b) => a.endMs - b.endMs).slice(0, limit);
  }

  /** The URL of this node's file in the archive, with what else is known of it. It never asks the cluster. */
  async findArchived(path: string): Promise<FileRow | undefined> {
    const key = await this.#keyOf(path);
    const row = await this.#own((store) => store.rowAt(key, path));
    return row?.archive ? this.#named(row) : undefined;
  }

  /** Another node's recording. With no node named, that of any. */
  async findElsewhere(path: string, node: string | undefined): Promise<FileRow | undefined> {
    if (!this.#publisher) return undefined;
    const found = await this.#publisher.ask(async (store) => ({ row: await store.find(path, node) }));
    if (!found && node !== undefined)
      throw new AsfrecError('BUSY', "the cluster's catalogue fails, so only this node's recordings can be found");
    return found?.row?.node === this.#options.cluster?.node ? undefined : found?.row;
  }

  startListing(): void {
    this.#listed = new Set();
  }

  /** These files are in the archive. It throws if the header of one that has no row cannot be fetched. */
  async stored(all: readonly ArchivedFile[]): Promise<void> {
    const files = all.filter(({ path }) => isPlainPath(path));
    const own = files.filter((file) => this.#isOwn(file));
    for (const { url } of own) this.#listed?.add(url);
    await readEach(own, (file) => this.#storeOwn(file));
    const [others, publisher] = [files.filter((file) => !this.#isOwn(file)), this.#publisher];
    if (!publisher || others.length === 0) return;
    const missing = await publisher.ask((store) => store.noteArchived(others));
    if (!missing) return publisher.missArchive();
    await readEach(missing, async (file) => {
      const row = await readArchivedRow(file, this.#options.store);
      if (!(await publisher.ask((store) => store.add(file.node ?? '', row).then(() => true)))) publisher.missArchive();
    });
  }

  async removed(file: ArchivedFile): Promise<void> {
    if (!this.#isOwn(file)) return this.#publisher?.noteUnarchived(file);
    await this.#forget(await this.#keyOf(file.path), file.path, file.url);
  }

  /** What was not passed to `stored` since `startListing` is no longer in the archive. */
  async endListing(): Promise<void> {
    const listed = this.#listed;
    if (!listed) return;
    for await (const rows of this.#pages())
      for (const row of rows)
        if (row.archive && !listed.has(row.archive)) await this.#forget(row, row.path, row.archive);
    this.#listed = undefined;
    if (this.#seen) this.#seen.archive = true;
  }

  override async close(): Promise<void> {
    await Promise.all([this.#publisher?.close(), super.close()]);
  }

  protected override openStore(file: string | undefined): ArchiveStore {
    const store = new ArchiveStore(file);
    store.onChange = (path, row) => this.#publisher?.note(path, row);
    // A database that replaces a failed one knows nothing of the archive.
    if (this.#seen) this.#options.emit({ kind: 'listArchive' });
    const seen = { disk: false, archive: !this.#options.store };
    [this.#seen, this.#listed] = [seen, this.#seen ? undefined : this.#listed];
    this.#publisher?.compareAll();
    this.use((indexer) => indexer.catchUp(false)).then(
      () => Object.assign(seen, { disk: true }),
      () => {},
    );
    return store;
  }

  #own<T>(work: (store: ArchiveStore) => Promise<T>): Promise<T> {
    return this.use(({ store }) => work(store as ArchiveStore));
  }

  #isOwn({ node }: ArchivedFile): boolean {
    return node === this.#options.cluster?.node;
  }

  #named<T extends FileRow>(row: T): T {
    return { ...row, node: this.#options.cluster?.node };
  }

  async #keyOf(path: string): Promise<FileKey> {
    const { directory } = this.#options;
    const { real } = await placeOf(join(directory, path));
    return { folder: pathUnder(directory, dirname(real)), name: basename(real) };
  }

  async *#pages(): AsyncGenerator<Row[]> {
    for (let after: FileKey | undefined = { folder: '', name: '' }; after; await setImmediate()) {
      const key: FileKey = after;
      const rows: Row[] = await this.#own((store) => store.rowsAfter(key, PAGE_ROWS));
      after = rows[PAGE_ROWS - 1];
      yield rows;
    }
  }

  async #storeOwn(file: ArchivedFile): Promise<void> {
    const { path, url, bytes } = file;
    const key = await this.#keyOf(path);
    const mark = (fetched?: Row): Promise<Row | undefined> =>
      this.#own((store) =>
        store.update(key, path, (old) => {
          if (old?.bytes === bytes) return old.archive === url ? old : { ...old, archive: url };
          // Another file on the disk hides the archived one that had its path.
          return old && old.folder !== ARCHIVE_FOLDER ? old : (fetched ?? old);
        }),
      );
    if ((await mark())?.bytes === bytes) return;
    await this.notice([join(this.#options.directory, path)]);
    const row = await mark();
    if (!row || (row.folder === ARCHIVE_FOLDER && row.bytes !== bytes))
      await mark(await readArchivedRow(file, this.#options.store));
  }

  async #forget(key: FileKey, path: string, url: string): Promise<void> {
    await this.#own((store) =>
      store.update(key, path, (old) => {
        if (old?.archive !== url) return old;
        return old.folder === ARCHIVE_FOLDER ? undefined : { ...old, archive: undefined };
      }),
    );
  }
}
