import { isDeepStrictEqual } from 'node:util';
import pLimit from 'p-limit';
import { AsfrecError } from '../../src/errors.js';
import { LIMITS } from '../../src/limits.js';
import type { OwnSession } from '../cluster/session-list.js';
import { sessionKey } from '../config/names.js';
import type { SessionSpec } from '../config/schema.js';
import type { Thread } from '../threads.js';
import type { SessionWorker } from './session-worker.js';
import type { SessionStatus } from './status.js';

/** Who added a session. The API shows one of the cluster's by who added it there. */
export type Owner = 'config' | 'api' | 'sap' | 'cluster';

type WorkerThread = Pick<Thread<SessionWorker>, 'call'>;

interface Entry {
  spec: SessionSpec;
  owner: Owner;
  worker: WorkerThread;
  /** It was stopped through the API, and stays so through a reload. */
  isStopped: boolean;
}

/** Closing thousands of files at once would take more memory than recording them. The others record until their turn. */
const CLOSING_AT_ONCE = 256;

/** All of the daemon's sessions, by name, whichever thread runs them. Changes are applied one at a time. */
export class Sessions {
  /** The names under which calls are recorded. A session's files would get their settings and command. */
  reservedNames: readonly string[] = [];
  readonly #entries = new Map<string, Entry>();
  readonly #loads: Map<WorkerThread, number>;
  readonly #limit = pLimit(1);
  #isClosed = false;
  #own: OwnSession[] | undefined;

  constructor(workers: readonly WorkerThread[]) {
    this.#loads = new Map(workers.map((worker) => [worker, 0]));
  }

  specOf(name: string): SessionSpec | undefined {
    return this.#entries.get(sessionKey(name))?.spec;
  }

  ownerOf(name: string): Owner | undefined {
    return this.#entries.get(sessionKey(name))?.owner;
  }

  isTaken(name: string): boolean {
    const key = sessionKey(name);
    return this.#entries.has(key) || this.reservedNames.some((reserved) => sessionKey(reserved) === key);
  }

  /** Those that are not a cluster's. It is the same array until they change. */
  get own(): readonly OwnSession[] {
    this.#own ??= [...this.#entries.values()]
      .filter(({ owner }) => owner !== 'cluster')
      .map(({ spec, owner }) => ({ name: spec.name, source: spec.source.name, owner }));
    return this.#own;
  }

  get specs(): SessionSpec[] {
    return [...this.#entries.values()].map(({ spec }) => spec);
  }

  async status(name?: string): Promise<(SessionStatus & { owner: Owner })[]> {
    const entries = name === undefined ? [...this.#entries.values()] : [this.#find(name)];
    const reports = await Promise.all(
      [...this.#loads.keys()].map((worker) => worker.call('status', name && entries[0]?.spec.name)),
    );
    const byName = new Map(reports.flat().map((status) => [status.name, status]));
    return entries.flatMap(({ spec, owner }) => {
      const status = byName.get(spec.name);
      return status ? { ...status, owner } : [];
    });
  }

  add(spec: SessionSpec, owner: Owner): Promise<void> {
    return this.#limit(() => this.#add(spec, owner));
  }

  /** Adds a session, or changes it if `owner` has one of that name. */
  put(spec: SessionSpec, owner: Owner, { isStopped = false } = {}): Promise<void> {
    return this.#limit(async () => {
      const entry = this.#entries.get(sessionKey(spec.name));
      if (entry?.owner !== owner) await this.#add(spec, owner, isStopped);
      else if (await this.#change(entry, spec)) await entry.worker.call('start', spec.name);
    });
  }

  /** With an `owner`, a session that somebody else has taken over is left alone. */
  remove(name: string, owner?: Owner): Promise<void> {
    return this.#limit(async () => {
      if (!owner || this.ownerOf(name) === owner) await this.#remove(this.#find(name));
    });
  }

  set(name: string, action: 'start' | 'stop'): Promise<void> {
    return this.#limit(async () => {
      const entry = this.#find(name);
      entry.isStopped = action === 'stop';
      await entry.worker.call(action, entry.spec.name);
    });
  }

  /**
   * Replaces the config's sessions with `specs`. A session keeps its sockets unless it needs others. All that must stop
   * does so before any starts, since one may take another's port.
   */
  configure(specs: readonly SessionSpec[]): Promise<{ started: number; stopped: number }> {
    return this.#limit(async () => {
      const wanted = new Map(specs.map((spec) => [sessionKey(spec.name), spec]));
      const restarts: Entry[] = [];
      let removed = 0;
      const review = async ([key, entry]: [string, Entry]): Promise<void> => {
        const spec = wanted.get(key);
        if (spec?.name === entry.spec.name) {
          wanted.delete(key);
          entry.owner = 'config';
          this.#own = undefined;
          if (await this.#change(entry, spec)) restarts.push(entry);
        } else if (spec || entry.owner === 'config') {
          removed++;
          await this.#remove(entry);
        }
      };
      await Promise.all([...this.#entries].map(review));
      await Promise.all([
        ...restarts.map(({ worker, spec }) => worker.call('start', spec.name)),
        ...[...wanted.values()].map((spec) => this.#add(spec, 'config')),
      ]);
      return { started: wanted.size + restarts.length, stopped: removed + restarts.length };
    });
  }

  close(): Promise<unknown> {
    this.#isClosed = true;
    const inTurn = pLimit(CLOSING_AT_ONCE);
    return this.#limit(() =>
      Promise.allSettled([...this.#entries.values()].map((entry) => inTurn(() => this.#remove(entry)))),
    );
  }

  #find(name: string): Entry {
    const entry = this.#entries.get(sessionKey(name));
    if (!entry) throw new AsfrecError('NOTHING', `there is no session "${name}"`);
    return entry;
  }

  async #add(spec: SessionSpec, owner: Owner, isStopped = false): Promise<void> {
    if (this.#isClosed) throw new AsfrecError('BUSY', 'the daemon is stopping');
    if (this.isTaken(spec.name)) throw new AsfrecError('EXISTS', `there is already a session "${spec.name}"`);
    if (owner !== 'config' && this.#entries.size >= LIMITS.daemonSessions)
      throw new AsfrecError('LIMIT', `the daemon has its limit of ${LIMITS.daemonSessions} sessions`);
    const [worker, load] = [...this.#loads].reduce((lightest, each) => (each[1] < lightest[1] ? each : lightest));
    this.#loads.set(worker, load + 1);
    this.#entries.set(sessionKey(spec.name), { spec, owner, worker, isStopped });
    if (owner !== 'cluster') this.#own = undefined;
    await worker.call('add', spec);
    if (!isStopped) await worker.call('start', spec.name);
  }

  /** Returns true if the session had to stop, and is to be started again. */
  async #change(entry: Entry, spec: SessionSpec): Promise<boolean> {
    if (isDeepStrictEqual(spec, entry.spec)) return false;
    const hasStopped = await entry.worker.call('configure', spec);
    entry.spec = spec;
    if (entry.owner !== 'cluster') this.#own = undefined;
    return hasStopped && !entry.isStopped;
  }

  /** The entry is deleted only after the last file is queued for finalizing, which needs the session's settings. */
  async #remove({ spec, owner, worker }: Entry): Promise<void> {
    await worker.call('remove', spec.name);
    this.#entries.delete(sessionKey(spec.name));
    if (owner !== 'cluster') this.#own = undefined;
    this.#loads.set(worker, (this.#loads.get(worker) ?? 1) - 1);
  }
}
