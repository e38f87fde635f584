/**
 * Selects the frames of an excerpt in a time range. Video starts at the keyframe before the range, and audio starts
 * with the video.
 */
import type { MediaFormat } from '../codecs/codec.js';
import { entry, largest } from '../collections.js';
import type { Framer } from '../frames/framers.js';
import type { MediaStream } from '../frames/source.js';
import { AudioTrack, type Frame } from '../frames/track.js';
import { join, lengthOf, type Span, sliceParts } from '../io/span.js';
import type { TimeRange } from '../replay/timed-packet.js';
import { sourceKey } from '../rtp/packet.js';
import { type Excerpt, nothingToExport, type Translation } from './excerpt.js';

export interface ClipTrack {
  number: number;
  format: MediaFormat;
  /** The key of the track's first source. */
  source: number;
  /** The number of the stored stream that its first frame came in. */
  stream: number;
  /** For audio: the rate that the sender declared, and how many samples it really has in a second. */
  nominalRateHz: number;
  trueRateHz: number;
  /** Where its frames begin, and where those that have been read so far end, in the playlist. */
  startUs: number;
  endUs: number;
  /** Its first frame. */
  sample: Buffer;
  /** How many frames it has from the excerpt's start to the range's end. Infinity if they were not counted. */
  frames: number;
  /** About how many bytes of other tracks come before its first frame. */
  bytesBefore: number;
}

export interface ClipFrame {
  track: ClipTrack;
  parts: Span[];
  key: boolean;
  /** From the start of the clip. */
  timeUs: number;
  /** 0 for video. */
  durationUs: number;
  isSilence: boolean;
  /** Its track has no more frames. This may stay unset for a track that lasts until the clip's end. */
  isLast: boolean;
}

/** Streams that end within this time of each other are taken to end together. */
const SAME_END_US = 10e6;

export class Clip {
  readonly tracks: ClipTrack[];
  /** The playlist's time at which it starts. */
  readonly zeroUs: number;
  /** It may be the clocks' estimate until `frames` has been read to its end. */
  durationUs: number;
  readonly #translate: () => Translation;
  readonly #endUs: number;

  private constructor(translate: () => Translation, tracks: ClipTrack[], startUs: number, endUs: number) {
    this.#translate = translate;
    this.#endUs = endUs;
    this.tracks = tracks;
    const starts = tracks.map((track) =>
      track.format.kind === 'video' ? track.startUs : Math.max(track.startUs, startUs),
    );
    this.zeroUs = Math.min(...starts);
    this.durationUs = this.#readUs();
  }

  /**
   * Reads ahead, since a container must know its tracks before its first frame. That stops as soon as every stream has
   * its track, unless there is a range to find, a stream that may start more tracks, or a track that a muxer must not
   * wait for after its last frame.
   */
  static async of(
    excerpt: Excerpt,
    streams: ReadonlySet<number>,
    { startMs, endMs = Infinity }: TimeRange,
  ): Promise<Clip> {
    const [startUs, endUs] = [startMs ? startMs * 1000 : -Infinity, endMs * 1000];
    const translate = (): Translation => excerpt.translate(streams, endUs);
    const { framers, frames } = translate();
    const mayStopEarly =
      startUs === -Infinity &&
      endUs === Infinity &&
      endTogether(framers) &&
      framers.every(({ maxTracks }) => maxTracks === 1);
    const found = new Map<number, ClipTrack>();
    let bytes = 0;
    for await (const batch of frames) {
      for (const frame of batch) {
        if (frame.decodeUs >= endUs) continue;
        const track = entry(found, frame.track.number, () => trackOf(frame, bytes));
        if (track.format.kind === 'video' && frame.key && frame.timeUs <= startUs)
          Object.assign(track, { startUs: frame.timeUs, sample: join(frame.parts) });
        track.endUs = Math.max(track.endUs, frame.timeUs + frame.durationUs);
        track.frames++;
        if (frame.timeUs >= startUs) bytes += lengthOf(frame.parts);
      }
      if (mayStopEarly && framers.every(({ track }) => track && found.has(track.number))) {
        for (const track of found.values()) track.frames = Infinity;
        const clip = new Clip(translate, [...found.values()], startUs, endUs);
        clip.durationUs = largest(framers, clockEndUs) - clip.zeroUs;
        return clip;
      }
    }
    const tracks = [...found.values()].filter((track) => track.endUs > startUs && track.startUs < endUs);
    if (tracks.length === 0) throw nothingToExport();
    return new Clip(translate, tracks, startUs, endUs);
  }

