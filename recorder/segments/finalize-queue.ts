import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { messageOf } from '../../src/errors.js';
import { counted } from '../../src/text.js';
import type { SessionSettings } from '../config/schema.js';
import { nameTrueCause } from '../disk/shortage.js';
import { hasGone } from '../disk/walk.js';
import type { Logger } from '../logger.js';
import { Thread } from '../threads.js';
import type { SegmentOutcome } from './finish-segment.js';
import type { Failure, FinishWork } from './finish-worker.js';
import { CONCURRENT_FILES, type SpaceMeter } from './space.js';
import { SpaceReservations } from './space-reservations.js';

export type FinalizeSettings = Pick<SessionSettings, 'format' | 'onSegment'> & { name?: string | undefined };

export type Finisher = Pick<Thread<FinishWork>, 'call' | 'close' | 'failure'>;

export interface FinalizeQueueOptions {
  directory: string;
  log: Logger;
  meter: SpaceMeter;
  /** The present settings of a session. */
  settingsOf(session: string | undefined): FinalizeSettings;
  /** Applies retention now. */
  makeRoom(): Promise<void>;
  /** `marker` is set if the file has a command to run. */
  onFinished(path: string, session: string | undefined, marker: string | undefined): void;
  /** Receiving has no time to spare, so finalizing should wait. */
  isOverloaded?: (() => boolean) | undefined;
  startFinisher?: (() => Finisher) | undefined;
}

interface Job {
  part: string;
  /** As they were when the file was closed. Unknown for a file that an earlier daemon left. */
  settings: FinalizeSettings | undefined;
  addedMs: number;
  failures: number;
  /** The attempts that ran out of space. */
  spaceFailures: number;
  cause?: string;
}

const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 30_000;
const MAX_SHORTAGE_RETRY_MS = 2000;
/** A quota can refuse a copy that the free space allows. After this many, the file is finished in place. */
const MAX_COPY_ATTEMPTS = 2;
/** How long a stopping daemon waits for file descriptors. */
const GRACE_MS = 10_000;
/** Retention cannot delete a `.part`, so a file gives way to receiving for no longer than this. */
const MAX_YIELD_MS = 300_000;
const YIELD_POLL_MS = 250;
/** How long a file that was damaged or has vanished stays among the faults. */
const LOSS_FAULT_MS = 600_000;

const startThread = (): Finisher =>
  new Thread<FinishWork>(new URL('./finish-worker.js', import.meta.url), {
    resourceLimits: { maxYoungGenerationSizeMb: 24 },
  });

/** Finalizes `.part` files in a thread of its own. One that cannot be finalized now stays, and is tried again. */
export class FinalizeQueue {
  readonly counts = { finished: 0, failed: 0 };
  /** The files that had still not been finalized when the queue closed. */
  readonly abandoned: string[] = [];
  readonly #options: FinalizeQueueOptions;
  readonly #limit = pLimit(CONCURRENT_FILES);
  readonly #room: SpaceReservations;
  readonly #jobs = new Map<Job, Promise<void>>();
  /** Ends the waits between attempts. */
  readonly #closing = new AbortController();
  #closedMs = Infinity;
  #finisher: Finisher | undefined;
  /** The latest run of files that were damaged or had vanished. */
  #losses = { files: 0, cause: '', atMs: -Infinity };

  constructor(options: FinalizeQueueOptions) {
    this.#options = options;
    this.#room = new SpaceReservations(options.meter, options.makeRoom);
    setMaxListeners(0, this.#closing.signal);
  }

  get waiting(): number {
    return this.#jobs.size;
  }

  get faults(): string[] {
    const causes = [...this.#jobs.keys()].flatMap(({ cause }) => cause ?? []);
    const { files, cause } = this.#losses;
    return [
      ...(causes.length > 0 ? [`${counted(causes.length, 'file')} cannot be finalized: ${causes.at(-1)}`] : []),
      ...(this.#hasRecentLoss ? [`${counted(files, 'file')} could not be finalized whole: ${cause}`] : []),
    ];
  }

  add(part: string, settings?: FinalizeSettings): void {
    const job: Job = { part, settings, addedMs: performance.now(), failures: 0, spaceFailures: 0 };
    const done = this.#persist(job).finally(() => {
      this.#jobs.delete(job);
      this.#options.meter.forget(part);
    });
    this.#jobs.set(job, done);
  }

  /** Finalizes all queued files. Those that have failed get one more attempt. */
  async close(): Promise<void> {
    this.#closedMs = performance.now();
    this.#closing.abort();
    while (this.#jobs.size > 0) await Promise.all(this.#jobs.values());
    await this.#finisher?.close();
  }

  get #hasRecentLoss(): boolean {
    return performance.now() - this.#losses.atMs < LOSS_FAULT_MS;
  }

  #noteLoss(cause: string): void {
    this.#losses = { files: (this.#hasRecentLoss ? this.#losses.files : 0) + 1, cause, atMs: performance.now() };
  }

