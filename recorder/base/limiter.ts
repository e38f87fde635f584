import { Queue } from '../../src/collections.js';

/** Runs jobs in order, so many at a time. */
export class Limiter {
  /** A change takes effect when the next job ends. */
  most: number;
  readonly #waiting = new Queue<() => void>();
  #running = 0;

  constructor(most: number) {
    this.most = most;
  }

  get waiting(): number {
    return this.#waiting.length;
  }

  async run<T>(job: () => Promise<T>): Promise<T> {
    if (this.#running < this.most && this.waiting === 0) this.#running++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await job();
    } finally {
      for (this.#running--; this.#running < this.most && this.waiting > 0; this.#running++) this.#waiting.shift()?.();
    }
  }
}
