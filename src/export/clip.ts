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
import { AacConfigs, type BareFrame, UnseenConfig } from './aac-configs.js';
import { type Excerpt, nothingToExport, type Translation } from './excerpt.js';

export interface ClipTrack {
  /** The parts of an AAC track that changes its configuration have the same number, and keys of their own. */
  number: number;
  key: number | string;
  format: MediaFormat;
  /** Tracks with the same value are one voice in several codecs: a source, or one stream of a transport stream. */
  voice: string;
  /** The number of the stored stream that its first frame came in. */
  stream: number;
  streams: readonly MediaStream[];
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
}

export interface ClipFrame {
  track: ClipTrack;
  parts: Span[];
  key: boolean;
  /**
   * From the start of the clip. Frames come in the order of `decodeUs`. With B-frames a picture is shown later than that,
   * by as much as a gap that follows lasts.
   */
  timeUs: number;
  decodeUs: number;
  /** 0 for video. */
  durationUs: number;
  isSilence: boolean;
  /** Its track has no more frames. This may stay unset for a track that lasts until the clip's end. */
  isLast: boolean;
}

export interface ClipOptions extends TimeRange {
  /** Video is left out, even that inside a transport stream. */
  audioOnly?: boolean;
  /** Saves a pass. If AAC does change its configuration, `frames` throws `UnseenConfig`. */
  assumeSteadyAac?: boolean;
}

/** A decoder is given this much from before the clip, so that it has settled when the clip starts. */
const LEAD_US = 1e6;

/** Streams that end within this time of each other are taken to end together. */
const SAME_END_US = 10e6;

export class Clip {
  readonly tracks: ClipTrack[];
  /** The playlist's time at which it starts. */
  readonly zeroUs: number;
  /** It may be the clocks' estimate until `frames` has been read to its end. */
  durationUs: number;
  /** The numbers of the stored streams whose video `audioOnly` left out. */
  readonly videoLeftOut: Set<number> = new Set();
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

  /** Where the range ends, from the clip's start. */
  get limitUs(): number {
    return this.#endUs - this.zeroUs;
  }

  /**
   * Reads ahead, since a container must know its tracks before its first frame. That stops as soon as every stream has
   * its track, unless there is a range to find, a stream that may start more tracks, or a track that a muxer must not
   * wait for after its last frame.
   */
  static async of(
    excerpt: Excerpt,
    streams: ReadonlySet<number>,
    { startMs, endMs = Infinity, audioOnly, assumeSteadyAac }: ClipOptions,
  ): Promise<Clip> {
    const [startUs, endUs] = [startMs ? startMs * 1000 : -Infinity, endMs * 1000];
    const translate = (): Translation => excerpt.translate(streams, endUs);
    const { framers, frames } = translate();
    let mayStopEarly =
      startUs === -Infinity &&
      endUs === Infinity &&
      endTogether(framers) &&
      framers.every(({ maxTracks }) => maxTracks === 1);
    const found = new Map<number | string, ClipTrack>();
    const [configs, inRange, videoLeftOut] = [new AacConfigs(), new Set<ClipTrack>(), new Set<number>()];
    for await (const batch of frames) {
      for (const frame of batch) {
        if (frame.decodeUs >= endUs) continue;
        if (audioOnly && frame.track.format.kind === 'video') {
          videoLeftOut.add((frame.track.streams[0] as MediaStream).stored.number);
          continue;
        }
        const bare = configs.bare(frame);
        const track = entry(found, bare?.key ?? frame.track.number, () => trackOf(frame, bare));
        if (track.format.kind === 'video' && frame.key && frame.timeUs <= startUs)
          Object.assign(track, { startUs: frame.timeUs, sample: join(frame.parts) });
        track.endUs = Math.max(track.endUs, frame.timeUs + frame.durationUs);
        track.frames++;
        if (track.format.name !== 'AAC') continue;
        if (frame.timeUs >= startUs) inRange.add(track);
        if (bare || !assumeSteadyAac) mayStopEarly = false;
      }
      if (mayStopEarly && framers.every(({ track }) => track && found.has(track.number))) {
        for (const track of found.values()) track.frames = Infinity;
        const clip = new Clip(translate, [...found.values()], startUs, endUs);
        clip.durationUs = largest(framers, clockEndUs) - clip.zeroUs;
        return clip;
      }
    }
    const tracks = [...found.values()]
      .filter((track) => track.endUs > startUs && track.startUs < endUs)
      // A configuration of AAC that is used before the range and after it may not be used in it.
      .filter((track) => inRange.has(track) || ![...inRange].some(({ number }) => number === track.number));
    if (tracks.length === 0) throw nothingToExport();
    const clip = new Clip(translate, tracks, startUs, endUs);
    for (const number of videoLeftOut) clip.videoLeftOut.add(number);
    return clip;
  }

