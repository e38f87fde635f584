/** The main thread's side of HLS: the worker, what each id stands for, and the sessions that are being watched. */

import { createHash, randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { keepNewest } from '../../../src/collections.js';
import { AsfrecError } from '../../../src/errors.js';
import type { Choice } from '../../../src/hls/selection.js';
import { isRemote } from '../../catalogue/reading/locations.js';
import type { ServerContext } from '../../daemon/server-context.js';
import { Thread } from '../../threads.js';
import { damageLogger } from './damage.js';
import type { Damage, Maker, Subject } from './worker.js';

export type Description = Required<Omit<Subject, 'id' | 'access'>>;

interface Watch {
  subject: Subject;
  askedMs: number;
  /** Settles once it can be played, or has been waited for long enough. */
  started: Promise<void>;
}

const ID_BYTES = 8;
const MAX_SUBJECTS = 256;
const MAX_WATCHES = 64;
const MAX_REQUESTS = 128;
/** A session that nobody has asked for in this long is no longer followed, and an idle worker is stopped. */
const IDLE_MS = 30_000;
const FOLLOW_MS = 250;
/** How long a request waits for a session to have recorded enough. */
const START_WAIT_MS = 8000;
/** Just after a cut, a live presentation starts in the finished segments of this long ago. */
const HISTORY_MS = 15_000;
const MAX_HISTORY_FILES = 4096;

export class Presenter {
  readonly #context: ServerContext;
  /** By id, from least to most recently used. */
  readonly #subjects = new Map<string, Subject>();
  /** By session and choice, so that viewers share one. */
  readonly #watches = new Map<string, Watch>();
  #thread: Thread<Maker, Damage> | undefined;
  readonly #onDamage: (damage: Damage) => void;
  #idle: NodeJS.Timeout | undefined;
  #requests = 0;
  #isClosed = false;

  constructor(context: ServerContext) {
    this.#context = context;
    this.#onDamage = damageLogger(context.log);
  }

  /** The id changes with the files, so a player keeps the timeline that it started with. */
  recorded(description: Description): Subject {
    const id = createHash('sha256')
      .update(JSON.stringify(description))
      .digest('hex')
      .slice(0, 2 * ID_BYTES);
    return this.#remember({ ...description, id, access: this.#context.catalogue.access });
  }

  async live(name: string, choice: Choice): Promise<Subject> {
    const key = JSON.stringify([name, choice]);
    const watch = this.#watches.get(key) ?? this.#watch(key, name, choice);
    watch.askedMs = performance.now();
    await watch.started;
    return watch.subject;
  }

  subject(id: string): Subject {
    const watch = [...this.#watches.values()].find(({ subject }) => subject.id === id);
    if (watch) watch.askedMs = performance.now();
    const subject = this.#subjects.get(id);
    if (!watch && !subject) throw new AsfrecError('NOTHING', 'that playlist has expired; open its first URL again');
    return watch?.subject ?? this.#remember(subject as Subject);
  }

  async request<T>(job: (thread: Thread<Maker, Damage>) => Promise<T>): Promise<T> {
    if (this.#requests >= MAX_REQUESTS) throw new AsfrecError('BUSY', 'too many HLS requests are waiting');
    this.#requests++;
    return this.#run(job).finally(() => this.#requests--);
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#idle);
    void this.#thread?.close();
  }

  async #run<T>(job: (thread: Thread<Maker, Damage>) => Promise<T>): Promise<T> {
    if (this.#isClosed) throw new AsfrecError('BUSY', 'the server is stopping');
    if (!this.#thread || this.#thread.failure)
      this.#thread = new Thread(new URL('./worker.js', import.meta.url), { onEvent: this.#onDamage });
    try {
      return await job(this.#thread);
    } finally {
      clearTimeout(this.#idle);
      this.#idle = setTimeout(() => this.#stopIfIdle(), IDLE_MS).unref();
    }
  }

  #stopIfIdle(): void {
    if (this.#requests > 0 || this.#watches.size > 0) return;
    void this.#thread?.close();
    this.#thread = undefined;
  }

  #remember(subject: Subject): Subject {
    this.#subjects.delete(subject.id);
    this.#subjects.set(subject.id, subject);
    keepNewest(this.#subjects, MAX_SUBJECTS);
    return subject;
  }

  #watch(key: string, name: string, choice: Choice): Watch {
    if (this.#watches.size >= MAX_WATCHES) throw new AsfrecError('BUSY', 'too many live sessions are being watched');
    const subject = { id: randomBytes(ID_BYTES).toString('hex'), choice };
    const watch: Watch = { subject, askedMs: performance.now(), started: Promise.resolve() };
    this.#watches.set(key, watch);
    watch.started = new Promise((resolve, reject) => {
      this.#follow(key, name, watch, resolve)
        .catch((error: unknown) => {
          if (!(error instanceof AsfrecError)) this.#context.log.error({ err: error }, 'live HLS failed');
          reject(error);
        })
        .finally(() => {
          for (const [each, own] of this.#watches) if (own === watch) this.#watches.delete(each);
          if (this.#thread && !this.#isClosed) this.#run((thread) => thread.call('forget', subject.id)).catch(() => {});
        });
    });
    return watch;
  }

  async #recentFiles(name: string): Promise<string[]> {
    const { catalogue } = this.#context;
    const segments = await catalogue.named(name, Date.now() - HISTORY_MS, Infinity, MAX_HISTORY_FILES, catalogue.node);
    return segments.map(({ file }) => file).filter((file) => !isRemote(file));
  }

  /** A jitter buffer that is emptied at a stop may fill files that were never seen while they were open. */
  async #lastFiles(name: string): Promise<string[]> {
    const deadlineMs = performance.now() + START_WAIT_MS;
    while (this.#context.daemon?.segments.status.finalizeQueueFiles && performance.now() < deadlineMs)
      await sleep(FOLLOW_MS, undefined, { ref: false });
    return this.#recentFiles(name);
  }

  /** It looks more often than a player asks, so that it sees every file before finalizing takes it away. */
  async #follow(key: string, name: string, watch: Watch, onStarted: () => void): Promise<void> {
    const { daemon, library } = this.#context;
    const stateOf = async (): Promise<{ paths: string[]; isOver: boolean }> => {
      const [status] = (await daemon?.sessions.status(name)) ?? [];
      const paths = status?.file ? [join(library.directory, status.file)] : [];
      return { paths, isOver: !status || status.state === 'stopped' || status.state === 'ended' };
    };
    const follow = (paths: string[], hasEnded = false): Promise<boolean> =>
      this.#run((thread) => thread.call('follow', watch.subject, paths, hasEnded));
    const first = await stateOf();
    if (first.isOver) throw new AsfrecError('NOTHING', 'no such session is running');
    const deadlineMs = performance.now() + START_WAIT_MS;
    let isReady = await follow(first.paths);
    if (!isReady) isReady = await follow(await this.#recentFiles(name));
    for (let hasEnded = false; performance.now() - watch.askedMs < IDLE_MS && !this.#isClosed; ) {
      if (isReady || hasEnded || performance.now() > deadlineMs) onStarted();
      await sleep(FOLLOW_MS, undefined, { ref: false });
      if (hasEnded) continue;
      const { paths, isOver } = await stateOf().catch(() => ({ paths: [], isOver: true }));
      isReady = await follow(isOver ? await this.#lastFiles(name) : paths, isOver);
      hasEnded = isOver;
      // Its viewers play it to the end, and a session that starts again gets a new presentation.
      if (hasEnded && this.#watches.delete(key)) this.#watches.set(watch.subject.id, watch);
    }
  }
}
