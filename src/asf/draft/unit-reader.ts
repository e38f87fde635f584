import { AsfrecError } from '../../errors.js';
import { damaged } from '../../io/cursor.js';
import { type ByteSource, CHUNK_BYTES } from '../../io/store.js';
import { viewOf } from '../../io/writer.js';
import { LIMITS } from '../../limits.js';
import { type DataUnit, readDataUnit, type UnitChunk, type UnitFormat, unitSizeAt } from './data-unit.js';

/** Where a file's Data Units lie. */
export interface DataRange {
  start: number;
  end: number;
}

export interface ReadChunk extends UnitChunk {
  /** The buffer that the chunk's units have as `bytes`. It starts where the chunk does, and may be longer. */
  readonly buffer: Buffer;
}

export interface ReadOptions {
  offset?: number;
  /** Buffers to read into. The caller may add a chunk's `buffer` once nothing refers to its bytes any more. */
  spares?: Buffer[];
}

/**
 * Streams Data Units from `offset` on. Each chunk holds whole units, and `visit` has seen them all by the time
 * that it is yielded. Damage, or an end inside a unit, throws after all that came before has been yielded.
 */
export async function* readUnits(
  source: ByteSource,
  range: DataRange,
  { offset = 0, spares }: ReadOptions,
  format: UnitFormat,
  visit: (unit: DataUnit) => void,
): AsyncGenerator<ReadChunk> {
  const read = (position: number, length: number): Promise<Buffer> => {
    const reading = source.read(position, Math.min(length, range.end - position), spares?.pop());
    // It is awaited later, or not at all if the caller stops.
    reading.catch(() => {});
    return reading;
  };
  let position = range.start + offset;
  let next = position < range.end ? read(position, CHUNK_BYTES) : undefined;
  while (next) {
    const bytes = await next;
    const chunk = { bytes, view: viewOf(bytes), offset: position - range.start, position };
    const whole = wholeBytes(chunk, format.lengthBytes);
    const nextSize = unitSizeAt(chunk, whole, format.lengthBytes) ?? format.lengthBytes;
    position += whole;
    const goesOn = position + nextSize <= range.end && nextSize <= LIMITS.objectBytes;
    next = goesOn ? read(position, Math.max(CHUNK_BYTES, nextSize)) : undefined;

    const { used, failure } = visitUnits(chunk, format, visit);
    if (used > 0) yield { ...chunk, buffer: bytes, bytes: bytes.subarray(0, used) };
    if (failure) throw failure;
    if (goesOn || position === range.end) continue;
    throw position + nextSize > range.end
      ? new CutOff(position)
      : damaged(`a Data Unit claims a length of ${nextSize} bytes`, position);
  }
}

/** Where the chunk's whole units end. Knowing this lets the next read start before they are parsed. */
function wholeBytes(chunk: UnitChunk, lengthBytes: 2 | 4): number {
  for (let at = 0; ; ) {
    const size = unitSizeAt(chunk, at, lengthBytes);
    if (!size || at + size > chunk.bytes.length) return at;
    at += size;
  }
}

function visitUnits(
  chunk: UnitChunk,
  format: UnitFormat,
  visit: (unit: DataUnit) => void,
): { used: number; failure?: unknown } {
  let used = 0;
  try {
    for (;;) {
      const size = unitSizeAt(chunk, used, format.lengthBytes);
      if (size === undefined || used + size > chunk.bytes.length) return { used };
      visit(readDataUnit(chunk, used, size, format));
      used += size;
    }
  } catch (failure) {
    return { used, failure };
  }
}

/** The data ends inside a unit: damage in a finished file, and the normal end of one whose writer was killed. */
export class CutOff extends AsfrecError {
  constructor(position: number) {
    super('DAMAGED', `cut off at byte ${position}; "asfrec finalize" repairs it`);
  }
}
