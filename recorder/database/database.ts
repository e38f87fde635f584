/** The cluster's PostgreSQL: a pool whose calls fail rather than hang, and the migrations of its tables. */
import pg from 'pg';
import { AsfrecError, messageOf } from '../../src/errors.js';

/** A server that is cut off sends nothing at all, so only a timeout shows it. */
const TIMEOUT_MS = 3000;
const MAX_CONNECTIONS = 3;
/** Any number that no other program locks. */
const MIGRATION_LOCK = 0x6173_6672;

export type Query = <Row>(text: string, values?: unknown[]) => Promise<Row[]>;

/** The cause alone: the rest of a server's error may quote a row, and with it a secret. */
export function databaseFault(error: unknown): string {
  return messageOf(error instanceof AggregateError ? error.errors[0] : error);
}

export class Database {
  readonly #pool: pg.Pool;

  constructor(url: string, timeoutMs: number = TIMEOUT_MS) {
    this.#pool = new pg.Pool({
      connectionString: url,
      application_name: 'asfrec',
      // Compiling one of these statements takes longer than running it.
      options: '-c jit=off',
      max: MAX_CONNECTIONS,
      // Closing a connection to a server that is cut off must not keep the process alive.
      allowExitOnIdle: true,
      connectionTimeoutMillis: timeoutMs,
      query_timeout: timeoutMs,
      statement_timeout: timeoutMs,
      // A node that freezes in a transaction must not keep its locks.
      idle_in_transaction_session_timeout: timeoutMs,
    });
    // A connection that breaks leaves the pool, and the next call reports the trouble.
    this.#pool.on('error', () => {});
    this.#pool.on('connect', (client) => client.on('error', () => {}));
  }

  readonly query: Query = async (text, values) => (await this.#pool.query(text, values)).rows;

  async transaction<T>(work: (query: Query) => Promise<T>): Promise<T> {
    const client = await this.#pool.connect();
    try {
      await client.query('BEGIN');
      const result = await work(async (text, values) => (await client.query(text, values)).rows);
      await client.query('COMMIT');
      client.release();
      return result;
    } catch (error) {
      // Closing the connection rolls back, and needs no answer from the server.
      client.release(true);
      throw error;
    }
  }

  /** Brings a part's tables up to date. Step N makes version N + 1, and a released step never changes. */
  migrate(part: string, steps: readonly string[]): Promise<void> {
    return this.transaction(async (query) => {
      await query('SELECT pg_advisory_xact_lock($1)', [MIGRATION_LOCK]);
      await query('CREATE TABLE IF NOT EXISTS asfrec_versions (part text PRIMARY KEY, version integer NOT NULL)');
      const [{ version = 0 } = {}] = await query<{ version: number }>(
        'SELECT version FROM asfrec_versions WHERE part = $1',
        [part],
      );
      if (version > steps.length)
        throw new AsfrecError(
          'UNSUPPORTED',
          `the database's ${part} has version ${version}, which needs a newer asfrec`,
        );
      for (const step of steps.slice(version)) await query(step);
      await query('INSERT INTO asfrec_versions VALUES ($1, $2) ON CONFLICT (part) DO UPDATE SET version = $2', [
        part,
        steps.length,
      ]);
    });
  }

  close(): Promise<void> {
    let timer: NodeJS.Timeout;
    const timeout = new Promise<void>((resolve) => {
      timer = setTimeout(resolve, TIMEOUT_MS);
    });
    return Promise.race([this.#pool.end(), timeout]).finally(() => clearTimeout(timer));
  }
}
