/** When a session is active: its `t=`, `r=` and `z=` lines (RFC 8866, 5.9 to 5.11). */
import { NTP_UNIX_OFFSET_SECONDS } from '../rtp/rtcp.js';

/** In milliseconds from the Unix epoch. An open side is infinite. */
export interface Period {
  startMs: number;
  endMs: number;
}

export interface Timing extends Period {
  repeats: { intervalMs: number; durationMs: number; offsetsMs: number[] }[];
  /** From `atMs` on, repeats fall `offsetMs` later: daylight saving time. */
  adjustments: { atMs: number; offsetMs: number }[];
}

const UNIT_SECONDS: Record<string, number> = { d: 86_400, h: 3600, m: 60, s: 1, '': 1 };
const MAX_ENTRIES = 64;

function typedMs(text: string): number {
  const [, amount, unit = ''] = /^(-?\d{1,11})([dhms]?)$/.exec(text.toLowerCase()) ?? [];
  return Number(amount) * (UNIT_SECONDS[unit] as number) * 1000;
}

const unixMs = (text: string): number => typedMs(text) - NTP_UNIX_OFFSET_SECONDS * 1000;

/** With no `t=` that can be read, a session is always active. */
export function readTimings(sessionLines: readonly string[]): Timing[] {
  const timings: Timing[] = [];
  const adjustments: Timing['adjustments'] = [];
  for (const line of sessionLines.filter((each) => /^[trz]=/.test(each)).slice(0, 4 * MAX_ENTRIES)) {
    const words = line.slice(2).split(' ').slice(0, MAX_ENTRIES);
    const values = words.map(typedMs);
    const [first = 0, second = 0, ...offsetsMs] = values;
    if (values.length < 2 || values.some(Number.isNaN)) continue;
    if (line.startsWith('t')) {
      const [startMs = 0, endMs = 0] = words.map(unixMs);
      timings.push({
        startMs: first > 0 ? startMs : -Infinity,
        endMs: second > 0 ? endMs : Infinity,
        repeats: [],
        adjustments,
      });
    } else if (line.startsWith('r') && first > 0 && second > 0) {
      timings
        .at(-1)
        ?.repeats.push({ intervalMs: first, durationMs: second, offsetsMs: offsetsMs.length > 0 ? offsetsMs : [0] });
    } else if (line.startsWith('z')) {
      for (let i = 0; i + 1 < words.length; i += 2)
        adjustments.push({ atMs: unixMs(words[i] as string), offsetMs: values[i + 1] as number });
    }
  }
  return timings.length > 0 ? timings : [{ startMs: -Infinity, endMs: Infinity, repeats: [], adjustments: [] }];
}

/** The period that holds `nowMs`, or else the next. Undefined when all are over. */
export function nextPeriod(timings: readonly Timing[], nowMs: number): Period | undefined {
  return earliest(
    timings.flatMap((timing) => periodsNear(timing, nowMs)),
    nowMs,
  );
}

/** Of the periods that are not over, the one that starts first. */
export function earliest(periods: readonly Period[], nowMs: number): Period | undefined {
  return periods
    .filter(({ startMs, endMs }) => endMs > nowMs && endMs > startMs)
    .sort((a, b) => a.startMs - b.startMs || b.endMs - a.endMs)[0];
}

function periodsNear({ startMs, endMs, repeats, adjustments }: Timing, nowMs: number): Period[] {
  if (repeats.length === 0 || startMs === -Infinity) return [{ startMs, endMs }];
  return repeats.flatMap(({ intervalMs, durationMs, offsetsMs }) =>
    offsetsMs.flatMap((offsetMs) => {
      const turn = Math.max(1, Math.floor((nowMs - startMs - offsetMs) / intervalMs));
      return [turn - 1, turn, turn + 1, turn + 2].map((each) => {
        const plainMs = startMs + offsetMs + each * intervalMs;
        const fromMs = plainMs + (adjustments.findLast(({ atMs }) => atMs <= plainMs)?.offsetMs ?? 0);
        return { startMs: fromMs, endMs: Math.min(fromMs + durationMs, endMs) };
      });
    }),
  );
}
