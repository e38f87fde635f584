import type { Stamp, StampClock } from '../../timing/transport/stamp-clock.js';

/** These last 20 s or more at the usual rates. */
const MAX_STAMPS = 1024;

/** The least time by which a clock's first stamps arrived after their times. */
export class DelayFloor {
  readonly #clock: StampClock;
  readonly #stamps: Stamp[] = [];

  constructor(clock: StampClock) {
    this.#clock = clock;
  }

  add(stamp: Stamp): void {
    if (this.#stamps.length < MAX_STAMPS) this.#stamps.push(stamp);
  }

  /** The clock has been closed. Undefined if it had no stamp. */
  get delayUs(): number | undefined {
    const delaysUs = this.#stamps.map(({ arrivalUs, position, dts }) => arrivalUs - this.#clock.timeOf(position, dts));
    return delaysUs.length > 0 ? Math.min(...delaysUs) : undefined;
  }
}
