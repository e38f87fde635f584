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

/**
 * Streams Data Units from `offset` on. Each chunk holds whole units, and `visit` has seen them all by the time
 * that it is yielded. Damage, or an end inside a unit, throws after all that came before has been yielded.
 */
export async function* readUnits(
  source: ByteSource,
  range: DataRange,
  offset: number,
  format: UnitFormat,
  visit: (unit: DataUnit) => void,
): AsyncGenerator<UnitChunk> {
  let wanted = CHUNK_BYTES;
  for (let position = range.start + offset; position < range.end; ) {
    const bytes = await source.read(position, Math.min(wanted, range.end - position));
    const chunk = { bytes, view: viewOf(bytes), offset: position - range.start, position };
    const { used, failure } = visitUnits(chunk, format, visit);
    if (used > 0) yield { ...chunk, bytes: bytes.subarray(0, used) };
    if (failure) throw failure;
    position += used;
    if (position === range.end) return;

    const nextSize = unitSizeAt(chunk, used, format.lengthBytes) ?? format.lengthBytes;
    if (position + nextSize > range.end) throw new CutOff(position);
    if (nextSize > LIMITS.objectBytes) throw damaged(`a Data Unit claims a length of ${nextSize} bytes`, position);
    wanted = Math.max(CHUNK_BYTES, nextSize);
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