  /** Tries a file until it is finalized, or has gone, or the daemon stops. */
  async #persist(job: Job): Promise<void> {
    const { log, meter, makeRoom } = this.#options;
    const { signal } = this.#closing;
    // This daemon hands on only files with packets. One that an earlier daemon left may have none.
    const hadPackets = job.settings !== undefined;
    await meter.observe(job.part);
    for (;;) {
      const isLast = signal.aborted;
      const outcome = await this.#limit(() => this.#attempt(job));
      if ('wasEmpty' in outcome && hadPackets) return this.#reportEmptied(job);
      if (!('failure' in outcome)) return this.#report(outcome, job.settings?.name);
      const { shortage } = outcome;
      const failure = shortage === 'space' ? await nameTrueCause(outcome.failure, job.part) : outcome.failure;
      this.counts.failed++;
      // A failure that repeats is logged once.
      if (failure !== job.cause) log.error({ file: job.part }, `cannot finalize: ${failure}`);
      job.cause = failure;
      if (await hasGone(job.part)) return this.#noteLoss(`${job.part} has vanished`);
      if (shortage === 'space' && ++job.spaceFailures <= MAX_COPY_ATTEMPTS) {
        await makeRoom();
        continue;
      }
      const mayPass = shortage === 'descriptors' && performance.now() - this.#closedMs < GRACE_MS;
      if (isLast && !mayPass) return void this.abandoned.push(job.part);
      const delayMs = Math.min(FIRST_RETRY_MS * 2 ** job.failures++, shortage ? MAX_SHORTAGE_RETRY_MS : MAX_RETRY_MS);
      await (isLast ? sleep(FIRST_RETRY_MS) : sleep(delayMs, undefined, { signal }).catch(() => {}));
    }
  }

  async #yieldToReceiving({ addedMs }: Job): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted && performance.now() - addedMs < MAX_YIELD_MS && this.#options.isOverloaded?.())
      await sleep(YIELD_POLL_MS, undefined, { signal }).catch(() => {});
  }

  async #attempt(job: Job): Promise<SegmentOutcome | Failure> {
    await this.#yieldToReceiving(job);
    const { directory, settingsOf, startFinisher = startThread } = this.#options;
    try {
      if (!this.#finisher || this.#finisher.failure) this.#finisher = startFinisher();
      const finisher = this.#finisher;
      if (!job.settings) {
        const found = await finisher.call('sessionOf', job.part);
        if ('failure' in found) return found;
        job.settings = settingsOf(found.session);
      }
      const { name, format, onSegment } = job.settings;
      const hasCommand = [onSegment, settingsOf(name).onSegment].some((command) => command?.length);
      // Once in place has failed too, the two ways take turns, since room may have come back.
      const mayCopy = job.spaceFailures < MAX_COPY_ATTEMPTS || job.spaceFailures % 2 === 1;
      return await this.#room.use(job.part, (hasRoom) =>
        finisher.call('finish', job.part, directory, format, { hasCommand, inPlace: !(hasRoom && mayCopy) }),
      );
    } catch (error) {
      // The thread has died, or has not started. Without descriptors it cannot load its modules.
      const failure = messageOf(error);
      return {
        failure,
        shortage: /EMFILE|ENFILE|Cannot find (module|package)/.test(failure) ? 'descriptors' : undefined,
      };
    }
  }

  #reportEmptied({ part, settings }: Job): void {
    this.counts.failed++;
    this.#options.log.error({ session: settings?.name, file: part }, 'cannot finalize: the file has been emptied');
    this.#noteLoss(`${part} has been emptied`);
  }

  #report(outcome: SegmentOutcome, session: string | undefined): void {
    const { log, onFinished } = this.#options;
    if ('wasEmpty' in outcome) return;
    if ('cause' in outcome) {
      this.counts.failed++;
      log.error({ session, file: outcome.setAside }, `set aside: ${outcome.cause}`);
      this.#noteLoss(`${outcome.setAside} is damaged, and has been set aside`);
      return;
    }
    this.counts.finished++;
    if ('finished' in outcome) {
      const { path: file, format, bytes, whyDraft, damage, setAside, warnings = [] } = outcome.finished;
      log.info({ session, file, format, bytes, whyDraft }, 'finalized');
      for (const warning of warnings) log.warn({ session, file }, warning);
      if (outcome.finished.inPlace) log.warn({ session, file }, `finished in place as a draft file: ${whyDraft}`);
      if (damage) {
        this.counts.failed++;
        log.error({ session, file: setAside }, `set aside: ${damage.cause}; all before that was saved`);
        this.#noteLoss(`${setAside} is damaged, and has been set aside`);
      }
    }
    onFinished('finished' in outcome ? outcome.finished.path : outcome.alreadyAt, session, outcome.marker);
  }
}