  /** The frames' bytes are borrowed until more frames are asked for. */
  async *frames(onProgress?: (done: number) => void): AsyncGenerator<ClipFrame[]> {
    const states = new Map(this.tracks.map((track) => [track.number, { track, left: track.frames }]));
    for await (const batch of this.#translate().frames) {
      const kept: ClipFrame[] = [];
      for (const frame of batch) {
        const state = states.get(frame.track.number);
        if (!state || frame.decodeUs >= this.#endUs) continue;
        state.track.endUs = Math.max(state.track.endUs, frame.timeUs + frame.durationUs);
        const trimmed = this.#trim(frame, state.track, --state.left === 0);
        if (trimmed) kept.push(trimmed);
      }
      yield kept;
      const last = batch.at(-1);
      if (last) onProgress?.(Math.max(0, last.timeUs - this.zeroUs) / Math.max(1, this.durationUs));
    }
    this.durationUs = this.#readUs();
  }

  /** Makes `durationUs` exact, at the cost of a pass. */
  async measure(): Promise<void> {
    for await (const _ of this.frames());
  }

  /** How long the frames that have been read so far last. */
  #readUs(): number {
    return Math.min(this.#endUs, Math.max(...this.tracks.map((track) => track.endUs))) - this.zeroUs;
  }

  /** Runs of samples are cut to the sample, and other frames are taken whole. */
  #trim(frame: Frame, track: ClipTrack, isLast: boolean): ClipFrame | undefined {
    const { format, startUs } = track;
    let { parts, timeUs, durationUs } = frame;
    if (format.kind === 'audio' && format.sampleWidth) {
      const blocks = lengthOf(parts) / format.blockBytes;
      const blockUs = durationUs / blocks;
      const from = Math.max(0, Math.round((this.zeroUs - timeUs) / blockUs));
      const to = Math.min(blocks, Math.round((this.#endUs - timeUs) / blockUs));
      if (from >= to) return undefined;
      if (to - from < blocks) parts = sliceParts(parts, from * format.blockBytes, to * format.blockBytes);
      timeUs = Math.max(this.zeroUs, timeUs + from * blockUs);
      durationUs = (to - from) * blockUs;
    } else if (timeUs < (format.kind === 'video' ? startUs : this.zeroUs)) {
      return undefined;
    }
    const { key, isSilence } = frame;
    return { track, parts, key, timeUs: timeUs - this.zeroUs, durationUs, isSilence, isLast };
  }
}

function clockEndUs({ clock, stream }: Framer): number {
  return clock.endUs + stream.source.shiftUs;
}

/** Both by their clocks and by their last packets, since the streams of one source share a clock. */
function endTogether(framers: readonly Framer[]): boolean {
  const agree = (timeOf: (framer: Framer) => number): boolean => {
    const latestUs = largest(framers, timeOf);
    return framers.every((framer) => latestUs - timeOf(framer) <= SAME_END_US);
  };
  return framers.length > 0 && agree(clockEndUs) && agree(({ stream }) => stream.lastUs);
}

function trackOf({ track, timeUs, parts }: Frame, bytesBefore: number): ClipTrack {
  const { number, format, streams } = track;
  const { source, clock, stored } = streams[0] as MediaStream;
  const nominalRateHz = track instanceof AudioTrack ? track.nominalRateHz : 0;
  const rates = { nominalRateHz, trueRateHz: nominalRateHz / (clock?.summary.stretch ?? 1) };
  return {
    number,
    format,
    source: sourceKey(source),
    stream: stored.number,
    ...rates,
    startUs: timeUs,
    endUs: timeUs,
    sample: join(parts),
    frames: 0,
    bytesBefore,
  };
}
