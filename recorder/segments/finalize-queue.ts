import pLimit from 'p-limit';
import { messageOf } from '../../src/errors.js';
import { exists } from '../../src/io/file.js';
import type { SessionSettings } from '../config/schema.js';
import type { Logger } from '../logger.js';
import { Thread } from '../threads.js';
import type { SegmentOutcome } from './finish-segment.js';
import type { FinishWork } from './finish-worker.js';

export type FinalizeSettings = Pick<SessionSettings, 'format' | 'onSegment'> & { name?: string | undefined };

export interface FinalizeQueueOptions {
  directory: string;
  log: Logger;
  /** Looks up the settings for a file that an earlier daemon left. */
  settingsOf(session: string | undefined): FinalizeSettings;
  onFinished(path: string, settings: FinalizeSettings): void;
}

/** Most of a small file's time goes in waiting for the disk, so a few are worked on at once. */
const CONCURRENT_FILES = 4;
const RETRY_MS = 30_000;

/** Finalizes `.part` files in a thread of its own. One that cannot be finalized now stays, and is tried again. */
export class FinalizeQueue {
  readonly counts = { finished: 0, failed: 0 };
  readonly #options: FinalizeQueueOptions;
  readonly #limit = pLimit(CONCURRENT_FILES);
  readonly #jobs = new Set<Promise<void>>();
  readonly #retries = new Set<NodeJS.Timeout>();
  #thread: Thread<FinishWork> | undefined;

  constructor(options: FinalizeQueueOptions) {
    this.#options = options;
  }

  get waiting(): number {
    return this.#jobs.size + this.#retries.size;
  }

  add(part: string, settings?: FinalizeSettings): void {
    const job = this.#limit(() => this.#finish(part, settings)).finally(() => this.#jobs.delete(job));
    this.#jobs.add(job);
  }

  /** Finalizes all queued files, except those that are waiting for a retry. */
  async close(): Promise<void> {
    while (this.#jobs.size > 0) await Promise.all(this.#jobs);
    for (const timer of this.#retries) clearTimeout(timer);
    await this.#thread?.close();
  }

  async #finish(part: string, given: FinalizeSettings | undefined): Promise<void> {
    const { directory, log, settingsOf } = this.#options;
    if (!this.#thread || this.#thread.failure)
      this.#thread = new Thread(new URL('./finish-worker.js', import.meta.url), {
        resourceLimits: { maxYoungGenerationSizeMb: 24 },
      });
    const thread = this.#thread;
    try {
      const settings = given ?? settingsOf(await thread.call('sessionOf', part));
      this.#report(await thread.call('finishSegment', part, directory, settings.format), settings);
    } catch (error) {
      this.counts.failed++;
      log.error({ file: part }, `cannot finalize: ${messageOf(error)}`);
      if (!(await exists(part))) return;
      const timer = setTimeout(() => this.#retries.delete(timer) && this.add(part, given), RETRY_MS);
      this.#retries.add(timer);
    }
  }

  #report(outcome: SegmentOutcome, settings: FinalizeSettings): void {
    const { log, onFinished } = this.#options;
    const session = settings.name;
    if ('wasEmpty' in outcome) return;
    if ('cause' in outcome) {
      this.counts.failed++;
      log.error({ session, file: outcome.setAside }, `set aside: ${outcome.cause}`);
      return;
    }
    this.counts.finished++;
    if ('finished' in outcome) {
      const { path: file, format, bytes, whyDraft, damage, setAside } = outcome.finished;
      log.info({ session, file, format, bytes, whyDraft }, 'finalized');
      if (damage) log.error({ session, file: setAside }, `set aside: ${damage.cause}; all before that was saved`);
    }
    onFinished('finished' in outcome ? outcome.finished.path : outcome.alreadyAt, settings);
  }
}
