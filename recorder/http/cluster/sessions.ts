/** Every node's sessions, through any node. The database says who has what, and each node says how it is going. */
import { groupBy } from '../../../src/collections.js';
import { AsfrecError } from '../../../src/errors.js';
import { shortened } from '../../../src/text.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { ListedSession } from '../../cluster/session-list.js';
import { isMovable } from '../../config/cluster.js';
import { sessionKey } from '../../config/names.js';
import type { ServerContext } from '../../daemon/server-context.js';
import type { SessionStatus } from '../../daemon/status.js';
import { NO_TOTALS } from '../../input/totals.js';

/** A node that is frozen must not hold up an answer for long. */
const PEER_TIMEOUT_MS = { GET: 2000, POST: 5000, DELETE: 5000 } as const;

export interface ClusterSessionStatus extends SessionStatus {
  owner: string;
  /** The node whose figures these are. */
  node: string | null;
  /** All that have the session. */
  nodes: string[];
  replicas: number;
}

type Daemon = NonNullable<ServerContext['daemon']>;
type Action = 'start' | 'stop' | 'remove';

export class ClusterSessions {
  readonly #context: ServerContext;
  readonly #daemon: Daemon;
  readonly #cluster: Cluster;

  constructor(context: ServerContext, daemon: Daemon, cluster: Cluster) {
    this.#context = context;
    this.#daemon = daemon;
    this.#cluster = cluster;
  }

