import { UNIT_FLAG, type UnitLayout, writeMediaObject } from '../../asf/draft/data-unit.js';
import { INDEX_TYPE } from '../../asf/objects.js';
import { RateMeter } from '../../asf/rate-meter.js';
import { type SeekColumn, SeekPoints } from '../../asf/seek-points.js';
import { clamp } from '../../collections.js';
import { NO_BYTES } from '../../io/cursor.js';
import { join } from '../../io/span.js';
import { swapSamples, Writer } from '../../io/writer.js';
import type { ClipFrame, ClipTrack } from '../clip.js';

const LAYOUT: UnitLayout = { presentationBytes: 4, extensionSizes: [] };
const VIDEO_RATE_HZ = 90_000;

/** A track as a stream of the file, and what has been written of it. */
export class WrittenStream {
  readonly number: number;
  readonly track: ClipTrack;
  readonly ticksPerSecond: number;
  readonly cleanPoints: SeekColumn;
  /** By Send Time. */
  readonly units = new RateMeter();
  readonly frames = new RateMeter();
  /** How many there are, when the latest is presented, and the shortest time between two. */
  readonly keyframes = { count: 0, lastUs: -Infinity, leastGapUs: Infinity };
  /** Of the first and last frames to be presented. */
  firstUs = Infinity;
  lastUs = 0;
  /** For audio: where it ends, and how long its frames last together. */
  endUs = 0;
  soundUs = 0;

  constructor(number: number, track: ClipTrack, durationUs: number, points: SeekPoints) {
    const rateHz = track.format.kind === 'audio' ? track.format.sampleRateHz : VIDEO_RATE_HZ;
    this.number = number;
    this.track = track;
    // A presentation time has 32 bits, and the duration may be an estimate.
    this.ticksPerSecond = (rateHz * durationUs) / 1e6 < 2 ** 31 ? rateHz : 1000;
    this.cleanPoints = points.column(number, INDEX_TYPE.nearestCleanPoint);
  }
}

/** Turns frames in decode order into Data Units. A frame's Send Time is its decode time. */
export class UnitWriter {
  readonly points = new SeekPoints();
  readonly streams: WrittenStream[];
  readonly #byTrack: Map<ClipTrack, WrittenStream>;
  #output = new Writer();
  #sendTimeMs = 0;
  #offset = 0;

  constructor(tracks: readonly ClipTrack[], durationUs: number) {
    this.streams = tracks.map((track, i) => new WrittenStream(i + 1, track, durationUs, this.points));
    this.#byTrack = new Map(this.streams.map((stream) => [stream.track, stream]));
  }

  add({ track, parts, key, timeUs: clipUs, decodeUs, durationUs }: ClipFrame): void {
    const stream = this.#byTrack.get(track) as WrittenStream;
    const timeUs = Math.max(0, clipUs);
    // The WAVE format tag for PCM means little-endian samples.
    const data = swapSamples(join(parts), (track.format.kind === 'audio' && track.format.sampleWidth) || 1);
    this.#sendTimeMs = clamp(Math.floor(decodeUs / 1000), this.#sendTimeMs, 2 ** 32 - 1);
    this.#write(stream, data, key, timeUs);
    stream.firstUs = Math.min(stream.firstUs, timeUs);
    stream.lastUs = Math.max(stream.lastUs, timeUs);
    stream.endUs = Math.max(stream.endUs, timeUs + durationUs);
    stream.soundUs += durationUs;
  }

  /** The units since the last call. */
  take(): Buffer {
    const { written } = this.#output;
    this.#output = new Writer();
    this.#offset += written.length;
    return written;
  }

  #write(stream: WrittenStream, data: Buffer, key: boolean, timeUs: number): void {
    const [output, sendTimeMs] = [this.#output, this.#sendTimeMs];
    const start = output.length;
    writeMediaObject(output, LAYOUT, {
      stream: stream.number,
      sendTimeMs,
      flags: key ? UNIT_FLAG.cleanPoint : 0,
      objectNumber: stream.frames.count & 0xff,
      presentationTime: Math.round((timeUs * stream.ticksPerSecond) / 1e6) >>> 0,
      extension: NO_BYTES,
      data,
    });
    for (let at = start; at < output.length; at += output.view.getUint16(at, true))
      stream.units.add(sendTimeMs, output.view.getUint16(at, true));
    stream.frames.add(sendTimeMs, data.length);
    if (!key) return;
    const { keyframes } = stream;
    if (timeUs > keyframes.lastUs) keyframes.leastGapUs = Math.min(keyframes.leastGapUs, timeUs - keyframes.lastUs);
    keyframes.lastUs = timeUs;
    keyframes.count++;
    this.points.add(stream.cleanPoints, sendTimeMs, this.#offset + start);
  }
}
