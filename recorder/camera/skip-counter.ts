import { counted } from '../../src/text.js';
import type { Log } from '../log.js';
import type { FeedDelivery } from '../net/feed.js';
import { nowUs } from '../timers/clock.js';

const REPEAT_INTERVAL_US = 10e6;

/** Accounts for interleaved data that belongs to no track: each run as one malformed packet, and its bytes in the log. */
export class SkipCounter {
  readonly #log: Log;
  #bytes = 0;
  #reported = { bytes: 0, atUs: -Infinity };

  constructor(log: Log) {
    this.#log = log;
  }

  count(byteCount: number, isNewRun: boolean, delivery: FeedDelivery): void {
    this.#bytes += byteCount;
    if (isNewRun) delivery.malformed();
    if (nowUs() - this.#reported.atUs >= REPEAT_INTERVAL_US) this.report();
  }

  /** Logs the total, if it has risen. */
  report(): void {
    if (this.#bytes === this.#reported.bytes) return;
    this.#reported = { bytes: this.#bytes, atUs: nowUs() };
    this.#log.warn(`skipped ${counted(this.#bytes, 'byte')} of interleaved data so far that belonged to no track`);
  }
}
