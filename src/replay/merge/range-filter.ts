import type { Recording } from '../../reader/recording.js';
import { playlistUs } from '../placement.js';
import type { Playlist, PlaylistItem } from '../playlist.js';
import type { TimeRange } from '../timed-packet.js';
import type { Traits } from './traits.js';

/** The copies are read this much further on each side, since one packet has a slightly different time in each. */
const MARGIN_MS = 2000;

interface Keyframe {
  stream: number;
  timeUs: number;
  timestamp: number;
}

/** Cuts a range out of merged packets. Video starts at the latest keyframe before it that any copy has. */
export class RangeFilter {
  readonly toRead: TimeRange;
  readonly endUs: number;
  readonly #startUs: number;
  /** By stream: the keyframes that have not come yet. */
  readonly #awaited: Map<number, Keyframe>;
  #hasBegun = false;

  private constructor(startMs: number, endMs: number, keyframes: Map<number, Keyframe>) {
    const firstMs = Math.min(startMs, ...[...keyframes.values()].map(({ timeUs }) => Math.floor(timeUs / 1000)));
    this.toRead = { startMs: Math.max(0, firstMs - MARGIN_MS), endMs: endMs + MARGIN_MS };
    this.#startUs = startMs * 1000;
    this.endUs = endMs * 1000;
    this.#awaited = keyframes;
  }

  static async of(playlist: Playlist, { startMs = 0, endMs = Infinity }: TimeRange): Promise<RangeFilter> {
    const latest = new Map<number, Keyframe>();
    for (let copy = 0; copy < playlist.copies && startMs > 0; copy++) {
      for await (const keyframe of playlist.read({ startMs, endMs: startMs + 1 }, keyframesBefore, copy))
        if (keyframe.timeUs > (latest.get(keyframe.stream)?.timeUs ?? -Infinity)) latest.set(keyframe.stream, keyframe);
    }
    return new RangeFilter(startMs, endMs, latest);
  }

  /** Takes the packets in order. */
  passes({ rtp, outside }: Traits, timeUs: number): boolean {
    if (timeUs >= this.endUs) return outside === 'after';
    const keyframe = rtp && this.#awaited.get(rtp.stream.number);
    if (keyframe) {
      const marginUs = (rtp.timestamp === keyframe.timestamp ? -1000 : 1000) * MARGIN_MS;
      if (timeUs < keyframe.timeUs + marginUs) return false;
      this.#awaited.delete(keyframe.stream);
      this.#hasBegun = true;
    }
    return this.#hasBegun || timeUs >= this.#startUs || outside === 'before';
  }
}

async function* keyframesBefore(
  recording: Recording,
  item: PlaylistItem,
  { startMs }: { startMs: number },
): AsyncGenerator<Keyframe> {
  for (const [number, offset] of (await recording.seek(startMs)).keyframes) {
    for await (const { packets } of recording.draft.borrowedBatches(offset)) {
      const [packet, stream] = [packets.find(({ object }) => object.stream === number), item.streams.get(number)];
      if (packet?.kind === 'rtp' && stream) {
        const timeUs = playlistUs(item, 1000 * packet.object.sendTimeMs);
        yield { stream: stream.number, timeUs, timestamp: packet.timestamp };
      }
      break;
    }
  }
}
