import { unlink } from 'node:fs/promises';
import { messageOf } from '../../src/errors.js';
import { TEMPORARY_NAME } from '../../src/io/file.js';
import type { RetentionRules } from '../config/schema.js';
import { filesBeingWritten } from '../disk/in-use.js';
import { filesUnder, type Library } from '../disk/library.js';
import { PART_SUFFIX } from '../disk/part-file.js';
import type { Logger } from '../logger.js';
import { FinalizeQueue, type FinalizeSettings } from './finalize-queue.js';
import { Hooks } from './hooks.js';
import { applyRetention } from './retention.js';

export interface PipelineOptions {
  library: Library;
  /** The config file's directory, in which commands run. */
  base: string;
  log: Logger;
  /** The present settings of a session, or the defaults if it is unknown. */
  settingsOf(session: string | undefined): FinalizeSettings;
}

export interface PipelineStatus {
  finalizeQueueFiles: number;
  finalizedFiles: number;
  finalizeFailures: number;
  /** What is wrong now, a sentence each. Any of them makes `/healthz` say `degraded`. */
  faults: string[];
}

/** The retention rules are applied this often, and soon after each file is finalized. */
const RETENTION_INTERVAL_MS = 10_000;
const RETENTION_DELAY_MS = 500;

/** All that happens to a segment once it is closed: finalizing, its `onSegment` command, and retention. */
export class SegmentPipeline {
  readonly #options: PipelineOptions;
  readonly #finalizeQueue: FinalizeQueue;
  readonly #hooks: Hooks;
  #rules: RetentionRules | undefined;
  #retention: { timer: NodeJS.Timeout; dueMs: number } | undefined;
  #retaining: Promise<void> = Promise.resolve();
  #isClosing = false;

  constructor(options: PipelineOptions) {
    const { library, base, log, settingsOf } = options;
    this.#options = options;
    this.#hooks = new Hooks(base, log);
    this.#finalizeQueue = new FinalizeQueue({
      directory: library.directory,
      log,
      settingsOf,
      onFinished: (path, settings) => this.#onFinished(path, settings),
    });
  }

  get status(): PipelineStatus {
    const { waiting, counts } = this.#finalizeQueue;
    return {
      finalizeQueueFiles: waiting,
      finalizedFiles: counts.finished,
      finalizeFailures: counts.failed,
      faults: [],
    };
  }

  /** What an earlier daemon left unfinished. Call it before recording starts, so that no new file is among them. */
  async leftovers(): Promise<string[]> {
    const files = await filesUnder(this.#options.library.directory);
    return files.filter((file) => file.endsWith(`.asf${PART_SUFFIX}`) || TEMPORARY_NAME.test(file));
  }

  /** Finalizes leftover `.part` files and deletes temporary ones, except those that another process is writing. */
  async recover(leftovers: readonly string[]): Promise<void> {
    const busy = leftovers.length > 0 ? await filesBeingWritten() : new Map();
    for (const file of leftovers.filter((each) => !busy.has(each))) {
      if (file.endsWith(PART_SUFFIX)) this.#finalizeQueue.add(file);
      else await unlink(file).catch(() => {});
    }
  }

  configure(rules: RetentionRules | undefined): void {
    this.#rules = rules;
    this.#retainIn(0);
  }

  add(part: string, session: string): void {
    this.#finalizeQueue.add(part, this.#options.settingsOf(session));
  }

  /** Returns when every file that can be finalized has been. */
  async close(): Promise<void> {
    this.#isClosing = true;
    clearTimeout(this.#retention?.timer);
    await this.#finalizeQueue.close();
    await Promise.all([this.#hooks.close(), this.#retaining]);
  }

  #onFinished(path: string, { name = '', onSegment = [] }: FinalizeSettings): void {
    this.#hooks.run(onSegment, path, name);
    this.#options.library.expect(path);
    this.#retainIn(RETENTION_DELAY_MS);
  }

  #retainIn(delayMs: number): void {
    const { library, log } = this.#options;
    const dueMs = performance.now() + delayMs;
    if (this.#isClosing || !this.#rules || (this.#retention && this.#retention.dueMs <= dueMs)) return;
    clearTimeout(this.#retention?.timer);
    const timer = setTimeout(() => {
      this.#retaining = applyRetention(library, this.#rules ?? {}, (file) => this.#hooks.pending.has(file), log)
        .catch((error: unknown) => log.error(`retention: ${messageOf(error)}`))
        .then(() => {
          this.#retention = undefined;
          this.#retainIn(Math.min(RETENTION_INTERVAL_MS, (this.#rules?.maxAge ?? Infinity) / 2));
        });
    }, delayMs);
    this.#retention = { timer, dueMs };
  }
}
