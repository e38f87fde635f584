/** One node's reads and writes of the leases. Each is one statement, however many leases it touches. */
import type { Query } from '../database/database.js';
import type { SharedSession } from './definition.js';
import { ago, IS_ALIVE, IS_OVERDUE } from './heartbeat.js';

/** How long an offer stands. */
const OFFER_MS = 3000;

export interface Lease {
  key: string;
  replica: number;
  epoch: number;
  /**
   * In a handover both the `giver` and the `taker` record. A `standIn` has no lease, and goes on with a session
   * only because no living node has it.
   */
  role: 'holder' | 'taker' | 'giver' | 'standIn';
  isOpen: boolean;
}

/** The definition is left out if the node has it already. */
export type LeaseRow = Lease & Omit<SharedSession, 'definition'> & { definition: string | null };

/** The epoch keeps a node that has slept from acting on a lease that has moved on. */
const GIVEN = `FROM json_to_recordset($2) AS given (key text, replica int, epoch int)
  WHERE (l.key, l.replica, l.epoch) = (given.key, given.replica, given.epoch)`;
/** By the key alone, since a planner with no statistics would go through all of the node's leases for each. */
const LACKS_SESSION = 'array_position(ARRAY(SELECT node FROM asfrec_leases WHERE key = l.key), $1::text) IS NULL';
/** Nobody would open a lease again if a node took it after being given up for dead, and then died. */
const IS_PRESENT = 'EXISTS (SELECT FROM asfrec_nodes WHERE name = $1 AND NOT is_gone)';

export class Leases {
  readonly #query: Query;
  readonly #node: string;

  constructor(query: Query, node: string) {
    this.#query = query;
    this.#node = node;
  }

  /** `keys` are the sessions that it would stand in for, and `digests` the definitions that it has. */
  read(keys: string[], digests: string[]): Promise<LeaseRow[]> {
    return this.#query(
      `WITH mine AS (
         SELECT key, replica, epoch, node = $1 AND opened_at IS NOT NULL AS is_open,
           CASE WHEN giver = $1 THEN 'giver' WHEN giver IS NULL THEN 'holder' ELSE 'taker' END AS role
         FROM asfrec_leases WHERE node = $1 OR giver = $1
       ), uncovered AS (
         SELECT key, 0, 0, false, 'standIn' FROM (SELECT unnest($2::text[]) AS key EXCEPT SELECT key FROM mine) rest
         WHERE NOT EXISTS (
           SELECT FROM asfrec_leases l JOIN asfrec_nodes ON name = node
           WHERE l.key = rest.key AND giver IS NULL AND ${IS_ALIVE} OFFSET 0
         )
       ), counted AS (
         UPDATE asfrec_nodes SET shared_load = (SELECT count(*) FROM mine WHERE role <> 'giver' AND NOT is_open)
         WHERE name = $1
       )
       SELECT l.key, replica, epoch, role, is_open AS "isOpen", name, source, owner, replicas, is_stopped AS "isStopped",
         digest, CASE WHEN digest IN (SELECT unnest($3::text[])) THEN NULL ELSE definition END AS definition
       FROM (TABLE mine UNION ALL TABLE uncovered) l, LATERAL (SELECT * FROM asfrec_sessions WHERE key = l.key OFFSET 0) s`,
      [this.#node, keys, digests],
    );
  }

  /** Returns how many it got. Its load changes in the same statement, so that no node sees a lease counted nowhere. */
  async claim(count: number, onlyOverdue: boolean): Promise<number> {
    const [row] = await this.#query<{ count: number }>(
      `WITH open AS (
         SELECT key, replica FROM asfrec_leases l
         WHERE opened_at IS NOT NULL AND (NOT $3 OR ${IS_OVERDUE}) AND ${LACKS_SESSION} AND ${IS_PRESENT}
           AND NOT EXISTS (SELECT FROM asfrec_own_sessions own WHERE own.key = l.key AND own.node = $1)
         ORDER BY opened_at LIMIT $2 FOR UPDATE SKIP LOCKED
       ), taken AS (
         UPDATE asfrec_leases l
         SET node = $1, giver = nullif(coalesce(giver, node), $1), epoch = epoch + 1, opened_at = NULL, is_offer = false
         FROM (SELECT DISTINCT ON (key) * FROM open) one WHERE (l.key, l.replica) = (one.key, one.replica) RETURNING 1
       )
       UPDATE asfrec_nodes SET shared_load = shared_load + (SELECT count(*) FROM taken) WHERE name = $1
       RETURNING (SELECT count(*) FROM taken)::int AS count`,
      [this.#node, count, onlyOverdue],
    );
    return row?.count ?? 0;
  }

  /** Opens leases that one of `takers` could take, other than those of the sessions in `kept`. */
  async offer(count: number, takers: string[], kept: string[]): Promise<void> {
    await this.#query(
      `WITH offered AS (
         UPDATE asfrec_leases SET opened_at = now(), is_offer = true WHERE (key, replica) IN (
           SELECT key, replica FROM asfrec_leases l
           WHERE node = $1 AND giver IS NULL AND opened_at IS NULL AND key <> ALL ($4)
             AND NOT $3::text[] <@ ARRAY(SELECT node FROM asfrec_leases WHERE key = l.key)
           LIMIT $2 FOR UPDATE SKIP LOCKED
         ) RETURNING 1
       )
       UPDATE asfrec_nodes SET shared_load = shared_load - (SELECT count(*) FROM offered) WHERE name = $1`,
      [this.#node, count, takers, kept],
    );
  }

  async openAll(): Promise<void> {
    await this.#query(
      'UPDATE asfrec_leases SET opened_at = now(), is_offer = false WHERE node = $1 AND (opened_at IS NULL OR is_offer)',
      [this.#node],
    );
  }

  /** Keeps what was opened while it was away, and the offers that nobody took. */
  async withdraw(): Promise<void> {
    await this.#query(
      `UPDATE asfrec_leases SET opened_at = NULL, is_offer = false
       WHERE node = $1 AND opened_at IS NOT NULL AND (NOT is_offer OR opened_at < ${ago(OFFER_MS)}) AND ${IS_PRESENT}`,
      [this.#node],
    );
  }

  /** Ends handovers, so that their givers let go. */
  complete(leases: readonly Lease[]): Promise<void> {
    return this.#change(`SET giver = NULL ${GIVEN} AND $1 IN (node, giver)`, leases);
  }

  takeBack(leases: readonly Lease[]): Promise<void> {
    return this.#change(
      `SET node = $1, giver = NULL, epoch = l.epoch + 1, opened_at = NULL, is_offer = false
       ${GIVEN} AND giver = $1 AND ${LACKS_SESSION} AND ${IS_PRESENT}`,
      leases,
    );
  }

  async #change(clauses: string, leases: readonly Lease[]): Promise<void> {
    if (leases.length > 0) await this.#query(`UPDATE asfrec_leases l ${clauses}`, [this.#node, JSON.stringify(leases)]);
  }
}
