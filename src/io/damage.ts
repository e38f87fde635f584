/** Reading from a source that knows which of its bytes are damaged. */
import { AsfrecError } from '../errors.js';
import { type ByteSource, roomFor } from './store.js';

export interface ByteRange {
  start: number;
  end: number;
}

export interface Hole extends ByteRange {
  /** Where the cause lies in the file. It differs from `start` in a source that is decoded from other bytes. */
  origin: number;
}

/** Thrown by a read in place of damaged bytes. It names the first hole, so all before `start` can be read. */
export class HoleError extends AsfrecError {
  readonly hole: Hole;

  constructor(hole: Hole, message = `damaged at byte ${hole.origin}: a block does not match its checksum`) {
    super('DAMAGED', message);
    this.hole = hole;
  }
}

/** For `catch`: gives the hole, and throws any other error on. */
export function holeOf(error: unknown): Hole {
  if (error instanceof HoleError) return error.hole;
  throw error;
}

/** For `catch`: a hole gives undefined. */
export function unlessHole(error: unknown): undefined {
  holeOf(error);
}

/** Reads up to the first hole. */
export async function readSound(
  source: ByteSource,
  position: number,
  length: number,
  spare?: Buffer,
): Promise<{ bytes: Buffer; hole?: Hole }> {
  try {
    return { bytes: await source.read(position, length, spare) };
  } catch (error) {
    const hole = holeOf(error);
    const bytes = hole.start > position ? await source.read(position, hole.start - position, spare) : Buffer.alloc(0);
    return { bytes, hole };
  }
}

/** Reads all that is sound, with zeros in the holes. */
export async function readWithHoles(
  source: ByteSource,
  position: number,
  length: number,
  spare?: Buffer,
): Promise<{ bytes: Buffer; holes: Hole[] }> {
  const holes: Hole[] = [];
  const whole = await source.read(position, length, spare).catch(unlessHole);
  if (whole) return { bytes: whole, holes };
  const bytes = roomFor(Math.min(length, source.size - position), spare).fill(0);
  for (let at = position; at < position + bytes.length; ) {
    const { bytes: sound, hole } = await readSound(source, at, position + bytes.length - at);
    bytes.set(sound, at - position);
    if (!hole) break;
    holes.push(hole);
    at = hole.end;
  }
  return { bytes, holes };
}

/** A view in which holes read as zeros. */
export function withBlankHoles(source: ByteSource): ByteSource {
  return { size: source.size, read: async (...range) => (await readWithHoles(source, ...range)).bytes };
}
