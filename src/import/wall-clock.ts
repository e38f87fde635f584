import { clamp } from '../collections.js';

/** The latest wall clock time that is stored. It is well within the date ranges of ASF and JavaScript. */
const LATEST_US = 2 ** 32 * 1e6;

/** A capture may claim any time. */
export function storedWallClock(timeUs: number): number {
  return clamp(timeUs, 0, LATEST_US);
}
