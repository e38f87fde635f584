/** What a node does in each round with the database. It owns no timer and records nothing itself. */
import { LIMITS } from '../../src/limits.js';
import type { Database } from '../database/database.js';
import { Backoff } from '../timers/backoff.js';
import { targetsOf } from './balance.js';
import type { SharedSession } from './definition.js';
import { type Beat, HEARTBEAT_MS, Heartbeat, LEASE_MS, type Report } from './heartbeat.js';
import { type Lease, Leases } from './leases.js';
import { SessionList } from './session-list.js';

/** The rest between rounds while leases are changing hands. */
const BUSY_REST_MS = 250;
const LEASES_AT_ONCE = 1000;
/** How long a giver waits for its taker to receive: with packets to lose, and with none. */
export const HANDOVER_MS = { receiving: 6000, silent: 1500 } as const;
/** A session that another node did not receive is not offered again for a while. That node may only have been slow. */
const KEEP_MS = { first: 5000, max: 600_000 } as const;
/** Loads are a heartbeat old, so an excess counts only once it has lasted longer. */
const EXCESS_MS = 1.5 * HEARTBEAT_MS;

/** `resting` is stopped or outside its schedule, and so has nothing to receive. */
export type Progress = 'receiving' | 'resting' | 'silent';

/** The shared sessions that a node records. */
export interface Holder {
  readonly sessions: ReadonlyMap<string, SharedSession>;
  /** Returns at once, and starts and stops sessions afterwards. */
  hold(sessions: Map<string, SharedSession>): void;
  progress(): Promise<Map<string, Progress>>;
}

const idOf = ({ key, replica, epoch }: Lease): string => `${key}/${replica}/${epoch}`;

export class Member {
  readonly heartbeat: Heartbeat;
  readonly list: SessionList;
  /** The latest, which is kept while the database is away. */
  beat: Beat | undefined;
  leases: readonly Lease[] = [];
  /** The config's sessions, until they are in the list and the leases have been read. */
  undeclared: readonly SharedSession[] | undefined;
  readonly #node: string;
  readonly #leases: Leases;
  readonly #holder: Holder;
  #declared: readonly SharedSession[] = [];
  #isJoined = false;
  #needsRestoring = false;
  #leadsUntilMs = 0;
  #excessSinceMs: number | undefined;
  /** When each handover was first seen. */
  #handovers = new Map<string, number>();
  /** By key: the sessions that have been taken back. */
  readonly #kept = new Map<string, { untilMs: number; backoff: Backoff }>();

  constructor(database: Database, node: string, home: string, holder: Holder) {
    this.#node = node;
    this.#holder = holder;
    this.heartbeat = new Heartbeat(database, node, home);
    this.list = new SessionList(database, node);
    this.#leases = new Leases(database.query, node);
  }

  /** It ends by this node's own clock, a heartbeat before the database would let another lead. */
  get isLeader(): boolean {
    return performance.now() < this.#leadsUntilMs;
  }

  get restMs(): number {
    return this.#isJoined && this.#handovers.size > 0 ? BUSY_REST_MS : HEARTBEAT_MS;
  }

