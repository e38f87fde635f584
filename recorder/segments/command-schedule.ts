/** Decides which file's command runs next. It is handed the time, and owns no timer or process. */
import { entry, Queue, sum } from '../../src/collections.js';

export interface CommandJob {
  marker: string;
  file: string;
  session: string | undefined;
}

interface Retry {
  job: CommandJob;
  failures: number;
  dueMs: number;
}

/** One session's jobs. */
interface SessionQueue {
  fresh: Queue<CommandJob>;
  /** In the order in which they last failed. */
  retries: Map<string, Retry>;
  /** Consecutive failures. They slow down retries, so that a dead server is not tried once for every file. */
  failures: number;
  retriesFromMs: number;
}

interface Run {
  job: CommandJob;
  startMs: number;
  failures: number;
  /** Its command has been replaced by a reload. */
  isOutdated: boolean;
}

export const CONCURRENT_COMMANDS = 4;
/** A command that has run this long does not count against the limit, for a session that has none running. */
export const SLOW_MS = 5000;
export const MAX_RUNNING = 256;
const FIRST_RETRY_MS = 1000;
const MAX_FILE_RETRY_MS = 300_000;
const MAX_SESSION_RETRY_MS = 30_000;

const delayMs = (failures: number, maxMs: number): number => Math.min(FIRST_RETRY_MS * 2 ** (failures - 1), maxMs);

export class CommandSchedule {
  /** In the order in which they get their turns. */
  readonly #queues = new Map<string | undefined, SessionQueue>();
  readonly #runs = new Map<string, Run>();

  /** The jobs that wait or run. */
  get size(): number {
    return this.#runs.size + sum(this.#queues.values(), ({ fresh, retries }) => fresh.length + retries.size);
  }

  /** The number of a session's files that have failed and not succeeded since. */
  failing(session: string | undefined): number {
    const rerunning = [...this.#runs.values()].filter(({ job, failures }) => job.session === session && failures > 0);
    return (this.#queues.get(session)?.retries.size ?? 0) + rerunning.length;
  }

  add(job: CommandJob): void {
    this.#queueOf(job.session).fresh.push(job);
  }

  /** The next job to start, if one may start now. It counts as running until `done`, `failed` or `postpone`. */
  take(nowMs: number): CommandJob | undefined {
    const runs = [...this.#runs.values()];
    const recent = runs.filter(({ startMs }) => nowMs - startMs < SLOW_MS);
    if (runs.length >= MAX_RUNNING || recent.length >= CONCURRENT_COMMANDS) return undefined;
    const busy = new Set(runs.filter(({ isOutdated }) => !isOutdated).map(({ job }) => job.session));
    const job = this.#takeFrom(nowMs, (session) => !busy.has(session));
    return job ?? (runs.length < CONCURRENT_COMMANDS ? this.#takeFrom(nowMs, () => true) : undefined);
  }

  done({ marker, session }: CommandJob): void {
    this.#runs.delete(marker);
    const queue = this.#queues.get(session);
    if (queue) Object.assign(queue, { failures: 0, retriesFromMs: 0 });
  }

  failed(job: CommandJob, nowMs: number): void {
    const run = this.#runs.get(job.marker);
    const [queue, failures] = [this.#queueOf(job.session), (run?.failures ?? 0) + 1];
    this.#runs.delete(job.marker);
    // The failure of a command that has been replaced says nothing about the new one.
    const dueMs = run?.isOutdated ? nowMs : nowMs + delayMs(failures, MAX_FILE_RETRY_MS);
    queue.retries.set(job.marker, { job, failures, dueMs });
    if (!run?.isOutdated) queue.retriesFromMs = nowMs + delayMs(++queue.failures, MAX_SESSION_RETRY_MS);
  }

  /** Puts back a job whose command could not be started, with no mark against it. */
  postpone(job: CommandJob): void {
    this.#runs.delete(job.marker);
    this.add(job);
  }

  /** After a reload every job is due at once, and a session does not wait for runs of its old command. */
  restart(hasChanged: (job: CommandJob) => boolean): void {
    for (const run of this.#runs.values()) run.isOutdated ||= hasChanged(run.job);
    for (const queue of this.#queues.values()) {
      Object.assign(queue, { failures: 0, retriesFromMs: 0 });
      for (const retry of queue.retries.values()) Object.assign(retry, { failures: 1, dueMs: 0 });
    }
  }

  /** Drops a job that waits for a retry. */
  forget({ marker, session }: CommandJob): boolean {
    return this.#queues.get(session)?.retries.delete(marker) ?? false;
  }

  #queueOf(session: string | undefined): SessionQueue {
    return entry(this.#queues, session, () => ({
      fresh: new Queue<CommandJob>(),
      retries: new Map(),
      failures: 0,
      retriesFromMs: 0,
    }));
  }

  #takeFrom(nowMs: number, mayRun: (session: string | undefined) => boolean): CommandJob | undefined {
    for (const [session, queue] of this.#queues) {
      if (queue.fresh.length + queue.retries.size === 0) this.#queues.delete(session);
      const next = mayRun(session) ? nextOf(queue, nowMs) : undefined;
      if (!next) continue;
      this.#queues.delete(session);
      this.#queues.set(session, queue);
      this.#runs.set(next.job.marker, { job: next.job, failures: next.failures, startMs: nowMs, isOutdated: false });
      return next.job;
    }
    return undefined;
  }
}

/** New files go first, so that one which always fails holds up no other. */
function nextOf(queue: SessionQueue, nowMs: number): Omit<Retry, 'dueMs'> | undefined {
  const job = queue.fresh.shift();
  if (job) return { job, failures: 0 };
  if (nowMs < queue.retriesFromMs) return undefined;
  for (const [marker, retry] of queue.retries) {
    if (retry.dueMs > nowMs) continue;
    queue.retries.delete(marker);
    return retry;
  }
  return undefined;
}
