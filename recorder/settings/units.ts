/** Durations, sizes and rates as people type and read them. */
import { counted } from '../../src/text.js';

const DURATION_UNITS_MS: Record<string, number> = {
  ms: 1,
  s: 1000,
  sec: 1000,
  m: 60_000,
  min: 60_000,
  h: 3_600_000,
  d: 86_400_000,
  w: 604_800_000,
};

/** `90s`, `1h30m`, `1.5 h`, `1:30` or `01:02:03.5`. A bare number is seconds. */
export function parseDurationMs(input: string): number | undefined {
  const text = input.replace(/\s+/g, '').toLowerCase();
  if (text.length > 64) return undefined;
  if (/^(\d+:){0,2}\d+(\.\d+)?$/.test(text))
    return Math.round(text.split(':').reduce((total, part) => total * 60 + Number(part), 0) * 1000);
  if (!/^(\d+(\.\d+)?[a-z]+)+$/.test(text)) return undefined;
  let totalMs = 0;
  for (const [, amount, unit = ''] of text.matchAll(/([\d.]+)([a-z]+)/g)) {
    const short = /^(?:(s)econd|(m)inute|(h)our|(d)ay|(w)eek)s?$/.exec(unit)?.slice(1).find(Boolean) ?? unit;
    totalMs +=
      Number(amount) * (Object.hasOwn(DURATION_UNITS_MS, short) ? (DURATION_UNITS_MS[short] as number) : Number.NaN);
  }
  return Number.isNaN(totalMs) ? undefined : Math.round(totalMs);
}

/** Says why a duration has two readings, if it has. `M` is clearly minutes only beside hours or seconds. */
export function durationAmbiguity(input: string): string | undefined {
  const text = input.replace(/\s+/g, '');
  if (parseDurationMs(text) === undefined || !/\dM(?![a-zA-Z])/.test(text) || /\d[hs]/i.test(text)) return undefined;
  return '"M" could mean minutes or months; write minutes as 6m or 6min, and months in days, as 180d';
}

/** Says how a duration that has no unit is read. Zero needs none. */
export function unitlessDuration(input: string): string | undefined {
  const text = input.replace(/\s+/g, '');
  if (!parseDurationMs(text)) return undefined;
  if (/^[\d.]+$/.test(text))
    return `${text} has no unit, so it is read as ${counted(Number(text), 'second')}; write ${text}s, or ${text}m, ${text}h or ${text}d`;
  const [, minutes, seconds] = /^(\d+):([\d.]+)$/.exec(text) ?? [];
  return (
    minutes &&
    `${text} has no unit, so it is read as minutes and seconds; write ${minutes}m${seconds}s, or ${minutes}h${seconds}m`
  );
}

/** Says how a size that has no unit is read. */
export function unitlessSize(input: string): string | undefined {
  const text = input.replace(/\s+/g, '');
  if (!/^[\d.]+$/.test(text) || !parseBytes(text)) return undefined;
  return `${text} has no unit, so it is read as ${counted(Number(text), 'byte')}; write ${text}B, or ${text}MB or ${text}GB`;
}

/** `20GB` and `20G` count in thousands, and `20GiB` in 1,024s. A bare number is bytes. */
export function parseBytes(input: string): number | undefined {
  const [, amount, prefix, binary] =
    /^(\d{1,16}(?:\.\d+)?)(?:([kmgt])(i)?)?b?$/.exec(input.replace(/\s+/g, '').toLowerCase()) ?? [];
  return amount === undefined
    ? undefined
    : Math.round(Number(amount) * (binary ? 1024 : 1000) ** (prefix ? 1 + 'kmgt'.indexOf(prefix) : 0));
}

/** `4.020 s` below a minute, then `1:02:03`. */
export function formatDuration(durationMs: number): string {
  if (durationMs < 60_000) return `${(durationMs / 1000).toFixed(3)} s`;
  return formatClock(durationMs);
}

export function formatClock(durationMs: number): string {
  const seconds = Math.floor(durationMs / 1000);
  const pad = (value: number): string => String(value % 60).padStart(2, '0');
  return `${Math.floor(seconds / 3600)}:${pad(Math.floor(seconds / 60))}:${pad(seconds)}`;
}

function withPrefix(value: number, unit: string): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, value)) / 3));
  return power === 0
    ? `${Math.round(value)} ${unit}`
    : `${(value / 1000 ** power).toFixed(1)} ${'kMGT'[power - 1]}${unit}`;
}

export function formatBytes(bytes: number): string {
  return withPrefix(bytes, 'B');
}

export function formatBitrate(bitsPerSecond: number): string {
  return withPrefix(bitsPerSecond, 'bit/s');
}
