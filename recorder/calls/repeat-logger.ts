import { nowUs } from '../timers/clock.js';

const INTERVAL_US = 10e6;

/** For what a peer can cause at will: logs the first at once, and then a count and the latest at most every 10 s. */
export class RepeatLogger {
  readonly #log: (message: string) => void;
  #latest = '';
  #count = 0;
  #loggedUs = -Infinity;

  constructor(log: (message: string) => void) {
    this.#log = log;
  }

  note(message: string): void {
    this.#latest = message;
    this.#count++;
    this.flush(nowUs());
  }

  /** Pass `Infinity` to log whatever is outstanding. */
  flush(timeUs: number): void {
    if (this.#count === 0 || timeUs - this.#loggedUs < INTERVAL_US) return;
    this.#log(this.#count > 1 ? `${this.#latest} (and ${this.#count - 1} more like it)` : this.#latest);
    this.#count = 0;
    this.#loggedUs = timeUs;
  }
}
