import { setImmediate, setTimeout } from 'node:timers/promises';
import type { Clock } from '../../src/replay/schedule.js';

/** Whole microseconds on a clock that never steps. Its zero means nothing. */
export function nowUs(): number {
  return Math.round(performance.now() * 1000);
}

const WALL_CLOCK_STEP_US = 2000;

/** Converts a time from `nowUs` to wall-clock time, using the wall clock's current setting. */
export function wallClockAt(timeUs: number): number {
  const originUs = Math.round(performance.timeOrigin * 1000);
  const stepUs = Date.now() * 1000 - (originUs + nowUs());
  // `Date` has only milliseconds, so it is heeded only when the clock has been stepped since the start.
  return originUs + timeUs + (Math.abs(stepUs) > WALL_CLOCK_STEP_US ? stepUs : 0);
}

/** Timers overflow at 2^31 ms, so a longer wait is taken in parts. */
const LONGEST_SLEEP_MS = 2 ** 30;

export const SYSTEM_CLOCK: Clock = {
  nowUs,
  async sleep(durationUs, signal) {
    if (durationUs <= 0) return setImmediate();
    await setTimeout(Math.min(Math.floor(durationUs / 1000), LONGEST_SLEEP_MS), undefined, { signal }).catch(() => {});
  },
};

/** Returns after `durationMs`, or as soon as `signal` aborts. */
export async function wait(durationMs: number, signal: AbortSignal): Promise<void> {
  const endUs = nowUs() + durationMs * 1000;
  while (!signal.aborted && nowUs() < endUs) await SYSTEM_CLOCK.sleep(endUs - nowUs(), signal);
}
