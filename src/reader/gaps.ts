/** Reads Data Units past damage. No unit that has a damaged byte is given out. */
import {
  type DataUnit,
  FLAGS_AT,
  readDataUnit,
  UNIT_FLAG,
  UNIT_HEAD_BYTES,
  type UnitFormat,
} from '../asf/draft/data-unit.js';
import { type DataRange, type ReadChunk, type ReadOptions, readUnits } from '../asf/draft/unit-reader.js';
import { OWN_STREAM } from '../asf-mapping/format.js';
import { isError } from '../errors.js';
import { type ByteRange, type Hole, HoleError, readSound } from '../io/damage.js';
import { type ByteSource, CHUNK_BYTES } from '../io/store.js';
import { viewOf } from '../io/writer.js';

/** Whole units that were left out, by their place in the draft file. */
export interface Gap extends ByteRange {
  /** The Send Times on either side. The first is unknown if reading began in the gap. */
  startMs: number | undefined;
  endMs: number;
  /** Where in the file its causes lie. */
  origins: Set<number>;
  /** Set if it was a unit's structure that showed the damage, and not a checksum. */
  cause: string | undefined;
}

export interface GapOptions extends ReadOptions {
  /** No unit is sent later. */
  lastMs: number;
  onGap(gap: Gap): void;
}

/** A search costs a long read, so a file that is nothing but faults of structure is given up. */
const MAX_FAULTS = 1000;
const MAX_ORIGINS = 64;
/** How many units must follow one another before a search believes them. */
const CHAIN_UNITS = 3;

/** Like `readUnits`, for our own files, whose units have 16-bit lengths and are sorted by Send Time. */
export async function* readUnitsPastDamage(
  source: ByteSource,
  range: DataRange,
  { offset = 0, lastMs, onGap, ...options }: GapOptions,
  format: UnitFormat,
  visit: (unit: DataUnit) => void,
): AsyncGenerator<ReadChunk> {
  let timeMs = offset === 0 ? 0 : undefined;
  const visitTimed = (unit: DataUnit): void => {
    visit(unit);
    timeMs = unit.sendTimeMs;
  };
  let position = range.start + offset;
  let hole: Hole | undefined;
  for (let faults = 0; position < range.end; ) {
    const sound = { start: range.start, end: hole?.start ?? range.end };
    let cause: string | undefined;
    try {
      const from = { ...options, offset: position - range.start };
      for await (const chunk of readUnits(source, sound, from, format, visitTimed)) {
        position += chunk.bytes.length;
        yield chunk;
      }
      if (!hole) return;
    } catch (error) {
      if (!isError(error, 'DAMAGED')) throw error;
      if (error instanceof HoleError && !hole) {
        hole = error.hole;
        continue;
      }
      if (!hole && ++faults > MAX_FAULTS) throw error;
      if (!hole) cause = error.message;
    }
    const gap = { start: position, end: range.end, startMs: timeMs, endMs: lastMs, origins: new Set<number>(), cause };
    await new GapFinder(source, format, gap).close();
    onGap(gap);
    [position, hole] = [gap.end, undefined];
  }
}

/** Narrows a gap that reaches to the end of the data, so that it ends at the first unit which can be read. */
class GapFinder {
  readonly #source: ByteSource;
  readonly #format: UnitFormat;
  readonly #gap: Gap;

  constructor(source: ByteSource, format: UnitFormat, gap: Gap) {
    this.#source = source;
    this.#format = format;
    this.#gap = gap;
  }

  /** As long as the lengths of the damaged units are sound, they lead to the next unit with no guess. */
  async close(): Promise<void> {
    const gap = this.#gap;
    for (let at = gap.cause ? await this.#search(gap.start + 1) : gap.start; at < gap.end; ) {
      const { bytes: head } = await this.#read(at, 2);
      const size = head.length === 2 ? head.readUInt16LE() : 0;
      if (size < UNIT_HEAD_BYTES) {
        at = await this.#search(at + 1);
        continue;
      }
      const unit = await this.#unitAt(at, size);
      // An overflow object or a later fragment would be joined to the wrong packet.
      if (unit && at > gap.start && unit.stream !== OWN_STREAM.overflow && unit.fragmentOffset === 0) {
        [gap.end, gap.endMs] = [at, unit.sendTimeMs];
        return;
      }
      at += size;
    }
  }

  async #read(position: number, length: number): Promise<{ bytes: Buffer; hole?: Hole }> {
    const { origins, end } = this.#gap;
    const read = await readSound(this.#source, position, Math.min(length, end - position));
    const isInGap = read.hole && (length <= 0xffff || read.bytes.length === 0);
    if (read.hole && isInGap && origins.size < MAX_ORIGINS) origins.add(read.hole.origin);
    return read;
  }

  async #unitAt(position: number, size: number): Promise<DataUnit | undefined> {
    const { bytes } = await this.#read(position, size);
    if (bytes.length < size) return undefined;
    try {
      return readDataUnit({ bytes, view: viewOf(bytes), offset: 0, position }, 0, size, this.#format);
    } catch (error) {
      if (!isError(error, 'DAMAGED')) throw error;
      return undefined;
    }
  }

  /** The second unit of the first chain. The first is not trusted: payload may by chance point at a true unit. */
  async #search(from: number): Promise<number> {
    const { end } = this.#gap;
    for (let start = from; start < end; ) {
      // A short read first, so that a long run of damaged blocks is not read many times over.
      const first = await this.#read(start, 1);
      const { bytes, hole } = first.hole ? first : await this.#read(start, 2 * CHUNK_BYTES);
      const places = hole ? bytes.length : Math.min(bytes.length, CHUNK_BYTES);
      for (let at = 0; at < places; at++)
        if (this.#startsChain(bytes, at, end - start)) return start + at + bytes.readUInt16LE(at);
      start = hole?.end ?? start + CHUNK_BYTES;
    }
    return end;
  }

  #startsChain(bytes: Buffer, start: number, dataEnd: number): boolean {
    const { cause, startMs = 0, endMs } = this.#gap;
    // With no checksum to vouch for it, the last Send Time may itself be damaged.
    let earliestMs = cause ? 0 : startMs;
    for (let count = 0, at = start; count < CHAIN_UNITS && at !== dataEnd; count++) {
      if (at + UNIT_HEAD_BYTES > bytes.length || !this.#format.layoutOf(bytes.readUInt16LE(at + 2))) return false;
      const [size, timeMs] = [bytes.readUInt16LE(at), bytes.readUInt32LE(at + 4)];
      const hasKnownFlags = (bytes[at + FLAGS_AT] as number) < 2 * UNIT_FLAG.grouped;
      if (size < UNIT_HEAD_BYTES || !hasKnownFlags || timeMs < earliestMs || timeMs > endMs) return false;
      earliestMs = timeMs;
      at += size;
    }
    return true;
  }
}

export function describeGap({ startMs, endMs, cause }: Gap): string {
  const seconds = (timeMs: number): string => `${(timeMs / 1000).toFixed(3)} s`;
  const until = Number.isFinite(endMs) ? seconds(endMs) : 'the end';
  const times = startMs === undefined ? `just before ${until}` : `from ${seconds(startMs)} to ${until}`;
  return `the packets ${times} are damaged, and are left out${cause ? ` (${cause})` : ''}`;
}

/** The reason that a recording gives for packets that were lost to damage in the file that it was made from. */
export const DAMAGE_GAP = 'the file was damaged';
