/** The catalogue in SQLite. Its calls block, so it belongs in a thread of its own. */
import type { Database, JSValue, Statement } from 'node-sqlite3-wasm';
import { entry } from '../../src/collections.js';
import { messageOf } from '../../src/errors.js';
import type { Quality } from '../../src/inspect/quality.js';
import { searchTextOf, termsOf } from './search-text.js';
import { openDatabase } from './sqlite-schema.js';
import {
  type FileKey,
  type FileRow,
  type FolderRow,
  NO_QUALITY,
  type Query,
  type Row,
  type SortKey,
  type Store,
  StoreError,
} from './store.js';

const FILE_COLUMNS = [
  'folder',
  'name',
  'path',
  'bytes',
  'modifiedMs',
  'startMs',
  'endMs',
  'durationMs',
  'session',
  'isOwn',
  'error',
] as const;
const QUALITY_COLUMNS = ['lossPercent', 'jitterMs', 'mos'] as const;
const COLUMNS = [...FILE_COLUMNS, ...QUALITY_COLUMNS, 'isMeasured', 'searchText', 'details'];
const SORT_COLUMNS: Record<SortKey, string> = {
  start: 'startMs',
  duration: 'durationMs',
  loss: 'lossPercent',
  jitter: 'jitterMs',
  mos: 'mos',
};

const ROWS = `SELECT ${FILE_COLUMNS}, ${QUALITY_COLUMNS}, isMeasured, details FROM recordings`;
const PUT = `INSERT OR REPLACE INTO recordings (${COLUMNS}) VALUES (${COLUMNS.map(() => '?')})`;
const SET_QUALITY = `UPDATE recordings SET isMeasured = 1, ${QUALITY_COLUMNS.map((name) => `${name} = ?`)}
  WHERE folder = ? AND name = ? AND bytes = ? AND modifiedMs = ?`;
/** It steps from one name to the next, where DISTINCT would read every row. */
const SESSIONS = `WITH RECURSIVE names (name) AS (
    SELECT min(session) FROM recordings
    UNION ALL SELECT (SELECT min(session) FROM recordings WHERE session > names.name) FROM names WHERE name IS NOT NULL
  ) SELECT name FROM names WHERE name IS NOT NULL`;

type StoredRow = FileRow & Quality & { isMeasured: number; details: string };

function rowOf({ lossPercent, jitterMs, mos, isMeasured, details, ...file }: StoredRow): Row {
  const quality = isMeasured ? { lossPercent, jitterMs, mos } : null;
  return { ...file, isOwn: Boolean(file.isOwn), ...JSON.parse(details), quality };
}

function filterOf({ text = '', session, fromMs, toMs }: Query): { where: string; values: JSValue[] } {
  const tests: [string, JSValue][] = [];
  if (toMs < Infinity) tests.push(['startMs < ?', toMs]);
  if (fromMs > -Infinity) tests.push(['endMs >= ?', fromMs]);
  if (session !== undefined) tests.push(['session IS ?', session || null]);
  const terms = termsOf(text);
  // Folding has taken out every character that GLOB gives a meaning to.
  for (const term of terms) tests.push(['searchText GLOB ?', `*${term}*`]);
  // Punctuation alone is in no recording's text.
  if (terms.length === 0 && text.trim()) tests.push(['?', false]);
  const where = tests.length > 0 ? `INDEXED BY listing WHERE ${tests.map(([test]) => test).join(' AND ')}` : '';
  return { where, values: tests.map(([, value]) => value) };
}

function orderOf({ sort, isAscending }: Query): string {
  if (sort === 'start') return isAscending ? 'startMs, path DESC' : 'startMs DESC, path';
  return `${SORT_COLUMNS[sort]} ${isAscending ? 'ASC' : 'DESC'} NULLS LAST, startMs DESC, path`;
}

export class SqliteStore implements Store {
  readonly #database: Database;
  readonly #statements = new Map<string, Statement>();

  /** As `openDatabase`. */
  constructor(file: string | undefined) {
    this.#database = openDatabase(file);
  }

