/** Every node's recordings, in the cluster's database. */
import { createHash } from 'node:crypto';
import type { ArchivedFile } from '../../archive/contents.js';
import { Database } from '../../database/database.js';
import { searchTextOf, termsOf } from '../search-text.js';
import { ARCHIVE_FOLDER, type Query, type Row, type Searchable, type SortKey } from '../store.js';
import { MIGRATIONS } from './postgres-schema.js';

/** An entry of an index holds about 2,700 bytes, and one row that does not fit would fail its whole batch. */
const MAX_KEY_BYTES = 2000;
const MAX_SESSION_CHARACTERS = 500;

/** PostgreSQL's text cannot hold a NUL. */
const sessionText = (name: string): string => name.slice(0, MAX_SESSION_CHARACTERS).replaceAll('\0', '\ufffd');

const COLUMNS: [name: string, type: string, valueOf: (row: Row) => unknown][] = [
  ['path', 'text', ({ path }) => path],
  ['session', 'text', ({ session }) => session && sessionText(session)],
  ['start_ms', 'float8', ({ startMs }) => startMs],
  ['end_ms', 'float8', ({ endMs }) => endMs],
  ['duration_ms', 'float8', ({ durationMs }) => durationMs],
  ['bytes', 'float8', ({ bytes }) => bytes],
  ['loss_percent', 'float8', ({ quality }) => quality?.lossPercent],
  ['jitter_ms', 'float8', ({ quality }) => quality?.jitterMs],
  ['mos', 'float8', ({ quality }) => quality?.mos],
  ['is_readable', 'boolean', ({ error }) => error === null],
  ['is_on_node', 'boolean', ({ folder }) => folder !== ARCHIVE_FOLDER],
  ['archive', 'text', ({ archive }) => archive],
  ['search_text', 'text', searchTextOf],
  ['details', 'text', (row) => detailsText(row)],
];
const NAMES = COLUMNS.map(([name]) => name);
const INSERT = `INSERT INTO asfrec_recordings (node, ${NAMES})
  SELECT $1, * FROM unnest(${COLUMNS.map(([, type], i) => `$${i + 2}::${type}[]`)}) ON CONFLICT (path, node)`;
const REPLACE = `${INSERT} DO UPDATE SET ${NAMES.map((name) => `${name} = excluded.${name}`)}`;
const UNARCHIVED_BATCH = 256;
const SELECT =
  'SELECT node, url, archive, details FROM asfrec_recordings LEFT JOIN asfrec_catalogue_nodes USING (node)';
/** It steps from one name to the next, where DISTINCT would read every row. */
const SESSIONS = `WITH RECURSIVE names (name) AS (
    SELECT min(session) FROM asfrec_recordings
    UNION ALL SELECT (SELECT min(session) FROM asfrec_recordings WHERE session > name) FROM names WHERE name IS NOT NULL
  ) SELECT name FROM names WHERE name IS NOT NULL`;
const SORT_COLUMNS: Record<Exclude<SortKey, 'start'>, string> = {
  duration: 'duration_ms',
  loss: 'loss_percent',
  jitter: 'jitter_ms',
  mos: 'mos',
};

interface StoredRow {
  node: string;
  url: string | null;
  archive: string | null;
  details: string;
}

/** In one order of keys, so that equal rows have equal texts. */
function detailsText(row: Row): string {
  return JSON.stringify(Object.fromEntries(Object.entries(row).sort(([a], [b]) => (a < b ? -1 : 1))));
}

function filterOf({ text = '', session, fromMs, toMs }: Query): { where: string; values: unknown[] } {
  const values: unknown[] = [];
  const bound = (value: unknown): string => `$${values.push(value)}`;
  const terms = termsOf(text);
  const tests = [
    toMs < Infinity && `start_ms < ${bound(toMs)}`,
    fromMs > -Infinity && `end_ms >= ${bound(fromMs)}`,
    session !== undefined && (session ? `session = ${bound(sessionText(session))}` : 'session IS NULL'),
    ...terms.map((term) => `strpos(search_text, ${bound(term)}) > 0`),
    // Punctuation alone is in no recording's text.
    terms.length === 0 && text.trim() ? 'false' : 'true',
  ];
  return { where: `WHERE ${tests.filter(Boolean).join(' AND ')}`, values };
}

function orderOf({ sort, isAscending }: Query): string {
  if (sort === 'start') return isAscending ? 'start_ms, path DESC, node DESC' : 'start_ms DESC, path, node';
  return `${SORT_COLUMNS[sort]} ${isAscending ? 'ASC' : 'DESC'} NULLS LAST, start_ms DESC, path, node`;
}

export class PostgresStore implements Searchable {
  readonly #database: Database;

  constructor(url: string) {
    this.#database = new Database(url);
  }

  migrate(): Promise<void> {
    return this.#database.migrate('catalogue', MIGRATIONS);
  }

