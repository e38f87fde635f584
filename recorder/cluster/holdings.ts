/** The shared sessions that this node records. They are kept in a file too, for a start without the database. */
import { randomUUID } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { z } from 'zod';
import { messageOf, systemCode } from '../../src/errors.js';
import { counted } from '../../src/text.js';
import { sessionKey } from '../config/names.js';
import { DEFAULT_SETTINGS, type SessionSettings, type SessionSpec } from '../config/schema.js';
import { writePrivately } from '../disk/private-file.js';
import { STATE_FOLDER } from '../disk/walk.js';
import type { Logger } from '../logger.js';
import { type SharedSession, specOfShared } from './definition.js';
import type { Holder, Progress } from './member.js';
import type { OwnSession } from './session-list.js';

/** What a cluster needs of the daemon's sessions. */
export interface LocalSessions {
  /** Those that are not the cluster's. It is the same array until they change. */
  readonly own: readonly OwnSession[];
  ownerOf(name: string): string | undefined;
  put(spec: SessionSpec, owner: 'cluster', options: { isStopped: boolean }): Promise<void>;
  set(name: string, action: 'start' | 'stop'): Promise<void>;
  remove(name: string, owner: 'cluster'): Promise<void>;
  status(): Promise<{ name: string; state: string; lastPacketAt: string | null }[]>;
}

const SAVED = z.object({
  version: z.literal(1),
  home: z.string(),
  sessions: z.array(
    z.object({
      key: z.string(),
      name: z.string(),
      source: z.string(),
      owner: z.enum(['config', 'api']),
      replicas: z.number(),
      isStopped: z.boolean(),
      digest: z.string(),
      definition: z.string(),
    }),
  ),
});

/** A session counts as receiving for this long after a packet. */
const RECEIVING_MS = 2000;

export class Holdings implements Holder {
  sessions = new Map<string, SharedSession>();
  defaults: SessionSettings = DEFAULT_SETTINGS;
  /** Names this directory in the database. */
  home: string = randomUUID();
  readonly #file: string;
  readonly #local: LocalSessions;
  readonly #log: Logger;
  readonly #limit = pLimit(1);
  readonly #running = new Map<string, SharedSession & { defaults: SessionSettings }>();
  readonly #failures = new Map<string, string>();
  #savedText: string | undefined;
  #saveFault: string | undefined;
  #applied: Promise<void> = Promise.resolve();

  constructor(directory: string, local: LocalSessions, log: Logger) {
    this.#file = join(directory, STATE_FOLDER, 'cluster.json');
    this.#local = local;
    this.#log = log;
  }

  get faults(): string[] {
    const [first] = this.#failures.values();
    const failure = `${counted(this.#failures.size, 'shared session')} cannot be recorded here: ${first}`;
    return [first ? failure : [], this.#saveFault ?? []].flat();
  }

  /** Settles when the sessions are as `hold` last asked. */
  get applied(): Promise<void> {
    return this.#applied;
  }

  /** Starts nothing. */
  async load(): Promise<void> {
    try {
      const { home, sessions } = SAVED.parse(JSON.parse(await readFile(this.#file, 'utf8')));
      this.home = home;
      this.sessions = new Map(sessions.map((session) => [session.key, session]));
    } catch (error) {
      // A parser's message may quote the file, which holds secrets.
      if (systemCode(error) !== 'ENOENT') this.#log.warn({ file: this.#file }, 'cannot be read; writing it again');
      await this.#save();
    }
  }

  hold(sessions: Map<string, SharedSession>): void {
    this.sessions = sessions;
    if (this.#limit.pendingCount === 0) this.#applied = this.#limit(() => this.#apply());
  }

  async progress(): Promise<Map<string, Progress>> {
    const sinceMs = Date.now() - RECEIVING_MS;
    return new Map(
      (await this.#local.status()).map(({ name, state, lastPacketAt }) => {
        const isReceiving = state !== 'failed' && Date.parse(lastPacketAt ?? '') > sinceMs;
        const isResting = ['stopped', 'scheduled', 'ended'].includes(state);
        return [sessionKey(name), isResting ? 'resting' : isReceiving ? 'receiving' : 'silent'];
      }),
    );
  }

  async #apply(): Promise<void> {
    const { sessions, defaults } = this;
    for (const key of this.#failures.keys()) if (!sessions.has(key)) this.#failures.delete(key);
    for (const [key, { name }] of this.#running) {
      if (sessions.get(key)?.name === name) continue;
      this.#running.delete(key);
      await this.#local.remove(name, 'cluster').catch((error) => this.#log.error({ session: name }, messageOf(error)));
      this.#log.info({ session: name }, 'no longer on this node');
    }
    for (const session of sessions.values())
      await this.#run(session, defaults).catch((error: unknown) => {
        const failure = error instanceof SyntaxError ? `"${session.name}" is damaged` : messageOf(error);
        if (failure !== this.#failures.get(session.key)) this.#log.error({ session: session.name }, failure);
        this.#failures.set(session.key, failure);
      });
    await this.#save();
  }

  async #run(session: SharedSession, defaults: SessionSettings): Promise<void> {
    const { key, name, digest, isStopped } = session;
    // A reload may have given the name to a port of this node's own.
    const before = this.#local.ownerOf(name) === 'cluster' ? this.#running.get(key) : undefined;
    if (before?.digest !== digest || before.defaults !== defaults)
      await this.#local.put(specOfShared(session, defaults), 'cluster', { isStopped });
    if (!before) this.#log.info({ session: name }, 'now on this node');
    else if (before.isStopped !== isStopped) await this.#local.set(name, isStopped ? 'stop' : 'start');
    this.#running.set(key, { ...session, defaults });
    this.#failures.delete(key);
  }

  async #save(): Promise<void> {
    const text = JSON.stringify({ version: 1, home: this.home, sessions: [...this.sessions.values()] });
    if (text === this.#savedText) return;
    try {
      await writePrivately(this.#file, text);
      [this.#savedText, this.#saveFault] = [text, undefined];
    } catch (error) {
      this.#saveFault = `this node's sessions would not survive a restart without the database: ${messageOf(error)}`;
    }
  }
}