  search(query: Query): Promise<{ total: number; rows: Row[] }> {
    return this.#guarded(() => {
      const { offset, limit } = query;
      const { where, values } = filterOf(query);
      const page = `SELECT id FROM recordings ${where || 'INDEXED BY listing'} ORDER BY ${orderOf(query)} LIMIT ? OFFSET ?`;
      const ids = this.#database.all(page, [...values, limit, Math.min(offset, Number.MAX_SAFE_INTEGER)]);
      const isLastPage = ids.length < limit && (ids.length > 0 || offset === 0);
      const total = isLastPage
        ? offset + ids.length
        : Number(this.#database.get(`SELECT count(*) AS total FROM recordings ${where}`, values)?.total);
      const byId = `${ROWS} WHERE id = ?`;
      return { total, rows: ids.flatMap(({ id }) => this.#all<StoredRow>(byId, id as number).map(rowOf)) };
    });
  }

  segments(session: string, fromMs: number, toMs: number, limit: number): Promise<FileRow[]> {
    const tests = 'session = ? AND endMs > ? AND startMs < ? AND error IS NULL';
    return this.#files(`INDEXED BY segments WHERE ${tests} ORDER BY endMs LIMIT ?`, session, fromMs, toMs, limit);
  }

  sessions(): Promise<string[]> {
    return this.#guarded(() => this.#all<{ name: string }>(SESSIONS).map(({ name }) => name));
  }

  count(which: 'all' | 'unmeasured'): Promise<number> {
    const sql = `SELECT count(*) AS total FROM recordings ${which === 'all' ? '' : 'WHERE isMeasured = 0'}`;
    return this.#guarded(() => this.#all<{ total: number }>(sql)[0]?.total ?? 0);
  }

  async file({ folder, name }: FileKey): Promise<FileRow | undefined> {
    return (await this.#files('WHERE folder = ? AND name = ?', folder, name))[0];
  }

  filesIn({ folder, name }: FileKey, limit: number): Promise<FileRow[]> {
    return this.#files('WHERE folder = ? AND name > ? ORDER BY name LIMIT ?', folder, name, limit);
  }

  unreadable(limit: number): Promise<FileRow[]> {
    return this.#files(
      'INDEXED BY segments WHERE session IS NULL AND error IS NOT NULL ORDER BY endMs DESC LIMIT ?',
      limit,
    );
  }

  row({ folder, name }: FileKey): Promise<Row | undefined> {
    return this.#guarded(
      () => this.#all<StoredRow>(`${ROWS} WHERE folder = ? AND name = ?`, folder, name).map(rowOf)[0],
    );
  }

  /** Of all folders, in the order of their keys. */
  rowsAfter({ folder, name }: FileKey, limit: number): Promise<Row[]> {
    const sql = `${ROWS} WHERE (folder, name) > (?, ?) ORDER BY folder, name LIMIT ?`;
    return this.#guarded(() => this.#all<StoredRow>(sql, folder, name, limit).map(rowOf));
  }

  change(rows: readonly Row[], removed: readonly FileKey[]): Promise<void> {
    return this.#transaction(() => {
      for (const { folder, name } of removed)
        this.#all('DELETE FROM recordings WHERE folder = ? AND name = ?', folder, name);
      for (const row of rows) {
        const { title, format, codecs, call, quality, archive } = row;
        this.#all(
          PUT,
          ...FILE_COLUMNS.map((name) => row[name]),
          ...QUALITY_COLUMNS.map((name) => (quality ?? NO_QUALITY)[name]),
          quality !== null,
          searchTextOf(row),
          JSON.stringify({ title, format, codecs, call, archive }),
        );
      }
    });
  }

  unmeasured(limit: number): Promise<FileRow[]> {
    return this.#files('INDEXED BY unmeasured WHERE isMeasured = 0 ORDER BY startMs DESC LIMIT ?', limit);
  }

  setQualities(measured: readonly [FileRow, Quality][]): Promise<void> {
    return this.#transaction(() => {
      for (const [{ folder, name, bytes, modifiedMs }, quality] of measured)
        this.#all(SET_QUALITY, ...QUALITY_COLUMNS.map((column) => quality[column]), folder, name, bytes, modifiedMs);
    });
  }

  folders(): Promise<FolderRow[]> {
    return this.#guarded(() =>
      this.#all<{ folder: string; stamp: string; children: string }>('SELECT * FROM folders').map(
        ({ children, ...row }) => ({ ...row, ...JSON.parse(children) }),
      ),
    );
  }

  putFolder({ folder, stamp, folders, links }: FolderRow): Promise<void> {
    const children = JSON.stringify({ folders, links });
    return this.#guarded(
      () => void this.#all('INSERT OR REPLACE INTO folders VALUES (?, ?, ?)', folder, stamp, children),
    );
  }

  removeFolder(folder: string): Promise<void> {
    return this.#guarded(() => void this.#all('DELETE FROM folders WHERE folder = ?', folder));
  }

  close(): Promise<void> {
    return this.#guarded(() => {
      for (const statement of this.#statements.values()) {
        // Finalizing repeats a statement's last error, and the file must be closed all the same.
        try {
          statement.finalize();
        } catch {}
      }
      this.#statements.clear();
      this.#database.close();
    });
  }

  #all<T>(sql: string, ...values: JSValue[]): T[] {
    return entry(this.#statements, sql, () => this.#database.prepare(sql)).all(values) as T[];
  }

  #files(clauses: string, ...values: JSValue[]): Promise<FileRow[]> {
    return this.#guarded(() =>
      this.#all<FileRow>(`SELECT ${FILE_COLUMNS} FROM recordings ${clauses}`, ...values).map((row) =>
        Object.assign(row, { isOwn: Boolean(row.isOwn) }),
      ),
    );
  }

  #transaction(work: () => void): Promise<void> {
    return this.#guarded(() => {
      this.#database.exec('BEGIN');
      try {
        work();
        this.#database.exec('COMMIT');
      } finally {
        if (this.#database.inTransaction) this.#database.exec('ROLLBACK');
      }
    });
  }

  async #guarded<T>(work: () => T): Promise<T> {
    try {
      return work();
    } catch (error) {
      throw new StoreError(messageOf(error), { cause: error });
    }
  }
}
