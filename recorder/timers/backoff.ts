const FIRST_MS = 1000;
const MAX_MS = 30_000;
/** After this long without a failure, the delay goes back to `FIRST_MS`. */
const FORGET_MS = 2 * MAX_MS;

/** Exponential backoff: the delay doubles with each consecutive failure. */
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
