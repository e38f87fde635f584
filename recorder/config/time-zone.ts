/**
 * Between instants and a time zone's clock. A local time is held as the milliseconds at which a clock in UTC would
 * read the same.
 */
import { entry } from '../../src/collections.js';

/** No zone is a day from UTC, and none changes its offset twice in two days. */
export const DAY_MS = 86_400_000;

const formats = new Map<string, Intl.DateTimeFormat>();

/** What the zone's clock is ahead of UTC. Throws if there is no such zone. */
export function offsetMsAt(instantMs: number, timeZone: string): number {
  const format = entry(
    formats,
    timeZone.toLowerCase(),
    () => new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' }),
  );
  const [, sign, hours = 0, minutes = 0, seconds = 0] =
    /GMT([+\u2212-])(\d+):(\d+)(?::(\d+))?/.exec(format.format(instantMs)) ?? [];
  return (sign && sign !== '+' ? -1000 : 1000) * (3600 * Number(hours) + 60 * Number(minutes) + Number(seconds));
}

/** The instant at which the offset changes, which it must do between the two. */
function transitionBetween(fromMs: number, toMs: number, timeZone: string): number {
  const offsetMs = offsetMsAt(fromMs, timeZone);
  let [low, high] = [fromMs, toMs];
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (offsetMsAt(middle, timeZone) === offsetMs) low = middle;
    else high = middle;
  }
  return high;
}

/**
 * The first instant at which the clock reads this time or later. A time that the clock skips is the moment of the
 * jump, and one that it repeats is the first of the two. A later time therefore never gives an earlier instant.
 */
export function firstInstantAt(localMs: number, timeZone: string): number {
  const byOldOffset = localMs - offsetMsAt(localMs - DAY_MS, timeZone);
  if (byOldOffset + offsetMsAt(byOldOffset, timeZone) === localMs) return byOldOffset;
  const byNewOffset = localMs - offsetMsAt(localMs + DAY_MS, timeZone);
  if (byNewOffset + offsetMsAt(byNewOffset, timeZone) === localMs) return byNewOffset;
  return transitionBetween(byNewOffset, byOldOffset, timeZone);
}

/** The latest time that the clock has shown so far. It stands still while the clock repeats an hour. */
export function latestLocalMs(instantMs: number, timeZone: string): number {
  const [oldOffsetMs, offsetMs] = [offsetMsAt(instantMs - DAY_MS, timeZone), offsetMsAt(instantMs, timeZone)];
  if (oldOffsetMs <= offsetMs) return instantMs + offsetMs;
  return Math.max(instantMs + offsetMs, transitionBetween(instantMs - DAY_MS, instantMs, timeZone) + oldOffsetMs - 1);
}