  async search(query: Query): Promise<{ total: number; rows: Row[] }> {
    const { where, values } = filterOf(query);
    const { limit, offset } = query;
    const page = `ORDER BY ${orderOf(query)} LIMIT $${values.length + 1} OFFSET $${values.length + 2}`;
    const rows = await this.#rows(`${where} ${page}`, ...values, limit, Math.min(offset, Number.MAX_SAFE_INTEGER));
    if (rows.length < limit && (rows.length > 0 || offset === 0)) return { total: offset + rows.length, rows };
    const [counted] = await this.#database.query<{ count: string }>(
      `SELECT count(*) FROM asfrec_recordings ${where}`,
      values,
    );
    return { total: Number(counted?.count), rows };
  }

  segments(session: string, fromMs: number, toMs: number, limit: number): Promise<Row[]> {
    const clauses = 'WHERE session = $1 AND end_ms > $2 AND start_ms < $3 AND is_readable ORDER BY end_ms LIMIT $4';
    return this.#rows(clauses, sessionText(session), fromMs, toMs, limit);
  }

  async sessions(): Promise<string[]> {
    return (await this.#database.query<{ name: string }>(SESSIONS)).map(({ name }) => name);
  }

  /** That of the first node by name, unless one is given. */
  async find(path: string, node: string | undefined): Promise<Row | undefined> {
    if (node?.includes('\0')) return undefined;
    return (await this.#rows('WHERE path = $1 AND node = coalesce($2, node) ORDER BY node LIMIT 1', path, node))[0];
  }

  /** By path, from the first after `path`. */
  rowsAfter(node: string, path: string, limit: number): Promise<Row[]> {
    return this.#rows('WHERE node = $1 AND path > $2 ORDER BY path LIMIT $3', node, path, limit);
  }

  /** Notes where a node is reached. Returns whether the catalogue knew the node. */
  async register(node: string, url: string | undefined): Promise<boolean> {
    const { query } = this.#database;
    const [known] = await query<Pick<StoredRow, 'url'>>('SELECT url FROM asfrec_catalogue_nodes WHERE node = $1', [
      node,
    ]);
    if (known?.url !== (url ?? null))
      await query('INSERT INTO asfrec_catalogue_nodes VALUES ($1, $2) ON CONFLICT (node) DO UPDATE SET url = $2', [
        node,
        url,
      ]);
    return known !== undefined;
  }

  /** Those of a node's rows that are missing or different here. */
  async outdated(node: string, rows: readonly Row[]): Promise<Row[]> {
    const stored = await this.#database.query<{ md5: string }>(
      "SELECT md5(convert_to(details, 'UTF8')) FROM asfrec_recordings WHERE node = $1 AND path = ANY($2)",
      [node, rows.map(({ path }) => path)],
    );
    const digests = new Set(stored.map(({ md5 }) => md5));
    return rows.filter((row) => !digests.has(createHash('md5').update(detailsText(row)).digest('hex')));
  }

  put(node: string, rows: readonly Row[]): Promise<void> {
    return this.#insert(REPLACE, node, rows);
  }

  /** Another node's row, unless that node has written its own meanwhile. */
  add(node: string, row: Row): Promise<void> {
    return this.#insert(`${INSERT} DO NOTHING`, node, [row]);
  }

  async remove(node: string, paths: readonly string[]): Promise<void> {
    if (paths.length > 0)
      await this.#database.query('DELETE FROM asfrec_recordings WHERE node = $1 AND path = ANY($2)', [node, paths]);
  }

  /** Notes that files are in the archive, and returns those that have no row. */
  async noteArchived(files: readonly ArchivedFile[]): Promise<ArchivedFile[]> {
    const missing = await this.#database.query<{ url: string }>(
      `WITH f AS (SELECT * FROM unnest($1::text[], $2::text[], $3::text[], $4::float8[]) AS f (node, path, url, bytes)),
        noted AS (UPDATE asfrec_recordings r SET archive = f.url FROM f
          WHERE (r.node, r.path, r.bytes) = (f.node, f.path, f.bytes) AND r.archive IS NULL)
      SELECT url FROM f WHERE NOT EXISTS (SELECT FROM asfrec_recordings r WHERE (r.node, r.path) = (f.node, f.path))`,
      (['node', 'path', 'url', 'bytes'] as const).map((key) => files.map((file) => file[key] ?? '')),
    );
    const urls = new Set(missing.map(({ url }) => url));
    return files.filter(({ url }) => urls.has(url));
  }

  async noteUnarchived({ node = '', path, url }: ArchivedFile): Promise<void> {
    const where = 'WHERE node = $1 AND path = $2 AND archive = $3';
    await this.#database.query(
      `WITH gone AS (DELETE FROM asfrec_recordings ${where} AND NOT is_on_node),
        noted AS (INSERT INTO asfrec_unarchived VALUES ($1, $2, $3) ON CONFLICT DO NOTHING)
      UPDATE asfrec_recordings SET archive = NULL ${where} AND is_on_node`,
      [node, path, url],
    );
  }

  close(): Promise<void> {
    return this.#database.close();
  }

  /** Passes on the node's files that others have deleted from the archive, each until `forget` has returned. */
  async takeUnarchived(node: string, forget: (path: string, url: string) => Promise<void>): Promise<void> {
    const { query } = this.#database;
    for (;;) {
      const files = await query<{ path: string; url: string }>(
        `SELECT path, url FROM asfrec_unarchived WHERE node = $1 LIMIT ${UNARCHIVED_BATCH}`,
        [node],
      );
      if (files.length === 0) return;
      for (const { path, url } of files) await forget(path, url);
      await query('DELETE FROM asfrec_unarchived WHERE node = $1 AND url = ANY($2)', [
        node,
        files.map(({ url }) => url),
      ]);
    }
  }

  async #insert(statement: string, node: string, all: readonly Row[]): Promise<void> {
    const rows = all.filter(({ path }) => Buffer.byteLength(node + path) <= MAX_KEY_BYTES);
    if (rows.length > 0) await this.#database.query(statement, [node, ...COLUMNS.map(([, , of]) => rows.map(of))]);
  }

  async #rows(clauses: string, ...values: unknown[]): Promise<Row[]> {
    const rows = await this.#database.query<StoredRow>(`${SELECT} ${clauses}`, values);
    return rows.map(({ node, url, archive, details }) => ({
      ...JSON.parse(details),
      node,
      nodeUrl: url ?? undefined,
      archive: archive ?? undefined,
    }));
  }
}
