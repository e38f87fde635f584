/**
 * Makes GStreamer play the mix. Its demuxer offers the streams that it has seen by the time that it has a preroll of
 * each, and of both audio and video. playbin then takes the lowest stream number, whatever the header says. The mix has
 * the highest, so the other audio is stored after that point. No frame's time changes.
 */
import type { MediaStream } from '../frames/source.js';
import type { Frame, Track } from '../frames/track.js';
import { LAST_MS, type Muxer, PREROLL_MS } from './muxer.js';

/** Audio waits no longer than this for the video to begin, nor while more of the file than this is read. */
const MAX_WAIT = { ms: 10_000, bytes: 32 * 1024 * 1024 } as const;

export class HeadStart {
  /** Of the earliest packet whose bytes it holds. */
  oldestOffset: number = Infinity;
  readonly #muxer: Muxer;
  readonly #mix: Track;
  readonly #hasVideo: boolean;
  /** The tracks that have gone ahead, and whether each has passed the preroll. */
  readonly #ahead = new Map<Track, boolean>();
  /** Undefined once the head start is over. */
  #held: Frame[] | undefined = [];

  constructor(muxer: Muxer, mix: Track, streams: readonly MediaStream[]) {
    this.#muxer = muxer;
    this.#mix = mix;
    this.#hasVideo = streams.some(({ format }) => format.media === 'video');
  }

  /** The muxer must write each frame before it asks for the next. */
  reorder(frames: Iterable<Frame>, isLast: boolean): Iterable<Frame> {
    return this.#held ? this.#holdBack(frames, isLast) : frames;
  }

  *#holdBack(frames: Iterable<Frame>, isLast: boolean): Generator<Frame> {
    const muxer = this.#muxer;
    for (const frame of frames) {
      const { track, offset } = frame;
      const timeMs = muxer.timeMsOf(frame.decodeUs);
      if (this.#held && track !== this.#mix && track.format.kind === 'audio') {
        this.#held.push(frame);
        this.oldestOffset = Math.min(this.oldestOffset, offset);
        // No object may be sent after its presentation time.
        muxer.maxSendTimeMs = Math.min(muxer.maxSendTimeMs, timeMs + PREROLL_MS);
      } else {
        yield frame;
        this.#ahead.set(track, timeMs > PREROLL_MS);
      }
      const isOverdue = timeMs > MAX_WAIT.ms || (offset < Infinity && offset - this.oldestOffset > MAX_WAIT.bytes);
      if (this.#held && (isOverdue || this.#hasPrerolled())) yield* this.#release();
    }
    if (isLast) yield* this.#release();
  }

  #hasPrerolled(): boolean {
    const ahead = this.#ahead;
    return ahead.has(this.#mix) && (ahead.size > 1 || !this.#hasVideo) && [...ahead.values()].every(Boolean);
  }

  *#release(): Generator<Frame> {
    const held = this.#held;
    if (!held) return;
    this.#held = undefined;
    this.#muxer.packets.flush();
    this.#muxer.maxSendTimeMs = LAST_MS;
    yield* held;
    this.oldestOffset = Infinity;
  }
}
