import { UNIT_FLAG, type UnitLayout, writeMediaObject } from '../../asf/draft/data-unit.js';
import { INDEX_TYPE } from '../../asf/objects.js';
import { RateMeter } from '../../asf/rate-meter.js';
import { type SeekColumn, SeekPoints } from '../../asf/seek-points.js';
import { Queue } from '../../collections.js';
import { NO_BYTES } from '../../io/cursor.js';
import { swapSamples, Writer } from '../../io/writer.js';
import type { ClipFrame, ClipTrack } from '../clip.js';

/** How long a frame waits for later ones that are presented before it, and how much may wait. */
const MAX_WAIT = { ms: 20_000, bytes: 32 * 1024 * 1024 } as const;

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

interface Waiting {
  stream: WrittenStream;
  data: Buffer;
  key: boolean;
  timeUs: number;
  sendTimeMs: number;
}

/**
 * Turns frames in decode order into Data Units. Send Times must not fall, and no frame may be sent after it is presented.
 * So a frame's Send Time is the earliest presentation time of those from it on.
 */
export class UnitWriter {
  readonly points = new SeekPoints();
  readonly streams: WrittenStream[];
  readonly #byTrack: Map<ClipTrack, WrittenStream>;
  readonly #waiting = new Queue<Waiting>();
  #waitingBytes = 0;
  #latestMs = 0;
  #sendTimeMs = 0;
  #offset = 0;

  constructor(tracks: readonly ClipTrack[], durationUs: number) {
    this.streams = tracks.map((track, i) => new WrittenStream(i + 1, track, durationUs, this.points));
    this.#byTrack = new Map(this.streams.map((stream) => [stream.track, stream]));
  }

  add({ track, parts, key, timeUs: clipUs, durationUs }: ClipFrame): void {
    const stream = this.#byTrack.get(track) as WrittenStream;
    const timeUs = Math.max(0, clipUs);
    const sendTimeMs = Math.min(Math.floor(timeUs / 1000), 2 ** 32 - 1);
    const copy = Buffer.concat(parts.map(({ view }) => view));
    // The WAVE format tag for PCM means little-endian samples.
    const data = swapSamples(copy, (track.format.kind === 'audio' && track.format.sampleWidth) || 1);
    for (let i = this.#waiting.length - 1; (this.#waiting.at(i)?.sendTimeMs ?? 0) > sendTimeMs; i--)
      (this.#waiting.at(i) as Waiting).sendTimeMs = sendTimeMs;
    this.#waiting.push({ stream, data, key, timeUs, sendTimeMs });
    this.#waitingBytes += data.length;
    this.#latestMs = Math.max(this.#latestMs, sendTimeMs);
    stream.firstUs = Math.min(stream.firstUs, timeUs);
    stream.lastUs = Math.max(stream.lastUs, timeUs);
    stream.endUs = Math.max(stream.endUs, timeUs + durationUs);
    stream.soundUs += durationUs;
  }

  /** The units of the frames that have waited long enough, or of all. */
  take(all = false): Buffer {
    const output = new Writer();
    for (let next = this.#waiting.first; next; next = this.#waiting.first) {
      if (!all && this.#latestMs - next.sendTimeMs < MAX_WAIT.ms && this.#waitingBytes <= MAX_WAIT.bytes) break;
      this.#waiting.shift();
      this.#waitingBytes -= next.data.length;
      this.#write(output, next);
    }
    this.#offset += output.length;
    return output.written;
  }

  #write(output: Writer, { stream, data, key, timeUs, sendTimeMs: wantedMs }: Waiting): void {
    this.#sendTimeMs = Math.max(this.#sendTimeMs, wantedMs);
    const [sendTimeMs, start] = [this.#sendTimeMs, output.length];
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
