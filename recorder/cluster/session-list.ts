/** The one list of sessions that the nodes share. */
import { AsfrecError } from '../../src/errors.js';
import { shortened } from '../../src/text.js';
import { sessionKey } from '../config/names.js';
import type { Database, Query } from '../database/database.js';
import type { SharedSession } from './definition.js';
import { IS_ALIVE } from './heartbeat.js';

/** Changes to the list are made one at a time, since two configs may list the same sessions in any order. */
const LIST_LOCK = 0x6173_6673;
/** Keeps each statement well inside its timeout. */
const ROWS_AT_ONCE = 1000;
export const MAX_SHARED_SESSIONS = 200_000;

/** A session that cannot move. */
export interface OwnSession {
  name: string;
  source: string;
  owner: string;
}

export interface ListedSession extends OwnSession {
  key: string;
  isShared: boolean;
  isStopped: boolean;
  replicas: number;
  /** Those that have it, or had it last. */
  nodes: string[];
}

export class SessionList {
  readonly #database: Database;
  readonly #node: string;

  constructor(database: Database, node: string) {
    this.#database = database;
    this.#node = node;
  }

  /** All sessions, or those of one name. A name is listed once for each node that has a port of its own under it. */
  list(name?: string): Promise<ListedSession[]> {
    return this.#database.query(
      `SELECT key, name, source, owner, true AS "isShared", is_stopped AS "isStopped", replicas,
         ARRAY(SELECT node FROM asfrec_leases WHERE key = s.key AND node IS NOT NULL ORDER BY replica) AS nodes
       FROM asfrec_sessions s WHERE $1::text IS NULL OR key = $1
       UNION ALL SELECT key, name, source, owner, false, false, 1, ARRAY[node]
       FROM asfrec_own_sessions WHERE $1::text IS NULL OR key = $1
       ORDER BY key`,
      [name === undefined ? null : sessionKey(name).replaceAll('\0', '?')],
    );
  }

  /** Makes `sessions` what this node's config lists. One that is stopped stays so. */
  declare(sessions: readonly SharedSession[]): Promise<void> {
    return this.#change(async (query) => {
      await this.#put(query, sessions, true);
      await keepDeclared(
        query,
        this.#node,
        sessions.map(({ key }) => key),
      );
    });
  }

  add(session: SharedSession): Promise<void> {
    return this.#change(async (query) => {
      const [found] = await query<{ isTaken: boolean; count: number }>(
        `SELECT EXISTS (SELECT FROM asfrec_sessions WHERE key = $1 UNION SELECT FROM asfrec_own_sessions WHERE key = $1)
           AS "isTaken", (SELECT count(*)::int FROM asfrec_sessions) AS count`,
        [session.key],
      );
      if (found?.isTaken) throw new AsfrecError('EXISTS', `there is already a session "${session.name}"`);
      if ((found?.count ?? 0) >= MAX_SHARED_SESSIONS)
        throw new AsfrecError('LIMIT', `the cluster has its limit of ${MAX_SHARED_SESSIONS} sessions`);
      await this.#put(query, [session], false);
    });
  }

  /** Adds those that are missing, as when the database has been made anew. */
  restore(sessions: readonly SharedSession[]): Promise<void> {
    return this.#change((query) => this.#put(query, sessions, false));
  }

  async set(key: string, action: 'start' | 'stop' | 'remove'): Promise<void> {
    await this.#change((query) =>
      action === 'remove'
        ? query('DELETE FROM asfrec_sessions WHERE key = $1', [key])
        : query('UPDATE asfrec_sessions SET is_stopped = $2 WHERE key = $1', [key, action === 'stop']),
    );
  }

  publish(sessions: readonly OwnSession[]): Promise<void> {
    const rows = JSON.stringify(sessions.map((session) => ({ ...session, key: sessionKey(session.name) })));
    return this.#database.transaction(async (query) => {
      await query('DELETE FROM asfrec_own_sessions WHERE node = $1', [this.#node]);
      await query(
        `INSERT INTO asfrec_own_sessions SELECT key, $1, name, source, owner
         FROM json_to_recordset($2) AS given (key text, name text, source text, owner text)`,
        [this.#node, rows],
      );
    });
  }

  /** Removes a node that is down, with the sessions that were only its own or only in its config. */
  forget(node: string): Promise<void> {
    return this.#change(async (query) => {
      const [row] = await query<{ isUp: boolean }>(
        `DELETE FROM asfrec_nodes WHERE name = $1 RETURNING ${IS_ALIVE} OR NOT is_gone AS "isUp"`,
        [node.replaceAll('\0', '?')],
      );
      if (!row) throw new AsfrecError('NOTHING', `there is no node "${shortened(node)}"`);
      if (row.isUp) throw new AsfrecError('EXISTS', `node "${node}" is running; stop it first`);
      await keepDeclared(query, node, []);
      await query('DELETE FROM asfrec_own_sessions WHERE node = $1', [node]);
      await query('DELETE FROM asfrec_notices WHERE node = $1', [node]);
    });
  }

  #change<T>(work: (query: Query) => Promise<T>): Promise<T> {
    return this.#database.transaction(async (query) => {
      await query('SELECT pg_advisory_xact_lock($1)', [LIST_LOCK]);
      return work(query);
    });
  }

  /** A new session starts on this node, which may be recording it already. A handover can then move it with no gap. */
  async #put(query: Query, sessions: readonly SharedSession[], replaces: boolean): Promise<void> {
    for (let first = 0; first < sessions.length; first += ROWS_AT_ONCE)
      await query(
        `WITH put AS (
           INSERT INTO asfrec_sessions AS s SELECT * FROM json_to_recordset($2) AS given (key text, name text,
             source text, owner text, replicas int, "isStopped" boolean, digest text, definition text)
           ON CONFLICT (key) DO UPDATE SET name = excluded.name, source = excluded.source, owner = excluded.owner,
             replicas = excluded.replicas, digest = excluded.digest, definition = excluded.definition
           WHERE $3 AND (s.digest, s.replicas) <> (excluded.digest, excluded.replicas)
           RETURNING key, replicas
         ), surplus AS (
           DELETE FROM asfrec_leases l USING put WHERE l.key = put.key AND replica >= replicas
         )
         INSERT INTO asfrec_leases (key, replica, node, opened_at)
         SELECT key, replica, CASE WHEN replica = 0 THEN $1 END, CASE WHEN replica > 0 THEN now() END
         FROM put, generate_series(0, replicas - 1) AS replica ON CONFLICT DO NOTHING`,
        [this.#node, JSON.stringify(sessions.slice(first, first + ROWS_AT_ONCE)), replaces],
      );
  }
}

/** A session goes when the last config that listed it no longer does. */
async function keepDeclared(query: Query, node: string, keys: string[]): Promise<void> {
  await query(
    `WITH dropped AS (
       DELETE FROM asfrec_declarations WHERE node = $1 AND key NOT IN (SELECT unnest($2::text[])) RETURNING key
     )
     DELETE FROM asfrec_sessions s WHERE key = ANY (ARRAY(SELECT key FROM dropped))
       AND NOT EXISTS (SELECT FROM asfrec_declarations WHERE key = s.key AND node <> $1)`,
    [node, keys],
  );
  await query('INSERT INTO asfrec_declarations SELECT unnest($2::text[]), $1 ON CONFLICT DO NOTHING', [node, keys]);
}
