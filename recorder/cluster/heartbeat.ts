/** A node's row: its claim to its name, and the heartbeat that keeps its leases. All times are the database's. */
import { randomUUID } from 'node:crypto';
import { AsfrecError } from '../../src/errors.js';
import type { Database } from '../database/database.js';
import type { Load } from './balance.js';
import { PART, STEPS } from './tables.js';

export const HEARTBEAT_MS = 1000;
export const LEASE_MS = 4000;
/** A node that was away for longer cannot tell whether the others were silent or the database was. */
const STEADY_GAP_MS = 2500;
/** A lease that the nodes with room have left for this long goes to any node that can take it. */
const OVERDUE_MS = 2000;

export const ago = (durationMs: number): string => `(now() - interval '${durationMs} ms')`;
export const IS_ALIVE = `(NOT is_gone AND seen_at > ${ago(LEASE_MS)})`;
export const IS_OVERDUE = `(NOT is_offer AND opened_at < ${ago(OVERDUE_MS)})`;

export interface NodeRow extends Load {
  url: string | null;
  /** The leases of a `silent` node have run out, and those of one that is `down` have been opened to the others. */
  state: 'up' | 'leaving' | 'silent' | 'down';
  isLeader: boolean;
  isSteady: boolean;
  silentMs: number;
}

export interface Beat {
  nodes: NodeRow[];
  /** It has been in touch for a whole lease, and so the others have had their chance too. */
  isSteady: boolean;
  /** Its last heartbeat was long enough ago for it to have missed notices. */
  wasAway: boolean;
  isLeader: boolean;
  hasNotice: boolean;
  /** Counts of open leases. */
  fresh: number;
  overdue: number;
}

export interface Report {
  url: string | undefined;
  ownLoad: number;
  isLeaving: boolean;
}

const NODES = `SELECT name, url, own_load AS "ownLoad", shared_load AS "sharedLoad",
  CASE WHEN is_gone THEN 'down' WHEN NOT ${IS_ALIVE} THEN 'silent' WHEN is_leaving THEN 'leaving' ELSE 'up' END AS state,
  name IN (SELECT node FROM asfrec_leader WHERE node IS NOT NULL AND expires_at > now()) AS "isLeader",
  steady_since < ${ago(LEASE_MS)} AS "isSteady",
  greatest(0, round(1000 * extract(epoch FROM now() - seen_at))) AS "silentMs"
  FROM asfrec_nodes ORDER BY name`;

export class Heartbeat {
  readonly #database: Database;
  readonly #node: string;
  readonly #home: string;
  readonly #instance = randomUUID();
  hasJoined = false;

  constructor(database: Database, node: string, home: string) {
    this.#database = database;
    this.#node = node;
    this.#home = home;
  }

  /** A daemon that restarts in its directory need not wait for its old lease. Returns true if the name is new. */
  async join(): Promise<boolean> {
    await this.#database.migrate(PART, STEPS);
    const [row] = await this.#database.query<{ isNew: boolean }>(
      `INSERT INTO asfrec_nodes AS n (name, instance, home) VALUES ($1, $2, $3)
       ON CONFLICT (name) DO UPDATE SET instance = $2, home = $3, seen_at = now(), steady_since = now()
       WHERE n.instance = $2 OR (n.home = $3 AND $4) OR n.is_gone
         OR greatest(n.seen_at, pg_postmaster_start_time()) < ${ago(LEASE_MS)}
       RETURNING NOT EXISTS (SELECT FROM asfrec_nodes WHERE name = $1) AS "isNew"`,
      [this.#node, this.#instance, this.#home, !this.hasJoined],
    );
    if (!row)
      throw new AsfrecError('EXISTS', `another daemon is running as node "${this.#node}"; give each its own name`);
    this.hasJoined = true;
    return row.isNew;
  }

  /** The only query of a node while nothing changes. */
  async beat({ url, ownLoad, isLeaving }: Report): Promise<Beat> {
    const [beat] = await this.#database.query<Beat>(
      `WITH me AS (
         UPDATE asfrec_nodes SET seen_at = now(), is_gone = false, url = $3, own_load = $4, is_leaving = $5,
           steady_since = CASE WHEN is_gone OR seen_at < ${ago(STEADY_GAP_MS)} THEN now() ELSE steady_since END
         WHERE name = $1 AND instance = $2 RETURNING steady_since
       ), notices AS (
         DELETE FROM asfrec_notices WHERE node = $1 AND EXISTS (SELECT FROM me) RETURNING 1
       ), leader AS (
         UPDATE asfrec_leader SET node = $1, expires_at = now() + interval '${LEASE_MS} ms'
         WHERE (node = $1 OR expires_at < now()) AND NOT $5 AND EXISTS (SELECT FROM me) RETURNING 1
       )
       SELECT steady_since < ${ago(LEASE_MS)} AS "isSteady", steady_since = now() AS "wasAway",
         EXISTS (SELECT FROM leader) AS "isLeader",
         EXISTS (SELECT FROM notices) AS "hasNotice", (SELECT json_agg(n) FROM (${NODES}) n) AS nodes, fresh, overdue
       FROM me, (
         SELECT count(*) FILTER (WHERE NOT ${IS_OVERDUE})::int AS fresh, count(*) FILTER (WHERE ${IS_OVERDUE})::int AS overdue
         FROM asfrec_leases -- A range, so that the planner takes the index even with no statistics.
         WHERE opened_at > '-infinity' AND opened_at < 'infinity'
       ) open`,
      [this.#node, this.#instance, url, ownLoad, isLeaving],
    );
    if (!beat) throw new AsfrecError('BUSY', `node "${this.#node}" has been removed, or another daemon has its name`);
    // A statement does not see its own writes.
    const state = isLeaving ? 'leaving' : 'up';
    const own = { url: url ?? null, ownLoad, state, isLeader: beat.isLeader, silentMs: 0 } as const;
    return { ...beat, nodes: beat.nodes.map((node) => (node.name === this.#node ? { ...node, ...own } : node)) };
  }

  /** Opens the leases of the nodes that have fallen silent. With `isLeaving`, this node's go the same way. */
  async retire(isLeaving = false): Promise<void> {
    await this.#database.query(
      `WITH gone AS (
         UPDATE asfrec_nodes SET is_gone = true, shared_load = 0 WHERE name IN (
           SELECT name FROM asfrec_nodes WHERE NOT is_gone AND CASE WHEN $2 THEN instance = $1 ELSE NOT ${IS_ALIVE} END
           FOR UPDATE SKIP LOCKED
         ) RETURNING name
       ), leader AS (
         UPDATE asfrec_leader SET expires_at = '-infinity' WHERE node IN (SELECT name FROM gone)
       )
       UPDATE asfrec_leases SET opened_at = coalesce(opened_at, now()), is_offer = false
       WHERE node = ANY (ARRAY(SELECT name FROM gone))`,
      [this.#instance, isLeaving],
    );
  }
}
