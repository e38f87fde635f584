import { Queue } from '../src/collections.js';

/** Runs jobs in order, so many at a time. */
export class Limiter {
  readonly #waiting = new Queue<() => void>();
  #free: number;

  constructor(most: number) {
    this.#free = most;
  }

  async run<T>(job: () => Promise<T>): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await job();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }
}
