/** Durations, sizes and rates as people type and read them. */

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
  if (/^(\d+:){0,2}\d+(\.\d+)?$/.test(text))
    return Math.round(text.split(':').reduce((total, part) => total * 60 + Number(part), 0) * 1000);
  if (text.length > 64 || !/^(\d+(\.\d+)?[a-z]+)+$/.test(text)) return undefined;
  let totalMs = 0;
  for (const [, amount, unit = ''] of text.matchAll(/([\d.]+)([a-z]+)/g)) {
    const short = /^(?:(s)econd|(m)inute|(h)our|(d)ay|(w)eek)s?$/.exec(unit)?.slice(1).find(Boolean) ?? unit;
    totalMs +=
      Number(amount) * (Object.hasOwn(DURATION_UNITS_MS, short) ? (DURATION_UNITS_MS[short] as number) : Number.NaN);
  }
  return Number.isNaN(totalMs) ? undefined : Math.round(totalMs);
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
