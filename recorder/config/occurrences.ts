/** When a time of day or a cron pattern next comes round, also on the days when the clocks change. */
import { Cron } from 'croner';
import { DAY_MS, firstInstantAt, latestLocalMs, offsetMsAt } from './time-zone.js';

/** Returns the first occurrence after the given time, or Infinity. */
export type Occurrences = (afterMs: number) => number;

/** The next local time that is `timeOfDayMs` past midnight. */
export function nextTimeOfDay(timeOfDayMs: number, afterLocalMs: number): number {
  return (Math.floor((afterLocalMs - timeOfDayMs) / DAY_MS) + 1) * DAY_MS + timeOfDayMs;
}

/** Each local time occurs once, at the instant that `firstInstantAt` gives it. */
function onceEach(nextLocal: Occurrences, timeZone: string): Occurrences {
  return (afterMs) => {
    const localMs = nextLocal(latestLocalMs(afterMs, timeZone));
    return localMs === Infinity ? Infinity : firstInstantAt(localMs, timeZone);
  };
}

/** A local time occurs whenever the clock shows it: twice if it is repeated, and never if it is skipped. */
function wheneverShown(nextLocal: Occurrences, timeZone: string): Occurrences {
  const nextFirst = onceEach(nextLocal, timeZone);
  const isShown = (instantMs: number): boolean => {
    const localMs = instantMs + offsetMsAt(instantMs, timeZone);
    return nextLocal(localMs - 1) === localMs;
  };
  return (afterMs) => {
    let nextMs = nextFirst(afterMs);
    while (nextMs < Infinity && !isShown(nextMs)) nextMs = nextFirst(nextMs);
    const laterOffsetMs = offsetMsAt(afterMs + DAY_MS, timeZone);
    const earlierOffsetMs = offsetMsAt(afterMs - DAY_MS, timeZone);
    if (laterOffsetMs >= earlierOffsetMs) return nextMs;
    // The clocks go back about now, so the second pass of a repeated time may come sooner.
    let repeatMs = afterMs;
    do repeatMs = nextLocal(repeatMs + laterOffsetMs) - laterOffsetMs;
    while (repeatMs < nextMs && offsetMsAt(repeatMs, timeZone) !== laterOffsetMs);
    return Math.min(nextMs, repeatMs);
  };
}

export function dailyOccurrences(timeOfDayMs: number, timeZone: string): Occurrences {
  return onceEach((afterLocalMs) => nextTimeOfDay(timeOfDayMs, afterLocalMs), timeZone);
}

/** A pattern for every hour goes on through a repeated hour, so that it leaves no hole. */
export function cronOccurrences(pattern: string, timeZone: string): Occurrences {
  const cron = new Cron(pattern, { utcOffset: 0 });
  const nextLocal: Occurrences = (afterLocalMs) => cron.nextRun(new Date(afterLocalMs))?.getTime() ?? Infinity;
  const fields = pattern.split(/\s+/);
  const isHourly = /^@hourly$/i.test(pattern) || /^(\*|0-23)(\/1)?$/.test(fields[fields.length > 5 ? 2 : 1] ?? '');
  const next = (isHourly ? wheneverShown : onceEach)(nextLocal, timeZone);
  return (afterMs) => next(Math.max(0, afterMs));
}