  /** If it throws, the node holds what it held, and the next round starts from the beginning. */
  async round(report: Report): Promise<void> {
    const wasJoined = this.#isJoined;
    this.#isJoined = false;
    if (!wasJoined && (await this.heartbeat.join())) this.#needsRestoring = true;
    const sentMs = performance.now();
    const beat = await this.heartbeat.beat(report);
    this.beat = beat;
    this.#leadsUntilMs = beat.isLeader ? sentMs + LEASE_MS - HEARTBEAT_MS : 0;
    if (this.#needsRestoring) await this.#restore();
    const { undeclared } = this;
    if (undeclared) await this.list.declare(undeclared);
    if (beat.isSteady && beat.nodes.some(({ state }) => state === 'silent')) await this.heartbeat.retire();
    if (report.isLeaving) await this.#leases.openAll();
    // What it has just declared is not in the heartbeat's loads.
    const hasMoved = report.isLeaving || undeclared !== undefined || (await this.#balance(beat));
    const wasAway = !wasJoined || beat.wasAway;
    // The taker may have been unable to end a handover meanwhile, so that time does not count against it.
    if (wasAway) this.#handovers.clear();
    const isUnsettled = wasAway || this.leases.some(({ role }) => role === 'standIn');
    if (hasMoved || beat.hasNotice || isUnsettled) await this.#read(undeclared ?? []);
    if (undeclared) this.#declared = undeclared;
    if (this.undeclared === undeclared) this.undeclared = undefined;
    if (!report.isLeaving && this.leases.some(({ isOpen }) => isOpen)) await this.#leases.withdraw();
    await this.#followHandovers(report.isLeaving);
    this.#isJoined = true;
  }

  /** A database that does not know this node may have lost its sessions too. */
  async #restore(): Promise<void> {
    const added = [...this.#holder.sessions.values()].filter(({ owner }) => owner === 'api');
    if (added.length > 0) await this.list.restore(added);
    this.undeclared ??= this.#declared;
    this.#needsRestoring = false;
  }

  /** Claims or offers leases. Returns true if it may have changed any. */
  async #balance({ nodes, isSteady, fresh, overdue }: Beat): Promise<boolean> {
    const up = nodes.filter(({ state }) => state === 'up');
    const { ownLoad = 0, sharedLoad = 0 } = up.find(({ name }) => name === this.#node) ?? {};
    const targets = targetsOf(up, fresh);
    const lacking = (targets.get(this.#node) ?? 0) - sharedLoad;
    const room = Math.min(LEASES_AT_ONCE, LIMITS.daemonSessions - ownLoad - sharedLoad);
    let claimed = 0;
    if (room > 0 && fresh > 0 && lacking > 0) claimed = await this.#leases.claim(Math.min(room, lacking), false);
    if (room > claimed && overdue > 0) claimed += await this.#leases.claim(room - claimed, true);

    // While nodes come and go, a move would be wasted, and would add to the work of a database that may be struggling.
    const isSettled = nodes.every((node) => node.state === 'down' || (node.state === 'up' && node.isSteady));
    const isCalm = isSteady && isSettled && claimed === 0;
    const nowMs = performance.now();
    this.#excessSinceMs = isCalm && lacking < 0 ? (this.#excessSinceMs ?? nowMs) : undefined;
    if (nowMs - (this.#excessSinceMs ?? nowMs) < EXCESS_MS) return claimed > 0;
    this.#excessSinceMs = undefined;
    const kept = [...this.#kept].filter(([, { untilMs }]) => untilMs > nowMs).map(([key]) => key);
    const takers = up.filter((node) => node.sharedLoad < (targets.get(node.name) ?? 0)).map(({ name }) => name);
    await this.#leases.offer(Math.min(-lacking, LEASES_AT_ONCE), takers, kept);
    return true;
  }

  async #read(declared: readonly SharedSession[]): Promise<void> {
    const known = [...this.#holder.sessions.values(), ...declared];
    const definitions = new Map(known.map(({ digest, definition }) => [digest, definition]));
    const rows = await this.#leases.read(
      known.map(({ key }) => key),
      [...definitions.keys()],
    );
    const sessions = new Map<string, SharedSession>();
    this.leases = rows.map(({ replica, epoch, role, isOpen, definition, ...session }) => {
      sessions.set(session.key, { ...session, definition: definition ?? definitions.get(session.digest) ?? '' });
      return { key: session.key, replica, epoch, role, isOpen };
    });
    for (const key of this.#kept.keys()) if (!sessions.has(key)) this.#kept.delete(key);
    this.#holder.hold(sessions);
  }

  /** A taker ends a handover once it receives. If it never does, a giver that receives takes the session back. */
  async #followHandovers(isLeaving: boolean): Promise<void> {
    const nowMs = performance.now();
    const moving = this.leases.filter(({ role }) => role === 'taker' || role === 'giver');
    this.#handovers = new Map(moving.map((lease) => [idOf(lease), this.#handovers.get(idOf(lease)) ?? nowMs]));
    if (moving.length === 0) return;
    const progress = await this.#holder.progress();
    const [done, failed]: [Lease[], Lease[]] = [[], []];
    for (const lease of moving) {
      const waitedMs = nowMs - (this.#handovers.get(idOf(lease)) ?? nowMs);
      const own = progress.get(lease.key) ?? 'silent';
      if (lease.role === 'taker') {
        // The giver decides first, unless it is dead.
        if (own !== 'silent' || waitedMs > 2 * HANDOVER_MS.receiving) done.push(lease);
      } else if (own !== 'receiving') {
        if (waitedMs > HANDOVER_MS.silent) done.push(lease);
      } else if (waitedMs > HANDOVER_MS.receiving) (isLeaving ? done : failed).push(lease);
    }
    for (const { key } of failed) {
      const backoff = this.#kept.get(key)?.backoff ?? new Backoff(KEEP_MS.first, KEEP_MS.max);
      this.#kept.set(key, { untilMs: nowMs + backoff.next(), backoff });
    }
    await this.#leases.complete(done);
    await this.#leases.takeBack(failed);
  }
}
