/** What the catalogue asks of a database. */
import type { Call } from '../../src/call.js';
import type { Quality } from '../../src/inspect/quality.js';
import type { Children } from '../disk/walk.js';

/** A file counts once, however many links lead to its folder. */
export interface FileKey {
  /** The folder's real path, relative to the directory so that the directory can move. */
  folder: string;
  name: string;
}

export interface FileRow extends FileKey {
  /** As requests name it. */
  path: string;
  bytes: number;
  modifiedMs: number;
  /** For a file that cannot be read, both are its modification time. */
  startMs: number;
  endMs: number;
  durationMs: number;
  session: string | null;
  isOwn: boolean;
  error: string | null;
  /** Its `s3://` URL, if the archive has it. */
  archive?: string | undefined;
  /** In a cluster: the node that recorded it, and where that node's HTTP API is. */
  node?: string | undefined;
  nodeUrl?: string | undefined;
}

/** The folder of a row whose file is only in the archive. Real folders are relative, so none has this name. */
export const ARCHIVE_FOLDER = '/archive';

export interface Row extends FileRow {
  title: string | null;
  format: string | null;
  codecs: string[];
  call: Call | null;
  /** Null until its packets have been read. */
  quality: Quality | null;
}

export const NO_QUALITY: Quality = { lossPercent: null, jitterMs: null, mos: null };

/** A folder as it was last listed. While its stamp stays the same, no name in it has changed. */
export interface FolderRow extends Children {
  folder: string;
  /** Empty if the folder must be listed again. */
  stamp: string;
}

export const SORT_KEYS = ['start', 'duration', 'loss', 'jitter', 'mos'] as const;
export type SortKey = (typeof SORT_KEYS)[number];

export interface Query {
  /** As it was typed. */
  text?: string | undefined;
  /** The empty name chooses recordings that have no session. */
  session?: string | undefined;
  /** Those that end at or after `fromMs`, and start before `toMs`. Either may be infinite. */
  fromMs: number;
  toMs: number;
  /** Rows that lack the figure come last, and equal ones newest first. */
  sort: SortKey;
  isAscending: boolean;
  offset: number;
  limit: number;
}

/** The database is damaged, or cannot be read or written. */
export class StoreError extends Error {}

export interface Searchable {
  search(query: Query): Promise<{ total: number; rows: Row[] }>;
  /** A session's readable recordings that have some of a range, oldest first. */
  segments(session: string, fromMs: number, toMs: number, limit: number): Promise<FileRow[]>;
  sessions(): Promise<string[]>;
}

export interface Store extends Searchable {
  count(which: 'all' | 'unmeasured'): Promise<number>;

  file(key: FileKey): Promise<FileRow | undefined>;
  /** By name, from the first after `after.name`. */
  filesIn(after: FileKey, limit: number): Promise<FileRow[]>;
  /** Files that cannot be opened as recordings, those changed last first. */
  unreadable(limit: number): Promise<FileRow[]>;
  /** Adds or replaces some rows and removes others, all or none. */
  change(rows: readonly Row[], removed: readonly FileKey[]): Promise<void>;

  /** The newest first. */
  unmeasured(limit: number): Promise<FileRow[]>;
  /** A row whose size or modification time has changed since is left as it is. */
  setQualities(measured: readonly [FileRow, Quality][]): Promise<void>;

  folders(): Promise<FolderRow[]>;
  putFolder(row: FolderRow): Promise<void>;
  removeFolder(folder: string): Promise<void>;
  close(): Promise<void>;
}

const PAGE_ROWS = 256;

/** A folder's rows, a few at a time. */
export async function* pagesOf(store: Pick<Store, 'filesIn'>, folder: string): AsyncGenerator<FileRow[]> {
  for (let name: string | undefined = ''; name !== undefined; ) {
    const rows: FileRow[] = await store.filesIn({ folder, name }, PAGE_ROWS);
    name = rows[PAGE_ROWS - 1]?.name;
    yield rows;
  }
}
