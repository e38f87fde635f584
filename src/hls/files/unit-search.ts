/** Finds Data Units in a file that has no index. Nothing marks where one starts, but each one's length leads to the next. */
import { readWithHoles } from '../../io/damage.js';
import type { DraftFile } from '../../reader/draft-file.js';

const PROBE_BYTES = 128 * 1024;
/** This many units in a row, with known streams and Send Times that do not fall, are not chance. */
const CHAIN_UNITS = 8;
/** Where the stream number and the Send Time are, after a 16-bit length. */
const AT = { stream: 2, sendTime: 4, end: 10 } as const;

interface FoundUnit {
  offset: number;
  sendTimeMs: number;
}

/** A unit that starts soon after an offset. */
export async function unitAfter({ source, data, metadata }: DraftFile, offset: number): Promise<FoundUnit | undefined> {
  const position = data.start + offset;
  const { bytes } = await readWithHoles(source, position, Math.max(0, Math.min(PROBE_BYTES, data.end - position)));
  for (let start = 0; start < bytes.length; start++) {
    for (let at = start, count = 1, earlierMs = 0; at + AT.end <= bytes.length; count++) {
      const [size, sendTimeMs] = [bytes.readUInt16LE(at), bytes.readUInt32LE(at + AT.sendTime)];
      if (size < AT.end || sendTimeMs < earlierMs || !metadata.streams.has(bytes.readUInt16LE(at + AT.stream))) break;
      // The last is the surest, since a false start may have led into the true units.
      if (count === CHAIN_UNITS) return { offset: offset + at, sendTimeMs };
      at += size;
      earlierMs = sendTimeMs;
    }
  }
  return undefined;
}

/** The offset of a unit shortly before a time, by bisection. */
export async function searchUnits(draft: DraftFile, timeMs: number): Promise<number> {
  let [low, high] = [0, draft.data.end - draft.data.start];
  while (high - low > PROBE_BYTES) {
    const middle = Math.floor((low + high) / 2);
    const unit = await unitAfter(draft, middle);
    if (unit && unit.sendTimeMs < timeMs) low = unit.offset;
    else high = middle;
  }
  return low;
}
