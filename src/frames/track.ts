/** A track is what a player calls a stream: frames of one format, from sources that follow one another. */
import type { AudioFormat, MediaFormat, Sound, VideoFormat } from '../codecs/codec.js';
import { Queue } from '../collections.js';
import { NO_BYTES } from '../io/cursor.js';
import { Span } from '../io/span.js';
import type { MediaStream } from './source.js';

/** Sources that overlap by no more than this follow one another. */
export const MAX_OVERLAP_US = 100_000;

export interface Frame {
  track: Track;
  parts: Span[];
  key: boolean;
  /** When it is presented, and when it is decoded. The second rises from frame to frame. */
  timeUs: number;
  decodeUs: number;
  /** 0 for video. */
  durationUs: number;
  /** Of its earliest packet in the data that is being read. Infinity if its bytes are its own. */
  offset: number;
  /** It stands for this many frames in a row, as silence does. */
  count: number;
  /** It fills a gap, and was never sent. */
  isSilence: boolean;
}

export abstract class Track {
  /** From 1. */
  readonly number: number;
  abstract readonly format: MediaFormat;
  readonly streams: MediaStream[] = [];
  readonly queue = new Queue<Frame>();
  /** Where the frames so far end. */
  endUs = -Infinity;

  constructor(number: number) {
    this.number = number;
  }

  /** Takes the next frame from a queue that is not empty. */
  take(): Frame {
    const frame = this.queue.first as Frame;
    if (frame.count === 1) return this.queue.shift() as Frame;
    const one = { ...frame, count: 1 };
    frame.count--;
    frame.timeUs = frame.decodeUs = frame.timeUs + frame.durationUs;
    return one;
  }
}

/** Containers count in milliseconds, and two pictures must not share a time. */
const MIN_FRAME_US = 1000;
/** How far apart the first decode times are put, before any interval is known. */
const USUAL_FRAME_US = 40_000;

export class VideoTrack extends Track {
  readonly format: VideoFormat;
  /** The latest presentation times, in order. The earliest of them is the next decode time. */
  readonly #pending: number[] = [];
  #decodedUs = -Infinity;

  constructor(number: number, format: VideoFormat) {
    super(number);
    this.format = format;
  }

  add(parts: Span[], key: boolean, clockUs: number, offset: number, reorderDepth: number): void {
    const floorUs = reorderDepth === 0 ? this.endUs : this.#decodedUs;
    const timeUs = clockUs > floorUs ? clockUs : floorUs + MIN_FRAME_US;
    this.endUs = Math.max(this.endUs, timeUs);
    const pending = this.#pending;
    while (pending.length < reorderDepth) pending.unshift((pending[0] ?? timeUs) - USUAL_FRAME_US);
    pending.splice(pending.findLastIndex((earlierUs) => earlierUs <= timeUs) + 1, 0, timeUs);
    const decodeUs = pending.shift() as number;
    this.#decodedUs = decodeUs;
    this.queue.push({ track: this, parts, key, timeUs, decodeUs, durationUs: 0, offset, count: 1, isSilence: false });
  }
}

/** Runs of samples are joined up to either of these, which spares a frame's overhead for every packet. */
const JOINED_US = 100_000;
const JOINED_BYTES = 8192;
/**
 * A time that is further than this from the end of the sound before it, and than this share of that sound, is a gap.
 */
const MIN_GAP = { us: 100, share: 0.003 } as const;
const MAX_FILL_US = 600e6;

/** What a file may still spend on silence. */
export interface Budget {
  bytes: number;
}

/**
 * Decoders that write to a file close up a gap in the times, so a gap is filled with silence where the codec has one.
 */
export class AudioTrack extends Track {
  readonly format: AudioFormat;
  /** The rate that the sender declared. The format has the true one, if that is far from it. */
  readonly nominalRateHz: number;
  readonly #budget: Budget;
  /** The real time that a sample takes. */
  #usPerSample = 0;
  #silence: Buffer = NO_BYTES;
  /** By the clock, where the last real frame ended, and how much later the next may be and still follow it. */
  #expectedUs = 0;
  #slackUs = 0;
  /** The same on the track, before any silence. */
  #soundEndUs = 0;
  #joinedBytes = JOINED_BYTES;

