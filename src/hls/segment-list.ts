/** Where a rendition is cut, and its Media Playlist (RFC 8216). */
import { largest } from '../collections.js';
import { firstFrom, type StreamIndex } from './files/indexed-file.js';
import type { Rendition, Segment } from './rendition.js';

export type Kind = 'video' | 'audio';

/** Video is cut at the first keyframe between these lengths, or else at any picture after the shorter. */
export interface Lengths {
  minMs: number;
  maxMs: number;
}

/** The dates of a playlist are given again when they have moved this far from its durations. */
const MAX_DATE_ERROR_MS = 500;

const seconds = (timeMs: number): string => (timeMs / 1000).toFixed(3);

export class SegmentList {
  readonly rendition: Rendition;
  readonly segments: Segment[] = [];
  /** Where the next segment will start. */
  endMs: number;
  hasEnded = false;
  readonly #lengths: Lengths;
  #count = 0;
  #targetSeconds: number;

  constructor(rendition: Rendition, startMs: number, lengths: Lengths, targetSeconds = 1) {
    this.rendition = rendition;
    this.endMs = startMs;
    this.#lengths = lengths;
    this.#targetSeconds = targetSeconds;
  }

  at(number: number): Segment | undefined {
    return this.segments[number - (this.segments[0]?.number ?? 0)];
  }

  /** Adds the segments that end by `untilMs`. Audio has no index. With `isGrowing`, more keyframes may come. */
  extend(untilMs: number, index: StreamIndex | undefined, isGrowing = false): void {
    const { minMs, maxMs } = this.#lengths;
    for (;;) {
      // The first segment of video that joins late counts from its first picture.
      const fromMs = (this.#count === 0 && index && firstFrom(index.keyframesMs, this.endMs)) || this.endMs;
      let cutMs = index ? (firstFrom(index.keyframesMs, fromMs + minMs) ?? Infinity) : fromMs + minMs;
      if (index && cutMs > fromMs + maxMs) {
        if (isGrowing && untilMs < fromMs + maxMs) return;
        cutMs = firstFrom(index.activeMs, fromMs + minMs) ?? Infinity;
        // The last interval may hold no more than the end of a picture.
        if (!isGrowing && cutMs === index.activeMs.at(-1)) return;
      }
      if (cutMs > untilMs) return;
      this.#add(cutMs, false);
    }
  }

  end(endMs: number, isLast: boolean): void {
    this.#add(Math.max(endMs, this.endMs + 1), isLast);
    this.hasEnded = true;
  }

  dropBefore(timeMs: number, keep: number): void {
    while (this.segments.length > keep && (this.segments[0] as Segment).toMs < timeMs) this.segments.shift();
  }

  /** `prefix` starts the name of each file. A live playlist says where to start, and another that it is complete. */
  playlist(prefix: string, wallClockAt: (timeMs: number) => number, liveStartMs?: number): string {
    const { segments } = this;
    const longestMs = largest(segments, ({ fromMs, toMs }) => toMs - fromMs);
    this.#targetSeconds = Math.max(this.#targetSeconds, Math.round(longestMs / 1000));
    const lines = [
      '#EXTM3U',
      '#EXT-X-VERSION:7',
      `#EXT-X-TARGETDURATION:${this.#targetSeconds}`,
      `#EXT-X-MEDIA-SEQUENCE:${segments[0]?.number ?? 0}`,
      liveStartMs === undefined
        ? '#EXT-X-PLAYLIST-TYPE:VOD'
        : `#EXT-X-START:TIME-OFFSET=${seconds(liveStartMs - this.endMs)}`,
      `#EXT-X-MAP:URI="${prefix}.mp4"`,
    ];
    let zeroMs = Infinity;
    for (const { number, fromMs, toMs } of segments) {
      const wallClockMs = wallClockAt(fromMs);
      if (Math.abs(wallClockMs - fromMs - zeroMs) > MAX_DATE_ERROR_MS) {
        zeroMs = wallClockMs - fromMs;
        lines.push(`#EXT-X-PROGRAM-DATE-TIME:${new Date(wallClockMs).toISOString()}`);
      }
      lines.push(`#EXTINF:${seconds(toMs - fromMs)},`, `${prefix}-${number}.m4s`);
    }
    return [...lines, ...(this.hasEnded ? ['#EXT-X-ENDLIST'] : []), ''].join('\n');
  }

  #add(toMs: number, isLast: boolean): void {
    const previousMs = this.segments.at(-1)?.fromMs;
    this.segments.push({ number: this.#count++, previousMs, fromMs: this.endMs, toMs, isLast });
    this.endMs = toMs;
  }
}
