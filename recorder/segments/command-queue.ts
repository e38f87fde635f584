import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../src/errors.js';
import { counted } from '../../src/text.js';
import { shortageOf } from '../disk/shortage.js';
import { hasGone } from '../disk/walk.js';
import type { Logger } from '../logger.js';
import { runCommand } from './command.js';
import type { CommandJournal } from './command-journal.js';
import { type CommandJob, CommandSchedule } from './command-schedule.js';

export interface CommandQueueOptions {
  journal: CommandJournal;
  cwd: string;
  log: Logger;
  /** A session's present command. It is looked up for each attempt, so that a reload applies to files that wait. */
  commandOf(session: string | undefined): readonly string[] | undefined;
  /** The file has no more need of its command, which may have moved or deleted it. */
  onDone(file: string): void;
  run?: typeof runCommand | undefined;
  graceMs?: number | undefined;
}

interface Running {
  command: readonly string[] | undefined;
  end: AbortController;
  done: Promise<void>;
}

const TIMEOUT_MS = 3_600_000;
/** How long a stopping daemon waits for the commands to finish. */
const GRACE_MS = 30_000;
/** The schedule is consulted this often while files wait. */
const POLL_MS = 250;

/** Runs the `onSegment` command for each marked file until it succeeds. */
export class CommandQueue {
  failures = 0;
  readonly #options: CommandQueueOptions;
  readonly #schedule = new CommandSchedule();
  /** By marker. */
  readonly #jobs = new Map<string, CommandJob>();
  readonly #running = new Map<string, Running>();
  readonly #failedMarkers = new Set<string>();
  /** The latest cause of failure, by session. */
  readonly #causes = new Map<string | undefined, string>();
  /** Set while commands cannot be started for lack of file descriptors. */
  #shortage: string | undefined;
  #pausedUntilMs = 0;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(options: CommandQueueOptions) {
    this.#options = options;
  }

  get waiting(): number {
    return this.#jobs.size;
  }

  get faults(): string[] {
    const faults = this.#shortage ? [`onSegment commands wait, since ${this.#shortage}`] : [];
    for (const [session, cause] of this.#causes) {
      const files = this.#schedule.failing(session);
      const whose = session === undefined ? '' : ` of session ${session}`;
      if (files > 0) faults.push(`onSegment is failing for ${counted(files, 'file')}${whose}: ${cause}`);
    }
    return faults;
  }

  has(marker: string): boolean {
    return this.#jobs.has(marker);
  }

  isRunning(marker: string): boolean {
    return this.#running.has(marker);
  }

  hasFailed(marker: string): boolean {
    return this.#failedMarkers.has(marker);
  }

  add(job: CommandJob): void {
    if (this.#jobs.has(job.marker)) return;
    this.#jobs.set(job.marker, job);
    this.#schedule.add(job);
    this.#startDue();
  }

  /** Gives up on a file that retention has deleted. */
  async forget(marker: string): Promise<void> {
    const job = this.#jobs.get(marker);
    // A job that is not waiting for a retry will find that its file has gone.
    if (job && !this.#schedule.forget(job)) return;
    this.#jobs.delete(marker);
    this.#failedMarkers.delete(marker);
    await this.#options.journal.unmark(marker);
  }

  /** Call it after a reload. Every file that waits is tried again at once. */
  reconfigure(): void {
    const { commandOf } = this.#options;
    this.#schedule.restart(
      ({ marker, session }) => !isDeepStrictEqual(this.#running.get(marker)?.command, commandOf(session)),
    );
    this.#startDue();
  }

  /** Runs what is due, for as long as the grace lasts. The markers of the rest stay for the next daemon. */
  async close(): Promise<void> {
    const endMs = performance.now() + (this.#options.graceMs ?? GRACE_MS);
    const runs = (): Promise<void>[] => [...this.#running.values()].map(({ done }) => done);
    this.#startDue();
    while ((this.#running.size > 0 || this.#shortage) && performance.now() < endMs)
      await Promise.race([...runs(), sleep(POLL_MS)]);
    this.#isClosed = true;
    clearTimeout(this.#timer);
    for (const { end } of this.#running.values()) end.abort(new Error('the daemon is stopping'));
    await Promise.all(runs());
    if (this.waiting > 0)
      this.#options.log.warn(`onSegment will run at the next start for ${counted(this.waiting, 'file')}`);
  }

  #startDue(): void {
    clearTimeout(this.#timer);
    if (this.#isClosed) return;
    while (performance.now() >= this.#pausedUntilMs) {
      const job = this.#schedule.take(performance.now());
      if (!job) break;
      this.#start(job);
    }
    if (this.#jobs.size > 0) this.#timer = setTimeout(() => this.#startDue(), POLL_MS);
    else this.#causes.clear();
  }

  #start(job: CommandJob): void {
    const [command, end] = [this.#options.commandOf(job.session), new AbortController()];
    const timer = setTimeout(() => end.abort(new Error('it had run for an hour')), TIMEOUT_MS);
    const done = this.#attempt(job, command, end.signal)
      .then(
        () => this.#succeeded(job),
        (error: unknown) => this.#failed(job, error),
      )
      .then(() => {
        clearTimeout(timer);
        if (this.#running.get(job.marker)?.end === end) this.#running.delete(job.marker);
        this.#startDue();
      });
    this.#running.set(job.marker, { command, end, done });
  }

  async #attempt(job: CommandJob, command: readonly string[] | undefined, signal: AbortSignal): Promise<void> {
    const { journal, cwd, log, run = runCommand } = this.#options;
    const { marker, file, session } = job;
    if (await hasGone(file)) {
      // The marker stays, in case the file's disk is only away. The search for marked files takes it from here.
      log.warn({ session, file }, 'onSegment is not run, since the file has gone');
      return;
    }
    if (!command) throw new Error('the config no longer has a command; set one, or [] to give up on it');
    if (command.length > 0) await run({ command, file, session: session ?? '', cwd, signal });
    await journal.unmark(marker);
  }

  #succeeded(job: CommandJob): void {
    const { session, file } = job;
    const wasFailing = this.#schedule.failing(session) > 0;
    this.#shortage = undefined;
    this.#schedule.done(job);
    this.#jobs.delete(job.marker);
    this.#failedMarkers.delete(job.marker);
    if (wasFailing && this.#schedule.failing(session) === 0) {
      this.#causes.delete(session);
      this.#options.log.info({ session }, 'onSegment has caught up');
    }
    this.#options.onDone(file);
  }

  #failed(job: CommandJob, error: unknown): void {
    const { log } = this.#options;
    const { session, file } = job;
    if (shortageOf(error) === 'descriptors') {
      if (!this.#shortage) log.error({ session, file }, `onSegment waits, since ${messageOf(error)}`);
      this.#shortage = messageOf(error);
      this.#pausedUntilMs = performance.now() + POLL_MS;
      this.#schedule.postpone(job);
      return;
    }
    this.#shortage = undefined;
    this.failures++;
    this.#failedMarkers.add(job.marker);
    this.#causes.set(session, messageOf(error));
    this.#schedule.failed(job, performance.now());
    log.error({ session, file }, `onSegment failed: ${messageOf(error)}`);
  }
}