  constructor(number: number, format: AudioFormat, nominalRateHz: number, budget: Budget) {
    super(number);
    this.format = format;
    this.nominalRateHz = nominalRateHz;
    this.#budget = budget;
  }

  /** No sound is dropped or overlaid: one that its clock puts too early follows the sound before it. */
  add({ parts, samples, format }: Sound, clockUs: number, stretch: number, offset: number, _from?: MediaStream): void {
    this.#usPerSample = (stretch * 1e6) / format.sampleRateHz;
    const durationUs = samples * this.#usPerSample;
    const stepUs = clockUs - this.#expectedUs;
    if (this.endUs === -Infinity) this.endUs = clockUs;
    else if (Math.abs(stepUs) <= this.#slackUs) this.endUs += stepUs;
    else if (stepUs > 0 && clockUs > this.endUs) this.#skipTo(clockUs);
    this.#expectedUs = clockUs + durationUs;
    this.#slackUs = Math.max(MIN_GAP.us, MIN_GAP.share * durationUs);

    const last = this.queue.last;
    if (last && this.#joinedBytes < JOINED_BYTES && last.durationUs < JOINED_US - 1) {
      last.parts.push(parts[0] as Span);
      last.durationUs += durationUs;
      last.offset = Math.min(last.offset, offset);
    } else {
      this.#push(parts, durationUs, offset, 1, false);
      if (format.sampleWidth) this.#joinedBytes = 0;
    }
    this.#joinedBytes += (parts[0] as Span).length;
    this.endUs += durationUs;
    this.#soundEndUs = this.endUs;
  }

  /** Its source sends nothing before this time, and the other tracks must not wait for it. */
  keepPace(timeUs: number): void {
    this.fillUntil(timeUs);
  }

  /** Adds whole units of silence up to a time, within the limits. False if they did not allow it. */
  fillUntil(timeUs: number): boolean {
    const { silence, sampleWidth } = this.format;
    if (!silence) return false;
    const unitUs = silence.samples * this.#usPerSample;
    const wanted = Math.max(0, Math.round((timeUs - this.endUs) / unitUs));
    const allowed = Math.min(
      (this.#soundEndUs + MAX_FILL_US - this.endUs) / unitUs,
      this.#budget.bytes / silence.bytes.length,
    );
    const units = Math.min(wanted, Math.max(0, Math.floor(allowed)));
    this.#budget.bytes -= units * silence.bytes.length;
    const perFrame = sampleWidth ? Math.ceil(Math.min(JOINED_US / unitUs, JOINED_BYTES / silence.bytes.length)) : 1;
    if (this.#silence.length < perFrame * silence.bytes.length)
      this.#silence = Buffer.alloc(perFrame * silence.bytes.length, silence.bytes);
    for (const [size, count] of [
      [perFrame, Math.floor(units / perFrame)],
      [units % perFrame, 1],
    ] as const) {
      if (size * count === 0) continue;
      this.#push([new Span(this.#silence, 0, size * silence.bytes.length)], size * unitUs, Infinity, count, true);
      this.endUs += size * count * unitUs;
    }
    return units === wanted;
  }

  #skipTo(clockUs: number): void {
    if (this.fillUntil(clockUs)) return;
    this.endUs = clockUs;
    this.#joinedBytes = JOINED_BYTES;
  }

  #push(parts: Span[], durationUs: number, offset: number, count: number, isSilence: boolean): void {
    this.queue.push({
      track: this,
      parts,
      key: true,
      timeUs: this.endUs,
      decodeUs: this.endUs,
      durationUs,
      offset,
      count,
      isSilence,
    });
    this.#joinedBytes = JOINED_BYTES;
  }
}