  /** Without the database, it is what the nodes that were last known say. */
  async status(name: string | undefined, isLocal: boolean): Promise<ClusterSessionStatus[]> {
    if (isLocal) return this.#localStatus(name);
    const listed = await this.#cluster.withList((list) => list.list(name)).catch(() => undefined);
    const { node: self, nodes } = this.#cluster;
    const peers = nodes
      .filter((node) => node.name !== self && node.state !== 'down')
      .map((node) => node.name)
      .filter((node) => name === undefined || !listed || listed.some((session) => session.nodes.includes(node)));
    const failures = new Map<string, string>();
    const answers = await Promise.all([
      this.#localStatus(name).catch(() => []),
      ...peers.map((node) =>
        this.#peerStatus(node, name).catch((error: Error) => {
          failures.set(node, error.message);
          return [];
        }),
      ),
    ]);
    const reports = groupBy(answers.flat(), (status) => sessionKey(status.name));
    const entries = groupBy(listed ?? [], ({ key }) => key);
    const all = [...new Set([...entries.keys(), ...reports.keys()])].flatMap((key) =>
      merge(entries.get(key) ?? [], reports.get(key) ?? [], (node) =>
        node === self || peers.includes(node) ? failures.get(node) : `node "${node}" is down`,
      ),
    );
    if (name !== undefined && all.length === 0) throw missing(name);
    return all;
  }

  /** Returns the session's name. A unicast port is opened on this node, which needs no database. */
  async add(request: unknown): Promise<string> {
    const { apiSessions, sessions } = this.#daemon;
    const spec = await apiSessions.specOf(request);
    const taken = new AsfrecError('EXISTS', `there is already a session "${spec.name}"`);
    if (sessions.isTaken(spec.name)) throw taken;
    if (isMovable(spec)) await this.#cluster.add(spec, request as object);
    else {
      if ((await this.#cluster.withList((list) => list.list(spec.name)).catch(() => [])).length > 0) throw taken;
      await apiSessions.add(request);
      if (this.#cluster.isConnected) await this.#cluster.sync();
    }
    return spec.name;
  }

  async change(name: string, action: Action, isLocal: boolean): Promise<void> {
    const cluster = this.#cluster;
    const isOwn = (this.#daemon.sessions.ownerOf(name) ?? 'cluster') !== 'cluster';
    if (isOwn) {
      await this.#daemon.apiSessions.change(name, action);
      if (action === 'remove' && cluster.isConnected) await cluster.sync();
      if (isLocal || !cluster.isConnected) return;
    }
    const listed = await cluster.withList((list) => list.list(name));
    const chosen = listed.filter(({ isShared }) => isShared || !isLocal);
    if (chosen.length === 0 && !isOwn) throw missing(name);
    for (const { key, isShared, nodes } of chosen) {
      const peers = nodes.filter((node) => node !== cluster.node);
      if (isShared) {
        await cluster.withList((list) => list.set(key, action));
        // A node that misses this call finds the change at its next heartbeat.
        await Promise.allSettled([cluster.sync(), ...peers.map((node) => this.#ask(node, 'POST', 'cluster/sync'))]);
      } else {
        const path = `sessions/${encodeURIComponent(name)}${action === 'remove' ? '' : `/${action}`}`;
        for (const node of peers) await this.#ask(node, action === 'remove' ? 'DELETE' : 'POST', path);
      }
    }
  }

  async #localStatus(name: string | undefined): Promise<ClusterSessionStatus[]> {
    const { node, held } = this.#cluster;
    return (await this.#daemon.sessions.status(name)).map((status) => {
      const { owner = status.owner, replicas = 1 } =
        (status.owner === 'cluster' && held.get(sessionKey(status.name))) || {};
      return { ...status, owner, node, nodes: [node], replicas };
    });
  }

  async #peerStatus(node: string, name: string | undefined): Promise<ClusterSessionStatus[]> {
    const answer = await this.#ask(
      node,
      'GET',
      name === undefined ? 'sessions' : `sessions/${encodeURIComponent(name)}`,
    );
    const found = name === undefined ? (answer as { sessions?: unknown } | undefined)?.sessions : [answer];
    return Array.isArray(found) ? found.filter((status) => status?.node === node) : [];
  }

  /** Returns undefined if the node has no such session, or nothing to say. */
  async #ask(node: string, method: keyof typeof PEER_TIMEOUT_MS, path: string): Promise<unknown> {
    const { url, state } = this.#cluster.nodes.find(({ name }) => name === node) ?? {};
    const failure = (cause: string): AsfrecError => new AsfrecError('BUSY', `node "${node}" ${cause}`);
    if (state === 'down') throw failure('is down');
    if (!url) throw failure('has no "http", so its sessions cannot be seen from here');
    const { token } = this.#context.access;
    const silence = (): Promise<never> => Promise.reject(failure(`does not answer at ${url}`));
    const response = await fetch(`${url}/api/${path}?local`, {
      method,
      headers: token === undefined ? {} : { Authorization: `Basic ${Buffer.from(`:${token}`).toString('base64')}` },
      redirect: 'error',
      signal: AbortSignal.timeout(PEER_TIMEOUT_MS[method]),
    }).catch(silence);
    if (response.status === 200) return response.json().catch(silence);
    await response.body?.cancel();
    if (response.ok || response.status === 404) return undefined;
    throw failure(response.status === 401 ? 'has another token' : `answers with status ${response.status}`);
  }
}

function missing(name: string): AsfrecError {
  return new AsfrecError('NOTHING', `there is no session "${shortened(name)}"`);
}

/** One entry for a name, with the figures of the copy that is doing best. */
function merge(
  entries: ListedSession[],
  reports: ClusterSessionStatus[],
  failureOf: (node: string) => string | undefined,
): ClusterSessionStatus[] {
  const [entry] = entries;
  const holders = entries.flatMap(({ nodes }) => nodes);
  const rank = ({ state, node }: ClusterSessionStatus): number =>
    2 * Number(state === 'recording') + Number(holders.includes(node ?? ''));
  const [best] = reports.toSorted((a, b) => rank(b) - rank(a));
  if (best) return [{ ...best, nodes: reports.flatMap(({ nodes }) => nodes).sort() }];
  if (!entry) return [];
  const { name, source, owner, replicas, isStopped } = entry;
  const error = isStopped ? null : (holders.map(failureOf).find(Boolean) ?? null);
  const state = isStopped ? 'stopped' : error ? 'failed' : 'starting';
  const unknown = { silence: null, lastPacketAt: null, startsAt: null, file: null, queuedBytes: 0, ...NO_TOTALS };
  const place = { node: holders[0] ?? null, nodes: holders, replicas };
  return [{ name, source, state, error, ...unknown, sources: [], owner, ...place }];
}