  /**
   * The frames' bytes are borrowed until more frames are asked for. The tracks in `lead` are for a decoder: their frames
   * are whole, and begin before the clip does.
   */
  async *frames(onProgress?: (done: number) => void, lead?: ReadonlySet<ClipTrack>): AsyncGenerator<ClipFrame[]> {
    const states = new Map(
      this.tracks.map((track) => [track.key, { track, left: track.frames, leads: lead?.has(track) }]),
    );
    const configs = new AacConfigs();
    for await (const batch of this.#translate().frames) {
      const kept: ClipFrame[] = [];
      for (const whole of batch) {
        const bare = configs.bare(whole);
        const frame = bare ? { ...whole, parts: bare.parts } : whole;
        const state = states.get(bare?.key ?? frame.track.number);
        if (!state && states.get(frame.track.number)?.left === Infinity) throw new UnseenConfig();
        if (!state || frame.decodeUs >= this.#endUs) continue;
        state.track.endUs = Math.max(state.track.endUs, frame.timeUs + frame.durationUs);
        const trimmed = this.#trim(frame, state.track, --state.left === 0, state.leads);
        if (trimmed) kept.push(trimmed);
      }
      yield kept;
      const last = batch.at(-1);
      if (last) onProgress?.(Math.max(0, last.timeUs - this.zeroUs) / Math.max(1, this.durationUs));
    }
    this.durationUs = this.#readUs();
  }

  /** A frame of a track in `lead`, as it would have been otherwise. */
  withoutLead(frame: ClipFrame): ClipFrame | undefined {
    const timeUs = frame.timeUs + this.zeroUs;
    return this.#trim({ ...frame, timeUs, decodeUs: timeUs }, frame.track, frame.isLast);
  }

  /** The file holds only these tracks, whose frames have all been read, so it ends with them. */
  endWith(tracks: Iterable<ClipTrack>): void {
    this.durationUs = this.#readUs([...tracks]);
  }

  /** How long the frames that have been read so far last. */
  #readUs(tracks = this.tracks): number {
    return Math.min(this.#endUs, Math.max(...tracks.map((track) => track.endUs))) - this.zeroUs;
  }

  /** Runs of samples are cut to the sample, and other frames are taken whole. */
  #trim(
    frame: Omit<ClipFrame, 'track' | 'isLast'>,
    track: ClipTrack,
    isLast: boolean,
    leads = false,
  ): ClipFrame | undefined {
    const { format, startUs } = track;
    let { parts, timeUs, durationUs } = frame;
    if (leads) {
      if (timeUs + durationUs < this.zeroUs - LEAD_US) return undefined;
    } else if (format.kind === 'audio' && format.sampleWidth) {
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
    const decodeUs = (format.kind === 'video' ? frame.decodeUs : timeUs) - this.zeroUs;
    return { track, parts, key, timeUs: timeUs - this.zeroUs, decodeUs, durationUs, isSilence, isLast };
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

function trackOf({ track, timeUs, parts }: Frame, bare: BareFrame | undefined): ClipTrack {
  const { number, streams } = track;
  const format = bare?.format ?? track.format;
  const { source, clock, stored, place } = streams[0] as MediaStream;
  const ownRateHz = track instanceof AudioTrack ? track.nominalRateHz : 0;
  const nominalRateHz = format !== track.format && format.kind === 'audio' ? format.sampleRateHz : ownRateHz;
  const rates = { nominalRateHz, trueRateHz: nominalRateHz / (clock?.summary.stretch ?? 1) };
  return {
    number,
    key: bare?.key ?? number,
    format,
    streams,
    voice: `${sourceKey(source)} ${place?.pid}`,
    stream: stored.number,
    ...rates,
    startUs: timeUs,
    endUs: timeUs,
    sample: join(bare?.parts ?? parts),
    frames: 0,
  };
}
