import { Queue } from '../collections.js';

const WINDOW_MS = 1000;

/** A stream's bit rates as the ASF draft defines them (5.3): the mean, and the peak of a sliding second. */
export class RateMeter {
  count = 0;
  bytes = 0;
  /** What the objects take in packets beyond their own bytes, if the writer counts that. */
  overheadBytes = 0;
  largest = 0;
  firstMs = 0;
  lastMs = 0;
  /** The earlier milliseconds that are still in the window. */
  readonly #window = new Queue<{ timeMs: number; bytes: number }>();
  #latestBytes = 0;
  #windowBytes = 0;
  #peakBytes = 0;

  add(timeMs: number, bytes: number): void {
    if (this.count++ === 0) this.firstMs = this.lastMs = timeMs;
    if (timeMs > this.lastMs) this.#slideTo(timeMs);
    this.bytes += bytes;
    this.#latestBytes += bytes;
    this.#windowBytes += bytes;
    if (bytes > this.largest) this.largest = bytes;
    if (this.#windowBytes > this.#peakBytes) this.#peakBytes = this.#windowBytes;
  }

  #slideTo(timeMs: number): void {
    this.#window.push({ timeMs: this.lastMs, bytes: this.#latestBytes });
    this.lastMs = timeMs;
    this.#latestBytes = 0;
    while ((this.#window.first?.timeMs ?? Infinity) <= timeMs - WINDOW_MS)
      this.#windowBytes -= this.#window.shift()?.bytes ?? 0;
  }

  /** Averaged over the time from the first object to the last, plus one second. */
  get averageBitrate(): number {
    return toBitrate((this.bytes * 8000) / (WINDOW_MS + this.lastMs - this.firstMs));
  }

  get peakBitrate(): number {
    return toBitrate(this.#peakBytes * 8);
  }
}

/** Both ASF formats store a rate in 32 bits, and forbid 0. */
export function toBitrate(bitsPerSecond: number): number {
  return Math.min(Math.max(1, Math.round(bitsPerSecond)), 2 ** 32 - 1);
}
