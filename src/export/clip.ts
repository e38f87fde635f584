/**
 * Selects the frames of an excerpt in a time range. Video starts at the keyframe before the range, and audio starts
 * with the video.
 */
import type { MediaFormat } from '../codecs/codec.js';
import { entry } from '../collections.js';
import type { MediaStream } from '../frames/source.js';
import { AudioTrack, type Frame } from '../frames/track.js';
import { join, lengthOf, sliceParts } from '../io/span.js';
import type { TimeRange } from '../replay/timed-packet.js';
import { sourceKey } from '../rtp/packet.js';
import { type Excerpt, nothingToExport } from './excerpt.js';

export interface ClipTrack {
  number: number;
  format: MediaFormat;
  /** The key of the track's first source. */
  source: number;
  /** For audio: the rate that the sender declared, and how many samples it really has in a second. */
  nominalRateHz: number;
  trueRateHz: number;
  /** Where its frames begin and end, in the playlist. */
  startUs: number;
  endUs: number;
  /** Its first frame. */
  sample: Buffer;
  /** How many frames it has from the excerpt's start to the range's end. */
  frames: number;
  /** About how many bytes of other tracks come before its first frame. */
  bytesBefore: number;
}

export interface ClipFrame {
  track: ClipTrack;
  bytes: Buffer;
  key: boolean;
  /** From the start of the clip. */
  timeUs: number;
  /** 0 for video. */
  durationUs: number;
  isSilence: boolean;
  isLast: boolean;
}

export class Clip {
  readonly tracks: ClipTrack[];
  /** The playlist's time at which it starts. */
  readonly zeroUs: number;
  readonly durationUs: number;
  readonly #excerpt: Excerpt;
  readonly #streams: ReadonlySet<number>;
  readonly #endUs: number;

  private constructor(
    excerpt: Excerpt,
    streams: ReadonlySet<number>,
    tracks: ClipTrack[],
    startUs: number,
    endUs: number,
  ) {
    this.#excerpt = excerpt;
    this.#streams = streams;
    this.#endUs = endUs;
    this.tracks = tracks;
    const starts = tracks.map((track) =>
      track.format.kind === 'video' ? track.startUs : Math.max(track.startUs, startUs),
    );
    this.zeroUs = Math.min(...starts);
    this.durationUs = Math.min(endUs, Math.max(...tracks.map((track) => track.endUs))) - this.zeroUs;
  }

  /** Takes a pass over the frames, since a container must know its tracks before its first frame. */
  static async of(
    excerpt: Excerpt,
    streams: ReadonlySet<number>,
    { startMs, endMs = Infinity }: TimeRange,
  ): Promise<Clip> {
    const [startUs, endUs] = [startMs ? startMs * 1000 : -Infinity, endMs * 1000];
    const found = new Map<number, ClipTrack>();
    let bytes = 0;
    for await (const frames of excerpt.frames(streams, endUs)) {
      for (const frame of frames.filter(({ decodeUs }) => decodeUs < endUs)) {
        const track = entry(found, frame.track.number, () => trackOf(frame, bytes));
        if (track.format.kind === 'video' && frame.key && frame.timeUs <= startUs)
          Object.assign(track, { startUs: frame.timeUs, sample: join(frame.parts) });
        track.endUs = Math.max(track.endUs, frame.timeUs + frame.durationUs);
        track.frames++;
        if (frame.timeUs >= startUs) bytes += lengthOf(frame.parts);
      }
    }
    const tracks = [...found.values()].filter((track) => track.endUs > startUs && track.startUs < endUs);
    if (tracks.length === 0) throw nothingToExport();
    return new Clip(excerpt, streams, tracks, startUs, endUs);
  }

  async *frames(onProgress?: (done: number) => void): AsyncGenerator<ClipFrame> {
    const states = new Map(this.tracks.map((track) => [track.number, { track, left: track.frames }]));
    for await (const frames of this.#excerpt.frames(this.#streams, this.#endUs)) {
      for (const frame of frames) {
        const state = states.get(frame.track.number);
        if (!state || frame.decodeUs >= this.#endUs) continue;
        const isLast = --state.left === 0;
        const kept = this.#trim(frame, state.track);
        if (!kept) continue;
        const { parts, key, timeUs, durationUs, isSilence } = kept;
        yield {
          track: state.track,
          bytes: join(parts),
          key,
          timeUs: timeUs - this.zeroUs,
          durationUs,
          isSilence,
          isLast,
        };
      }
      const last = frames.at(-1);
      if (last) onProgress?.(Math.max(0, last.timeUs - this.zeroUs) / Math.max(1, this.durationUs));
    }
  }

  /** Runs of samples are cut to the sample, and other frames are taken whole. */
  #trim(frame: Frame, { format, startUs }: ClipTrack): Frame | undefined {
    if (format.kind === 'video') return frame.timeUs >= startUs ? frame : undefined;
    if (!format.sampleWidth) return frame.timeUs >= this.zeroUs ? frame : undefined;
    const blocks = lengthOf(frame.parts) / format.blockBytes;
    const blockUs = frame.durationUs / blocks;
    const from = Math.max(0, Math.round((this.zeroUs - frame.timeUs) / blockUs));
    const to = Math.min(blocks, Math.round((this.#endUs - frame.timeUs) / blockUs));
    if (from >= to) return undefined;
    return {
      ...frame,
      parts: sliceParts(frame.parts, from * format.blockBytes, to * format.blockBytes),
      timeUs: Math.max(this.zeroUs, frame.timeUs + from * blockUs),
      durationUs: (to - from) * blockUs,
    };
  }
}

function trackOf({ track, timeUs, parts }: Frame, bytesBefore: number): ClipTrack {
  const { number, format, streams } = track;
  const { source, clock } = streams[0] as MediaStream;
  const nominalRateHz = track instanceof AudioTrack ? track.nominalRateHz : 0;
  const rates = { nominalRateHz, trueRateHz: nominalRateHz / (clock?.summary.stretch ?? 1) };
  return {
    number,
    format,
    source: sourceKey(source),
    ...rates,
    startUs: timeUs,
    endUs: timeUs,
    sample: join(parts),
    frames: 0,
    bytesBefore,
  };
}
