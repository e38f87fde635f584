import { isDeepStrictEqual } from 'node:util';
import pLimit from 'p-limit';
import { AsfrecError } from '../../src/errors.js';
import { LIMITS } from '../../src/limits.js';
import type { SessionSpec } from '../config/schema.js';
import type { Thread } from '../threads.js';
import type { Host } from './host.js';
import type { SessionStatus } from './status.js';

/** Who added a session. A reload touches only the config's. */
export type Owner = 'config' | 'api' | 'sap';

type SessionHost = Pick<Thread<Host>, 'call'>;

interface Entry {
  spec: SessionSpec;
  owner: Owner;
  host: SessionHost;
}

/** Leaves out the settings that apply only to finished files. Changing those does not restart a session. */
const withoutFinalizeSettings = ({ format: _, onSegment: __, ...spec }: SessionSpec): object => spec;

/** Session names are compared without case, since some file systems ignore case in directory names. */
const keyOf = (name: string): string => name.normalize().toLowerCase();

/** All of the daemon's sessions, by name, whichever thread runs them. Changes are applied one at a time. */
export class Sessions {
  readonly #entries = new Map<string, Entry>();
  readonly #loads: Map<SessionHost, number>;
  readonly #limit = pLimit(1);
  #isClosed = false;

  constructor(hosts: readonly SessionHost[]) {
    this.#loads = new Map(hosts.map((host) => [host, 0]));
  }

  specOf(name: string): SessionSpec | undefined {
    return this.#entries.get(keyOf(name))?.spec;
  }

  async status(name?: string): Promise<(SessionStatus & { owner: Owner })[]> {
    const entries = name === undefined ? [...this.#entries.values()] : [this.#find(name)];
    const reports = await Promise.all(
      [...this.#loads.keys()].map((host) => host.call('status', name && entries[0]?.spec.name)),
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

  remove(name: string): Promise<void> {
    return this.#limit(() => this.#remove(this.#find(name)));
  }

  set(name: string, action: 'start' | 'stop'): Promise<void> {
    return this.#limit(async () => {
      const { host, spec } = this.#find(name);
      await host.call(action, spec.name);
    });
  }

  /** Replaces the config's sessions with `specs`. An unchanged session keeps running, so it loses no packet. */
  configure(specs: readonly SessionSpec[]): Promise<{ started: number; stopped: number }> {
    return this.#limit(async () => {
      const wanted = new Map(specs.map((spec) => [keyOf(spec.name), spec]));
      const stale = [...this.#entries].filter(([key, entry]) => {
        const spec = wanted.get(key);
        if (!spec || !isDeepStrictEqual(withoutFinalizeSettings(spec), withoutFinalizeSettings(entry.spec)))
          return spec || entry.owner === 'config';
        Object.assign(entry, { spec, owner: 'config' });
        return !wanted.delete(key);
      });
      await Promise.all(stale.map(([, entry]) => this.#remove(entry)));
      await Promise.all([...wanted.values()].map((spec) => this.#add(spec, 'config')));
      return { started: wanted.size, stopped: stale.length };
    });
  }

  close(): Promise<unknown> {
    this.#isClosed = true;
    return this.#limit(() => Promise.allSettled([...this.#entries.values()].map((entry) => this.#remove(entry))));
  }

  #find(name: string): Entry {
    const entry = this.#entries.get(keyOf(name));
    if (!entry) throw new AsfrecError('NOTHING', `there is no session "${name}"`);
    return entry;
  }

  async #add(spec: SessionSpec, owner: Owner): Promise<void> {
    if (this.#isClosed) throw new AsfrecError('BUSY', 'the daemon is stopping');
    if (this.#entries.has(keyOf(spec.name)))
      throw new AsfrecError('EXISTS', `there is already a session "${spec.name}"`);
    if (owner !== 'config' && this.#entries.size >= LIMITS.daemonSessions)
      throw new AsfrecError('LIMIT', `the daemon has its limit of ${LIMITS.daemonSessions} sessions`);
    const [host, load] = [...this.#loads].reduce((lightest, each) => (each[1] < lightest[1] ? each : lightest));
    this.#loads.set(host, load + 1);
    this.#entries.set(keyOf(spec.name), { spec, owner, host });
    await host.call('add', spec);
  }

  /** The entry is deleted only after the last file is queued for finalizing, which needs the session's settings. */
  async #remove({ spec, host }: Entry): Promise<void> {
    await host.call('remove', spec.name);
    this.#entries.delete(keyOf(spec.name));
    this.#loads.set(host, (this.#loads.get(host) ?? 1) - 1);
  }
}
