const FIRST_MS = 1000;
const MAX_MS = 30_000;
/** What has worked for this long starts afresh. */
const FORGET_MS = 2 * MAX_MS;

/** Waits that double while failures follow one another. */
export class Backoff {
  #delayMs = 0;
  #failedMs = -Infinity;

  next(): number {
    const nowMs = performance.now();
    this.#delayMs = nowMs - this.#failedMs > FORGET_MS ? FIRST_MS : Math.min(2 * this.#delayMs, MAX_MS);
    this.#failedMs = nowMs;
    return this.#delayMs;
  }
}
