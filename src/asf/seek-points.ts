import { entry, firstIndex } from '../collections.js';
import { LIMITS } from '../limits.js';
import type { IndexSpecifier } from './objects.js';

/** What a 32-bit index offset holds where there is nothing to point at. */
export const NO_OFFSET = 0xffff_ffff;

/** For one index specifier: the last seek point at or before each multiple of the interval. Repeats are stored once. */
export class SeekColumn {
  readonly specifier: IndexSpecifier;
  readonly timesMs: number[] = [];
  readonly offsets: number[] = [];
  /** How far each point reaches, for indexes that store it. */
  readonly spans: number[] = [];

  constructor(specifier: IndexSpecifier) {
    this.specifier = specifier;
  }

  /** The number of the last point at or before a time, or -1. */
  pointAt(timeMs: number): number {
    return firstIndex(this.timesMs, (pointMs) => pointMs > timeMs) - 1;
  }

  /** For each of `count` entries, the number of the point that it refers to, or -1 before the first. */
  entries(count: number, intervalMs: number): Int32Array {
    const entries = new Int32Array(count);
    for (let slot = 0, point = -1; slot < count; slot++) {
      while ((this.timesMs[point + 1] ?? Infinity) <= slot * intervalMs) point++;
      entries[slot] = point;
    }
    return entries;
  }
}

/** Gathers what an index will point at, in memory that does not grow with the file: the interval widens instead. */
export class SeekPoints {
  readonly #columns = new Map<number, SeekColumn>();
  #intervalMs = 1000;
  #size = 0;

  column(stream: number, type: number): SeekColumn {
    return entry(this.#columns, stream * 4 + type, () => new SeekColumn({ stream, type }));
  }

  add(column: SeekColumn, timeMs: number, offset: number, span = 0): void {
    let last = column.timesMs.length - 1;
    // The first point always stays: it is where a stream starts.
    if (last < 1 || this.#slotOf(timeMs) > this.#slotOf(column.timesMs[last] as number)) {
      last++;
      this.#size++;
    }
    column.timesMs[last] = timeMs;
    column.offsets[last] = offset;
    column.spans[last] = span;
    if (this.#size > LIMITS.indexCells) this.#widen();
  }

  /** The entries that cover `durationMs` for this many columns, within the limit. */
  grid(durationMs: number, columns: number): { intervalMs: number; count: number } {
    let intervalMs = this.#intervalMs;
    while ((durationMs / intervalMs) * columns > LIMITS.indexCells) intervalMs *= 2;
    return { intervalMs, count: Math.ceil(durationMs / intervalMs) + 1 };
  }

  #slotOf(timeMs: number): number {
    return Math.ceil(timeMs / this.#intervalMs);
  }

  #widen(): void {
    this.#intervalMs *= 2;
    this.#size = 0;
    for (const column of this.#columns.values()) {
      const timesMs = column.timesMs.splice(0);
      const offsets = column.offsets.splice(0);
      const spans = column.spans.splice(0);
      for (const [i, timeMs] of timesMs.entries()) this.add(column, timeMs, offsets[i] as number, spans[i]);
    }
  }
}

interface IndexBlock {
  position: number;
  entries: number;
  /** Entry by entry, one for each column, relative to `position`. */
  offsets: number[];
}

/**
 * Index offsets have 32 bits, so a file beyond 4 GB needs several blocks. If a stream's last point lies more than 2 GB
 * before a block's first entry, the block has no offset for that stream.
 */
export function splitIntoBlocks(columns: readonly SeekColumn[], intervalMs: number, count: number): IndexBlock[] {
  const entries = columns.map((column) => column.entries(count, intervalMs));
  let block: IndexBlock = { position: 0, entries: 0, offsets: [] };
  const blocks = [block];
  for (let slot = 0; slot < count; slot++) {
    const offsets = columns.map((column, i) => column.offsets[entries[i]?.[slot] ?? -1] ?? -1);
    const furthest = Math.max(...offsets);
    if (furthest - block.position >= NO_OFFSET) {
      block = { position: furthest - 2 ** 31, entries: 0, offsets: [] };
      blocks.push(block);
    }
    block.entries++;
    for (const offset of offsets) block.offsets.push(offset < block.position ? NO_OFFSET : offset - block.position);
  }
  return blocks;
}
