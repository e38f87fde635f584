/** The database under many nodes. They run the daemon's own rounds, in one process, and record nothing. */
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { type SharedSession, sharedFromConfig } from '../../../recorder/cluster/definition.js';
import { type Holder, Member, type Progress } from '../../../recorder/cluster/member.js';
import { DEFAULT_SETTINGS } from '../../../recorder/config/schema.js';
import { Database } from '../../../recorder/database/database.js';
import { freePorts, until } from '../../../recorder/demo/harness.js';
import { startPostgres } from '../../../recorder/demo/postgres.js';
import { wait } from '../../../recorder/timers/clock.js';
import { largest, median, sum } from '../../../src/collections.js';
import { type Scenario, show, target } from '../../scenario.js';

const NODES = { long: 100, short: 10 } as const;
const SESSIONS_PER_NODE = 1000;
const STEADY_MS = 5000;
const MAX_FAILOVER_SECONDS = 10;

class SimulatedNode implements Holder {
  sessions = new Map<string, SharedSession>();
  readonly roundsMs: number[] = [];
  failures = 0;
  readonly member: Member;
  readonly #database: Database;
  readonly #stop = new AbortController();
  #loop: Promise<void> | undefined;

  constructor(url: string, index: number) {
    this.#database = new Database(url);
    this.member = new Member(this.#database, `node-${index}`, `home-${index}`, this);
    this.member.undeclared = Array.from({ length: SESSIONS_PER_NODE }, (_, i) => {
      const endpoint = { address: `239.${index}.${i >> 8}.${i & 255}`, port: 5004 };
      const source = { name: `rtp://${endpoint.address}:5004`, endpoint };
      return sharedFromConfig({ ...DEFAULT_SETTINGS, name: `s-${index}-${i}`, source }, DEFAULT_SETTINGS);
    });
  }

  hold(sessions: Map<string, SharedSession>): void {
    this.sessions = sessions;
  }

  async progress(): Promise<Map<string, Progress>> {
    return new Map([...this.sessions.keys()].map((key) => [key, 'receiving']));
  }

  async start(): Promise<void> {
    await this.#round();
    this.#loop = this.#run(this.#stop.signal);
  }

  /** It tells nobody, like a machine that has lost power. */
  async kill(): Promise<void> {
    this.#stop.abort();
    await this.#loop;
    await this.#database.close();
  }

  async #run(signal: AbortSignal): Promise<void> {
    for (await wait(this.member.restMs, signal); !signal.aborted; await wait(this.member.restMs, signal))
      await this.#round();
  }

  async #round(): Promise<void> {
    const startMs = performance.now();
    await this.member.round({ url: undefined, ownLoad: 0, isLeaving: false }).catch(() => this.failures++);
    this.roundsMs.push(performance.now() - startMs);
  }
}

/** Of the server's processes that are running. */
async function cpuMsOf(database: Database): Promise<number> {
  const processes = await database.query<{ pid: number }>('SELECT pid FROM pg_stat_activity');
  return sum(processes, ({ pid }) => {
    try {
      return Number(readFileSync(`/proc/${pid}/schedstat`, 'latin1').split(' ')[0]) / 1e6;
    } catch {
      return 0;
    }
  });
}

export const cluster: Scenario = async (_path, form) => {
  const postgres = startPostgres({ port: await freePorts(1), settings: ['max_connections=400'] });
  process.once('exit', postgres.remove);
  const database = new Database(postgres.url, 30_000);
  const nodes: SimulatedNode[] = [];
  const rows: (string | number)[][] = [];
  const measure = async (name: string, work: () => Promise<unknown>): Promise<number> => {
    for (const node of nodes) [node.roundsMs.length, node.failures] = [0, 0];
    const [startCpuMs, startMs] = [await cpuMsOf(database), performance.now()];
    await work();
    const seconds = (performance.now() - startMs) / 1000;
    const cores = ((await cpuMsOf(database)) - startCpuMs) / 1000 / seconds;
    const rounds = nodes.flatMap(({ roundsMs }) => roundsMs);
    const failures = sum(nodes, (node) => node.failures);
    rows.push([name, seconds, rounds.length / seconds, median(rounds) ?? 0, largest(rounds, Number), failures, cores]);
    return seconds;
  };
  const failOver = async (count: number): Promise<void> => {
    const dead = nodes.splice(0, count);
    await Promise.all(dead.map((node) => node.kill()));
    const orphans = new Set(dead.flatMap(({ sessions }) => [...sessions.keys()]));
    const seen = new WeakSet<object>();
    await until(() => {
      for (const { sessions } of nodes.filter((node) => !seen.has(node.sessions))) {
        seen.add(sessions);
        for (const key of sessions.keys()) orphans.delete(key);
      }
      return orphans.size === 0;
    });
  };

  try {
    await measure('All join, one by one', async () => {
      for (let index = 0; index < NODES[form]; index++)
        await nodes[nodes.push(new SimulatedNode(postgres.url, index)) - 1]?.start();
    });
    await until(() => nodes.every(({ member }) => member.beat?.isSteady));
    await measure('Nothing changes', () => sleep(STEADY_MS));
    const seconds = [
      await measure('One node dies', () => failOver(1)),
      await measure('A tenth die', () => failOver(NODES[form] / 10)),
    ];
    const [size] = await database.query<{ bytes: string }>('SELECT pg_database_size(current_database()) AS bytes');
    show(['Phase', '>Seconds', '>Rounds/s', '>Median round: ms', '>Longest: ms', '>Failed', '>Database: cores'], rows);
    show(
      ['>Nodes', '>Sessions', '>Database: MB'],
      [[NODES[form], NODES[form] * SESSIONS_PER_NODE, Number(size?.bytes) / 1e6]],
    );
    target('seconds until other nodes hold all sessions of the dead', Math.max(...seconds), '<=', MAX_FAILOVER_SECONDS);
  } finally {
    await Promise.all([...nodes.map((node) => node.kill()), database.close()]);
    process.off('exit', postgres.remove);
    postgres.remove();
  }
};
