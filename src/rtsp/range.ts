/** The Range header (RFC 2326, 3.6, 3.7 and 12.29). */

export interface Range {
  /** With `npt`, times count from the start; with `clock`, from the Unix epoch. */
  unit: 'npt' | 'clock';
  startMs: number | undefined;
  endMs: number | undefined;
}

function nptMs(text: string): number {
  return /^(\d{1,9}:\d\d?:)?\d{1,9}(\.\d*)?$/.test(text)
    ? 1000 * text.split(':').reduce((total, part) => 60 * total + Number(part), 0)
    : Number.NaN;
}

function clockMs(text: string): number {
  const [, ...parts] = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d(?:\.\d+)?)Z$/.exec(text) ?? [];
  return Date.parse(`${parts.slice(0, 3).join('-')}T${parts.slice(3).join(':')}Z`);
}

/** Undefined if it is malformed, or in a unit that we do not have. */
export function parseRange(header: string): Range | undefined {
  const [, name, ...times] = /^(npt|clock) ?= ?([^-;\s]*) ?- ?([^-;\s]*) ?(?:;|$)/i.exec(header) ?? [];
  const unit = name?.toLowerCase() as Range['unit'] | undefined;
  const [startMs, endMs] = times.map((text) =>
    text === '' || text === 'now' ? undefined : unit === 'npt' ? nptMs(text) : clockMs(text),
  );
  return unit && !Number.isNaN(startMs) && !Number.isNaN(endMs) ? { unit, startMs, endMs } : undefined;
}

/** A range that has an end, which makes its presentation a clip of fixed length. */
export interface ClosedRange {
  unit: Range['unit'] | 'smpte';
  startMs: number;
  endMs: number;
}

/** Hours, minutes, seconds and perhaps frames (RFC 2326, 3.5). */
function smpteMs(text: string, framesPerSecond: number): number {
  const [, time = '', frames = 0] = /^(\d\d?:\d\d?:\d\d?)(?::(\d\d?(?:\.\d\d?)?))?$/.exec(text) ?? [];
  return nptMs(time) + (1000 * Number(frames)) / framesPerSecond;
}

function parseSmpte(header: string): ClosedRange | undefined {
  const [, rate = 30, start, end] = /^smpte(?:-(\d\d)(?:-drop)?)? ?= ?([\d:.]+) ?- ?([\d:.]+)/i.exec(header) ?? [];
  if (!start || !end) return undefined;
  return { unit: 'smpte', startMs: smpteMs(start, Number(rate)), endMs: smpteMs(end, Number(rate)) };
}

/** Undefined if the range is malformed, open or empty. Live cameras send `npt=0-0`. */
export function parseClosedRange(header: string): ClosedRange | undefined {
  const range = parseRange(header) ?? parseSmpte(header);
  if (!range) return undefined;
  const { unit, startMs = unit === 'clock' ? Infinity : 0, endMs = -Infinity } = range;
  return endMs > startMs ? { unit, startMs, endMs } : undefined;
}

export function formatTime(unit: Range['unit'], timeMs: number): string {
  return unit === 'npt' ? (timeMs / 1000).toFixed(3) : new Date(timeMs).toISOString().replace(/[-:]/g, '');
}

export function formatRange(unit: Range['unit'], startMs: number, endMs: number): string {
  return `${unit}=${formatTime(unit, startMs)}-${formatTime(unit, endMs)}`;
}
