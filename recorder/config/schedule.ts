/** When a session records. Everything here is by the wall clock, which the recordings' own timelines never follow. */
import { Cron } from 'croner';
import { nextPeriod, type Period, readTimings } from '../../src/sdp/timing.js';
import type { ValueType } from '../settings/settings.js';
import type { ExplainedType } from './fields.js';
import { cronOccurrences, dailyOccurrences, nextTimeOfDay } from './occurrences.js';
import { firstInstantAt, latestLocalMs, offsetMsAt } from './time-zone.js';

export interface ScheduleSettings {
  when: 'always' | 'sdp' | 'packets';
  start?: string | undefined;
  stop?: string | undefined;
  cron?: string | undefined;
  duration?: number | undefined;
  timeZone: string;
}

function isValid(check: () => unknown): boolean {
  try {
    return Boolean(check());
  } catch {
    return false;
  }
}

export const TIME_ZONE: ValueType<string> = {
  placeholder: 'zone',
  expected: 'a time zone such as Europe/Berlin or UTC',
  parse: (text) => (isValid(() => Number.isFinite(offsetMsAt(0, text.trim()))) ? text.trim() : undefined),
};

/** Enough to list every second, minute, hour, day and month. */
const MAX_CRON_CHARACTERS = 1000;

function isPattern(text: string): boolean {
  return text.length <= MAX_CRON_CHARACTERS && !text.includes(':') && isValid(() => new Cron(text.trim()));
}

export const CRON: ExplainedType<string> = {
  placeholder: 'pattern',
  expected: 'a cron pattern such as "0 9 * * MON-FRI"',
  parse: (text) => (isPattern(text) && isValid(() => new Cron(text.trim()).nextRun()) ? text.trim() : undefined),
  refusal: (text) => (isPattern(text) ? 'never matches: no date to come fits it' : undefined),
};

const DAILY = /^([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?$/;
const ONCE = /^(\d{4}-\d\d-\d\d)[T ]((?:[01]\d|2[0-3]):[0-5]\d)(:[0-5]\d(?:\.\d+)?)?(Z|[+-]\d\d:\d\d)?$/;

const HAS_OFFSET = /(Z|[+-]\d\d:\d\d)$/;

export const TIME: ValueType<string> = {
  placeholder: 'time',
  expected: 'a time of day such as 09:00, or a date and time such as 2027-03-01T09:00',
  parse(input) {
    const text = input.trim().toUpperCase();
    const [, date, time, seconds = ':00', zone = ''] = ONCE.exec(text) ?? [];
    if (date && new Date(date).toJSON()?.startsWith(date)) return `${date}T${time}${seconds}${zone}`;
    return DAILY.test(text) ? text : undefined;
  },
};

export function isScheduled({ when, start, stop, cron }: ScheduleSettings): boolean {
  return when === 'sdp' || (start ?? stop ?? cron) !== undefined;
}

/** Returns an error message if the schedule's keys do not fit together. */
export function scheduleFault({ start, stop, cron, duration, timeZone }: ScheduleSettings): string | undefined {
  const isDaily = (time: string | undefined): boolean => time !== undefined && DAILY.test(time);
  if (cron !== undefined && (start ?? stop) !== undefined)
    return '"cron" takes "duration", and neither "start" nor "stop"';
  if (duration !== undefined && (stop !== undefined || (start ?? cron) === undefined))
    return '"duration" goes with "cron" or "start", in place of "stop"';
  if ((cron !== undefined || isDaily(start)) && (stop ?? duration) === undefined)
    return `say how long to record, with "duration"${cron ? '' : ' or "stop"'}`;
  if (stop !== undefined && isDaily(start) !== isDaily(stop))
    return '"start" and "stop" must both be times of day, or both have a date';
  if (start === undefined || stop === undefined || isDaily(start)) return undefined;
  if (instantOf(stop, timeZone) > instantOf(start, timeZone)) return undefined;
  return !HAS_OFFSET.test(start) && !HAS_OFFSET.test(stop) && instantOf(stop, 'UTC') > instantOf(start, 'UTC')
    ? `the clocks in ${timeZone} skip all the time from "start" to "stop"`
    : '"stop" must be later than "start"';
}

function instantOf(time: string, timeZone: string): number {
  return HAS_OFFSET.test(time) ? Date.parse(time) : firstInstantAt(Date.parse(`${time}Z`), timeZone);
}

function timeOfDayMs(time: string): number {
  const [, hour, minute, second = 0] = DAILY.exec(time) ?? [];
  return 1000 * (3600 * Number(hour) + 60 * Number(minute) + Number(second));
}

/** Returns the period that contains `nowMs`, or else the next one. Undefined when there are no more. */
export type Schedule = (nowMs: number) => Period | undefined;

function ownSchedule({ start, stop, cron, duration, timeZone }: ScheduleSettings): Schedule {
  const pattern = cron ?? (start !== undefined && DAILY.test(start) ? start : undefined);
  if (pattern === undefined) {
    const startMs = start === undefined ? -Infinity : instantOf(start, timeZone);
    const endMs =
      stop !== undefined ? instantOf(stop, timeZone) : duration === undefined ? Infinity : startMs + duration;
    return (nowMs) => (nowMs < endMs ? { startMs, endMs } : undefined);
  }
  if (stop !== undefined) return dailySchedule(timeOfDayMs(pattern), timeOfDayMs(stop), timeZone);
  const nextStart =
    cron === undefined ? dailyOccurrences(timeOfDayMs(pattern), timeZone) : cronOccurrences(cron, timeZone);
  return (nowMs) => {
    const startMs = nextStart(nowMs - (duration ?? 0));
    return startMs === Infinity ? undefined : { startMs, endMs: startMs + (duration ?? 0) };
  };
}

/** Each stop is paired with its start on the local clock, where every day is as long as any other. */
function dailySchedule(startOfDayMs: number, stopOfDayMs: number, timeZone: string): Schedule {
  const lengthMs = nextTimeOfDay(stopOfDayMs, startOfDayMs) - startOfDayMs;
  return (nowMs) => {
    for (let localStopMs = latestLocalMs(nowMs, timeZone); ; ) {
      localStopMs = nextTimeOfDay(stopOfDayMs, localStopMs);
      const [startMs, endMs] = [
        firstInstantAt(localStopMs - lengthMs, timeZone),
        firstInstantAt(localStopMs, timeZone),
      ];
      // A period is empty on a day when the clocks skip all of it.
      if (startMs < endMs) return { startMs: Math.max(startMs, nowMs), endMs };
    }
  };
}

/** A session that has its own schedule and also follows the SDP's records only while both are active. */
export function scheduleOf(settings: ScheduleSettings, sessionLines: readonly string[]): Schedule {
  const own = ownSchedule(settings);
  if (settings.when !== 'sdp') return own;
  const timings = readTimings(sessionLines);
  return (nowMs) => {
    const [a, b] = [own(nowMs), nextPeriod(timings, nowMs)];
    return a && b && { startMs: Math.max(a.startMs, b.startMs), endMs: Math.min(a.endMs, b.endMs) };
  };
}
