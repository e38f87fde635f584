/** Exponential backoff: the delay doubles with each consecutive failure, and starts again after twice its maximum. */
export class Backoff {
  readonly #firstMs: number;
  readonly #maxMs: number;
  #delayMs = 0;
  #failedMs = -Infinity;

  constructor(firstMs = 1000, maxMs = 30_000) {
    this.#firstMs = firstMs;
    this.#maxMs = maxMs;
  }

  next(): number {
    const nowMs = performance.now();
    const isFirst = nowMs - this.#failedMs > 2 * this.#maxMs;
    this.#delayMs = isFirst ? this.#firstMs : Math.min(2 * this.#delayMs, this.#maxMs);
    this.#failedMs = nowMs;
    return this.#delayMs;
  }
}
