import { messageOf } from '../../src/errors.js';
import type { Logger } from '../logger.js';

/** Work that is done again and again, one run at a time, and whose failure is a fault until a run succeeds. */
export class Routine {
  fault: string | undefined;
  readonly #failure: string;
  readonly #work: () => Promise<void>;
  readonly #restMs: (tookMs: number) => number;
  readonly #log: Logger;
  #timer: NodeJS.Timeout | undefined;
  #dueMs = Infinity;
  #run: Promise<void> | undefined;
  #isStopped = false;

  /** `failure` begins the fault's sentence. `restMs` gives the time from the end of a run to the next. */
  constructor(failure: string, work: () => Promise<void>, restMs: (tookMs: number) => number, log: Logger) {
    this.#failure = failure;
    this.#work = work;
    this.#restMs = restMs;
    this.#log = log;
  }

  /** Brings the next run forward, if it is due later than this. */
  runIn(delayMs: number): void {
    if (this.#isStopped) return;
    this.#dueMs = Math.min(this.#dueMs, performance.now() + delayMs);
    if (this.#run) return;
    clearTimeout(this.#timer);
    const start = (): void => {
      this.#run = this.#runNow();
    };
    this.#timer = setTimeout(start, Math.max(0, this.#dueMs - performance.now()));
  }

  /** Returns when the run that is under way has ended. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    await this.#run;
  }

  async #runNow(): Promise<void> {
    const startMs = performance.now();
    this.#dueMs = Infinity;
    const fault = await this.#work().then(
      () => undefined,
      (error: unknown) => `${this.#failure}: ${messageOf(error)}`,
    );
    if (this.#isStopped) return;
    if (fault && !this.fault) this.#log.error(fault);
    this.fault = fault;
    this.#run = undefined;
    this.runIn(this.#restMs(performance.now() - startMs));
  }
}
