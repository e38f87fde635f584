/** These turn one elementary stream's PES packets, which they get in order, into frames on a track. */
import type { AudioFormat, Sound } from '../../codecs/codec.js';
import { SoundSplitter } from '../../codecs/elementary/audio.js';
import { PictureSplitter } from '../../codecs/elementary/video.js';
import { sum } from '../../collections.js';
import { join, type Span, sliceParts } from '../../io/span.js';
import type { Pes } from '../../mpeg-ts/pes.js';
import { type StampClock, usBetween } from '../../timing/transport/stamp-clock.js';
import { Framer, type TrackFinder } from '../framers.js';
import type { AudioTrack, VideoTrack } from '../track.js';
import type { Elementary } from './scanner.js';

export abstract class PesFramer extends Framer {
  declare readonly clock: StampClock;

  abstract push(pes: Pes): void;
  /** Nothing more is coming for now. */
  abstract flush(): void;
}

export function openPesFramer({ stream }: Elementary, findTrack: TrackFinder): PesFramer {
  return stream.format.media === 'video'
    ? new PesVideoFramer(stream, findTrack)
    : new PesAudioFramer(stream, findTrack);
}

/** A frame's start is nearly always within this much of its PES packet's. */
const HEAD_BYTES = 64;
/** How far apart pictures are put that have no timestamp, where the next timestamp does not show it. */
const USUAL_FRAME_US = 40_000;
const MAX_FRAME_US = 1e6;

/** A timestamp is that of the first frame to begin in its PES packet. The frames up to the next are spaced evenly. */
class PesVideoFramer extends PesFramer {
  readonly #splitter = new PictureSplitter(this.stream.format);
  #open: { position: number; pts: number; dts: number; parts: Span[] } | undefined;

  push({ stamps, parts, position, offset, afterLoss, isCutOff }: Pes): void {
    if (afterLoss) this.flush();
    const start = stamps && stamps.pts !== this.#open?.pts ? this.#firstStart(parts) : undefined;
    if (stamps && start !== undefined) {
      // One byte is the zero of a long start code.
      if (start > 1) this.#append(sliceParts(parts, 0, start), offset);
      this.#close(false, stamps.dts);
      this.#open = { position, ...stamps, parts: [] };
    }
    this.#append(start ? sliceParts(parts, start) : parts, offset);
    if (isCutOff) this.#close(true);
  }

  flush(): void {
    this.#close(false);
  }

  #firstStart(parts: readonly Span[]): number | undefined {
    return this.#splitter.firstStart(join(parts, HEAD_BYTES)) ?? this.#splitter.firstStart(join(parts));
  }

  #append(parts: readonly Span[], offset: number): void {
    if (!this.#open) return;
    for (const part of parts) this.#open.parts.push(part);
    this.oldestOffset = Math.min(this.oldestOffset, offset);
  }

  #close(isCutOff: boolean, nextDts?: number): void {
    const open = this.#open;
    if (!open) return;
    this.#open = undefined;
    const pictures = this.#splitter.split(open.parts, isCutOff);
    const firstUs = this.clock.timeOf(open.position, open.pts);
    const evenUs = usBetween(nextDts ?? open.dts, open.dts) / pictures.length;
    const frameUs = evenUs > 0 && evenUs <= MAX_FRAME_US ? evenUs : USUAL_FRAME_US;
    for (const [i, { parts, format }] of pictures.entries()) {
      const clockUs = firstUs + i * frameUs;
      const track = this.trackFor(format, clockUs) as VideoTrack | undefined;
      track?.add(parts, format !== undefined, clockUs + this.shiftUs, this.oldestOffset, this.clock.reorderDepth);
      this.floorUs = track?.queue.last?.decodeUs ?? clockUs + this.shiftUs;
    }
    this.oldestOffset = Infinity;
  }
}

/** A track has one format, so a stream that changes its own takes another. Frames of yet more formats are left out. */
const MAX_AUDIO_FORMATS = 4;

const durationOf = ({ samples, format }: Sound): number => (samples * 1e6) / format.sampleRateHz;

/** Frames follow one another by their samples, until a timestamp is off by more than half a frame. */
class PesAudioFramer extends PesFramer {
  override readonly maxTracks = MAX_AUDIO_FORMATS;
  readonly #splitter = new SoundSplitter(this.stream.format.encoding);
  /** The time of the next frame. Undefined after a loss. */
  #nextUs: number | undefined;
  /** The frames since a loss, which are timed back from the next timestamp. */
  #untimed: Sound[] = [];
  #format: { latest: AudioFormat; key: string } | undefined;
  readonly #formatKeys = new Set<string>();

  push({ stamps, parts, position, offset, afterLoss }: Pes): void {
    if (afterLoss) this.flush();
    this.oldestOffset = Math.min(this.oldestOffset, offset);
    const sounds = this.#splitter.push(parts, stamps && this.clock.timeOf(position, stamps.pts));
    for (const { sound, timeUs } of sounds) {
      if (timeUs !== undefined) this.#synchronize(timeUs, durationOf(sound) / 2);
      if (this.#nextUs === undefined) this.#untimed.push(sound);
      else this.#nextUs = this.#place(sound, this.#nextUs);
    }
    if (this.#untimed.length > 0) return;
    if (!this.#splitter.isMidFrame) this.oldestOffset = Infinity;
    else if (sounds.length > 0) this.oldestOffset = offset;
  }

  flush(): void {
    this.#splitter.reset();
    this.#untimed = [];
    this.#nextUs = undefined;
    this.oldestOffset = Infinity;
  }

  #synchronize(timeUs: number, toleranceUs: number): void {
    let earlierUs = timeUs - sum(this.#untimed, durationOf);
    for (const sound of this.#untimed.splice(0)) {
      if (earlierUs + this.shiftUs > this.floorUs) this.#place(sound, earlierUs);
      earlierUs += durationOf(sound);
    }
    if (Math.abs(timeUs - (this.#nextUs ?? Infinity)) > toleranceUs) this.#nextUs = timeUs;
  }

  /** Returns where the sound ends. */
  #place(sound: Sound, clockUs: number): number {
    const track = this.#accepts(sound.format) ? (this.trackFor(sound.format, clockUs) as AudioTrack) : undefined;
    this.floorUs = clockUs + this.shiftUs;
    track?.add(sound, this.floorUs, 1, this.oldestOffset);
    return clockUs + durationOf(sound);
  }

  #accepts(format: AudioFormat): boolean {
    if (format === this.#format?.latest) return true;
    const key = [format.name, format.sampleRateHz, format.channels, format.codecData.toString('hex')].join(' ');
    if (!this.#formatKeys.has(key) && this.#formatKeys.size >= MAX_AUDIO_FORMATS) return false;
    this.#formatKeys.add(key);
    if (key !== this.#format?.key && !this.isRefused) this.track = undefined;
    this.#format = { latest: format, key };
    return true;
  }
}
