import type { DraftIndex } from '../asf/draft/index-object.js';
import { INDEX_TYPE } from '../asf/objects.js';
import { speakerOf } from '../asf-mapping/call-records.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { unlessHole } from '../io/damage.js';
import { cursorAt } from '../io/store.js';
import type { DraftFile } from './draft-file.js';

export interface SeekPoint {
  /** Of the Data Unit from which to read. */
  offset: number;
  /** When playback starts: the time asked for, or an earlier keyframe's. */
  timeMs: number;
  /** For each video stream, the offset of its keyframe. Its packets before that are of no use. */
  keyframes: Map<number, number>;
}

/** A keyframe older than this is not worth going back for. */
const MAX_REWIND_MS = 60_000;

export async function seek(file: DraftFile, index: DraftIndex | undefined, timeMs: number): Promise<SeekPoint> {
  const point: SeekPoint = { offset: 0, timeMs, keyframes: new Map() };
  // Without our extension a sequence number is known only by counting from the start.
  if (!index || timeMs <= 0 || file.metadata.version === 0) return point;
  const { specifiers, intervalMs } = index;
  const next = Math.ceil(timeMs / intervalMs);
  // Where the index is damaged, reading starts at the beginning.
  const entryAt = async (number: number): Promise<(number | undefined)[]> =>
    (await index.entry(number).catch(unlessHole)) ?? [];
  const [before, after] = [await entryAt(next - 1), await entryAt(next)];
  for (const [i, { type }] of specifiers.entries()) {
    if (type === INDEX_TYPE.nearestUnit) point.offset = Math.max(point.offset, before[i] ?? 0);
  }
  const { metadata } = file;
  const startMsOf = (stream: number): number => metadata.streams.get(stream)?.properties.startTimeMs ?? 0;
  const lasts = (stream: number): boolean => (metadata.streams.get(stream)?.properties.endTimeMs ?? 0) >= timeMs;
  const latestFirst = [...specifiers.entries()]
    .filter(([, { type }]) => type === INDEX_TYPE.nearestCleanPoint)
    .sort(([, a], [, b]) => startMsOf(b.stream) - startMsOf(a.stream));
  for (const [i, { stream }] of latestFirst) {
    if (!lasts(stream)) {
      // Video that has moved to another port depends on its last keyframe here until it has had one there.
      const later = namesakesOf(metadata, stream).filter((other) => startMsOf(other) > startMsOf(stream));
      if (!later.some(lasts) || later.some((other) => point.keyframes.has(other))) continue;
    }
    for (const offset of [after[i], before[i]]) {
      const keyframeMs =
        offset === undefined ? Infinity : ((await sendTimeAt(file, offset).catch(unlessHole)) ?? Infinity);
      if (offset === undefined || keyframeMs > timeMs || keyframeMs < timeMs - MAX_REWIND_MS) continue;
      point.keyframes.set(stream, offset);
      point.offset = Math.min(point.offset, offset);
      point.timeMs = Math.min(point.timeMs, keyframeMs);
      break;
    }
  }
  return point;
}

/** The streams of a call in which the same party sends the same codec under the same SSRC. */
function namesakesOf(metadata: RecordingMetadata, stream: number): number[] {
  const own = metadata.streams.get(stream)?.rtp;
  const party = own && speakerOf(metadata, own.session, own.ssrc);
  if (!own || party === undefined) return [];
  return metadata.rtpStreams
    .filter(({ ssrc, format }) => ssrc === own.ssrc && format.encoding === own.format.encoding)
    .filter(({ session, ssrc }) => speakerOf(metadata, session, ssrc) === party)
    .map(({ number }) => number);
}

async function sendTimeAt({ source, data }: DraftFile, offset: number): Promise<number> {
  // After a 16-bit length and the stream number: our files have no huge Data Units.
  return (await cursorAt(source, data.start + offset + 4, 4, 'the Data Unit that the index names')).u32();
}
