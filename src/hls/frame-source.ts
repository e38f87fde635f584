/** Where a presentation's frames come from: windows around each segment, or one window for all. */
import type { VideoFormat } from '../codecs/codec.js';
import { firstIndex, largest } from '../collections.js';
import { AsfrecError } from '../errors.js';
import type { Span } from '../io/span.js';
import { Baselines } from './baselines.js';
import { firstFrom, type Period, type StreamIndex } from './files/indexed-file.js';
import type { JoinedFiles } from './files/joined-files.js';
import { type Candidate, isAmong, isNeededFor, PROBE_MS, type Selection } from './selection.js';
import { type Picture, type Voice, Window } from './window.js';

export interface FrameSource {
  readonly endMs: number;
  readonly toleranceMs: number;
  readonly videoIndex: StreamIndex;
  /** These two give the frames of a period, and some on each side. */
  pictures(period: Period, format: VideoFormat): Promise<Picture[]>;
  voices(period: Period): Promise<Voice[]>;
}

export interface Keyframe {
  format: VideoFormat;
  parts: Span[];
}

/** How much is read before a period. It steadies the clocks, and mostly has a Sender Report. */
export const LOOK_BEHIND_MS = 5000;
const LOOK_AHEAD_MS = 3000;
/** How many places are tried for a first keyframe. */
const MAX_KEYFRAME_PROBES = 16;
/** A recording that was not made in real time is held in memory whole, up to this size. */
const MAX_WHOLE_BYTES = 64 * 1024 * 1024;

export class WindowedSource implements FrameSource {
  /** A live presentation replaces these with `update`. */
  files!: JoinedFiles;
  selection!: Selection;
  videoIndex!: StreamIndex;
  readonly #aheadMs: number | undefined;
  readonly #baselines = new Baselines();

  constructor(files: JoinedFiles, selection: Selection, aheadMs?: number) {
    this.#aheadMs = aheadMs;
    this.update(files, selection);
  }

  get endMs(): number {
    return this.files.endMs;
  }

  get toleranceMs(): number {
    return this.files.toleranceMs;
  }

  update(files: JoinedFiles, selection: Selection): void {
    this.files = files;
    this.selection = selection;
    this.videoIndex = files.indexOf(selection.video.map(({ stream }) => stream));
  }

  /** A pause of the video may last for hours, and is not read. */
  async pictures(period: Period, format: VideoFormat): Promise<Picture[]> {
    const { video } = this.selection;
    const { fromMs, toMs } = this.#around(period);
    const { activeMs } = this.videoIndex;
    const reachMs = this.toleranceMs + LOOK_BEHIND_MS;
    const periods = [{ fromMs, toMs: Math.min(toMs, period.fromMs + reachMs) }];
    for (let i = firstIndex(activeMs, (each) => each >= period.fromMs); (activeMs[i] ?? toMs) < toMs; i++) {
      const [last, timeMs] = [periods.at(-1) as Period, activeMs[i] as number];
      const next = { fromMs: timeMs - LOOK_BEHIND_MS, toMs: Math.min(toMs, timeMs + reachMs) };
      if (next.fromMs > last.toMs) periods.push(next);
      else last.toMs = next.toMs;
    }
    return (await this.#readSteady(periods, video)).pictures((stream) => isAmong(video, stream), format);
  }

  async voices(period: Period): Promise<Voice[]> {
    const { audio } = this.selection;
    return (await this.#readSteady([this.#around(period)], audio)).voices((stream) => isAmong(audio, stream));
  }

  /** The first whole one from a time on. */
  async keyframe(startMs: number): Promise<Keyframe> {
    const { video } = this.selection;
    const { keyframesMs, activeMs } = this.videoIndex;
    for (let tries = 0, fromMs = startMs; tries < MAX_KEYFRAME_PROBES; tries++) {
      const timeMs = firstFrom(keyframesMs, fromMs) ?? firstFrom(activeMs, fromMs);
      if (timeMs === undefined) break;
      fromMs = timeMs + this.toleranceMs + (tries === 0 ? 0 : PROBE_MS);
      const window = await this.#read([{ fromMs: timeMs - this.toleranceMs, toMs: fromMs + 500 }], video);
      const found = window.firstKeyframe((stream) => isAmong(video, stream));
      if (found) return found;
    }
    throw new AsfrecError('UNSUPPORTED', 'its video has no whole keyframe there; add video=none for the sound alone');
  }

  /**
   * Send Times cannot find the frames of media that was sent faster or slower than it plays. Such a recording is read
   * whole, and any other gives this source back.
   */
  async orWhole(period: Period, format: VideoFormat | undefined): Promise<FrameSource> {
    const { video, audio } = this.selection;
    const all = [...video, ...audio];
    const isRealAt = async (fromMs: number): Promise<boolean> =>
      (await this.#read([{ fromMs, toMs: fromMs + PROBE_MS }], all)).isRealTime;
    if (await isRealAt(period.fromMs)) return this;
    if (this.files.playlist.bytes > MAX_WHOLE_BYTES) {
      // A camera may open with a burst.
      if (await isRealAt((period.fromMs + period.toMs) / 2)) return this;
      throw new AsfrecError(
        'UNSUPPORTED',
        `it was not sent in real time, and is larger than ${MAX_WHOLE_BYTES >> 20} MiB`,
      );
    }
    const window = await this.#read([{ fromMs: -Infinity, toMs: Infinity }], all);
    const pictures = format ? window.pictures((stream) => isAmong(video, stream), format) : [];
    return wholeSource(
      pictures,
      window.voices((stream) => isAmong(audio, stream)),
    );
  }

  #around({ fromMs, toMs }: Period): Period {
    const reachMs = 2 * this.toleranceMs;
    return {
      fromMs: fromMs - Math.max(LOOK_BEHIND_MS, reachMs),
      toMs: toMs + (this.#aheadMs ?? Math.max(LOOK_AHEAD_MS, reachMs)),
    };
  }

  async #readSteady(periods: Period[], candidates: readonly Candidate[]): Promise<Window> {
    const { files } = this;
    const window = await this.#read(periods, candidates);
    await this.#baselines.apply(files, window, candidates);
    return window;
  }

  #read(periods: Period[], candidates: readonly Candidate[]): Promise<Window> {
    return Window.read(this.files, periods, (stream) => isNeededFor(candidates, stream));
  }
}

/** Decode times stand in for Send Times. */
function wholeSource(pictures: Picture[], voices: Voice[]): FrameSource {
  for (const picture of pictures) picture.sendTimeMs = Math.max(0, Math.floor(picture.decodeUs / 1000));
  const lastSounds = voices.flatMap(({ sounds }) => sounds.slice(-1));
  const endUs = Math.max(
    largest(pictures, ({ timeUs }) => timeUs),
    largest(lastSounds, ({ timeUs, durationUs }) => timeUs + durationUs),
  );
  return {
    endMs: Math.ceil(endUs / 1000),
    toleranceMs: 0,
    videoIndex: {
      activeMs: pictures.map(({ sendTimeMs }) => sendTimeMs),
      keyframesMs: pictures.flatMap(({ key, sendTimeMs }) => (key ? sendTimeMs : [])),
    },
    pictures: async () => pictures,
    voices: async () => voices,
  };
}
