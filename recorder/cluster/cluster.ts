/** This daemon as a node of a cluster. It is loaded only if the config has the key. */
import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { AsfrecError, isError } from '../../src/errors.js';
import { counted } from '../../src/text.js';
import type { ClusterConfig } from '../config/cluster.js';
import type { SessionSettings, SessionSpec } from '../config/schema.js';
import { Database, databaseFault } from '../database/database.js';
import type { Logger } from '../logger.js';
import { wait } from '../timers/clock.js';
import { type SharedSession, sharedFromConfig, sharedFromRequest } from './definition.js';
import type { NodeRow } from './heartbeat.js';
import { Holdings, type LocalSessions } from './holdings.js';
import { Member } from './member.js';
import type { OwnSession, SessionList } from './session-list.js';

/** If the database has not said by then who records a config's sessions, this node does. */
const ANSWER_MS = 1000;
/** How long a node that is stopping waits for its leases to be claimed, and for all of the handover. */
const LEAVE_MS = { claim: 4000, all: 12_000 } as const;
const LEAVING_REST_MS = 200;

export interface ClusterContext {
  directory: string;
  sessions: LocalSessions;
  log: Logger;
  /** The database has turned out to have another daemon of this name. */
  onRefusal(error: Error): void;
}

export class Cluster {
  readonly node: string;
  url: string | undefined;
  readonly #context: ClusterContext;
  readonly #database: Database;
  readonly #holdings: Holdings;
  readonly #member: Member;
  readonly #limit = pLimit(1);
  readonly #stop = new AbortController();
  #lastRound: Promise<void> = Promise.resolve();
  #loop: Promise<void> | undefined;
  #fault: string | undefined = "the cluster's database has not answered yet";
  #refusal: Error | undefined;
  #configured = new Set<string>();
  #published: readonly OwnSession[] | undefined;

  private constructor({ node, database }: ClusterConfig, context: ClusterContext, holdings: Holdings) {
    this.node = node;
    this.#context = context;
    this.#holdings = holdings;
    this.#database = new Database(database);
    this.#member = new Member(this.#database, node, holdings.home, holdings);
  }

  /** Nothing is recorded or asked of the database until `configure`. */
  static async open(config: ClusterConfig, context: ClusterContext): Promise<Cluster> {
    const holdings = new Holdings(context.directory, context.sessions, context.log);
    await holdings.load();
    return new Cluster(config, context, holdings);
  }

  /** True on at most one node at a time. Long work should look again before each step. */
  get isLeader(): boolean {
    return !this.#stop.signal.aborted && this.#member.isLeader;
  }

  get isConnected(): boolean {
    return this.#fault === undefined;
  }

  /** As of the last heartbeat that the database answered. */
  get nodes(): readonly NodeRow[] {
    return this.#member.beat?.nodes ?? [];
  }

  /** The shared sessions on this node, by key. */
  get held(): ReadonlyMap<string, SharedSession> {
    return this.#holdings.sessions;
  }

  /** Replicas that no node can take. */
  get unplaced(): number {
    return this.#member.beat?.overdue ?? 0;
  }

  get faults(): string[] {
    const unplaced = `the cluster has no node for ${counted(this.unplaced, 'replica')}; add a node, or lower "replicas"`;
    return [this.#fault ?? (this.unplaced > 0 ? unplaced : []), this.#holdings.faults].flat();
  }

  /** Shares the config's sessions that can move. Throws only at the start, if the node's name is taken. */
  async configure(specs: readonly SessionSpec[], defaults: SessionSettings): Promise<void> {
    const sessions = specs.map((spec) => sharedFromConfig(spec, defaults));
    const isFirst = !this.#loop;
    this.#holdings.defaults = defaults;
    this.#member.undeclared = sessions;
    this.#loop ??= this.#run();
    await Promise.race([this.#round(), sleep(ANSWER_MS, undefined, { ref: false })]);
    if (isFirst && this.#refusal) throw this.#refusal;
    if (this.#member.undeclared) {
      const held = new Map(this.held);
      for (const session of sessions.filter(({ digest }) => !this.#configured.has(digest)))
        held.set(session.key, { ...session, isStopped: held.get(session.key)?.isStopped ?? false });
      this.#holdings.hold(held);
    }
    this.#configured = new Set(sessions.map(({ digest }) => digest));
    await this.#holdings.applied;
  }

  /** Returns when this node records what the database says that it should, or has failed to ask. */
  async sync(): Promise<void> {
    await this.#round();
    await this.#holdings.applied;
  }

  async add(spec: SessionSpec, request: object): Promise<void> {
    await this.withList((list) => list.add(sharedFromRequest(spec, request)));
    await this.sync();
  }

  /** Fails at once while the database is known to be away. */
  async withList<T>(work: (list: SessionList) => Promise<T>): Promise<T> {
    if (this.#fault) throw new AsfrecError('BUSY', this.#fault);
    return work(this.#member.list).catch((error: unknown) => {
      throw error instanceof AsfrecError ? error : new AsfrecError('BUSY', describe(error));
    });
  }

  /** Returns once other nodes receive this node's sessions, or cannot be waited for. */
  async leave(): Promise<void> {
    this.#stop.abort();
    await this.#loop;
    await this.#lastRound;
    const startMs = performance.now();
    while (this.isConnected) {
      await this.#round();
      if (!this.#isNeeded(performance.now() - startMs)) break;
      await sleep(LEAVING_REST_MS);
    }
    if (this.isConnected) await this.#member.heartbeat.retire(true).catch(() => {});
    this.#fault = 'this node is stopping';
    this.#refusal ??= new Error(this.#fault);
    await this.#lastRound;
    await Promise.all([this.#holdings.applied, this.#database.close()]);
  }

  #isNeeded(waitedMs: number): boolean {
    if (waitedMs > LEAVE_MS.all || !this.nodes.some(({ state }) => state === 'up')) return false;
    return this.#member.leases.some(({ role, isOpen }) => role === 'giver' || (isOpen && waitedMs < LEAVE_MS.claim));
  }

  async #run(): Promise<void> {
    const { signal } = this.#stop;
    for (await wait(ANSWER_MS, signal); !signal.aborted; await wait(this.#member.restMs, signal)) {
      await this.#round();
      if (this.#holdings.faults.length > 0) this.#holdings.hold(this.#holdings.sessions);
    }
  }

  /** Callers that come during a round share the next one. */
  #round(): Promise<void> {
    if (this.#limit.pendingCount === 0) this.#lastRound = this.#limit(() => this.#tryRound());
    return this.#lastRound;
  }

  async #tryRound(): Promise<void> {
    if (this.#refusal) return;
    const { sessions, log, onRefusal } = this.#context;
    const { own } = sessions;
    try {
      await this.#member.round({ url: this.url, ownLoad: own.length, isLeaving: this.#stop.signal.aborted });
      if (own !== this.#published) await this.#member.list.publish(own);
      this.#published = own;
      if (this.#fault) log.info({ node: this.node }, 'joined the cluster');
      this.#fault = undefined;
    } catch (error) {
      this.#published = undefined;
      const fault = describe(error);
      if (isError(error, 'EXISTS') && !this.#member.heartbeat.hasJoined) {
        this.#refusal = error;
        onRefusal(error);
      } else if (fault !== this.#fault) log.error(`${fault}; recording goes on`);
      this.#fault = fault;
    }
  }
}

function describe(error: unknown): string {
  return error instanceof AsfrecError ? error.message : `the cluster's database fails: ${databaseFault(error)}`;
}
