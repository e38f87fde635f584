/**
 * A rendition is the video or the audio of a presentation, with a playlist of its own.
 *
 * Each segment is made from its own window, and two windows give the same frame slightly different times. So the
 * window that a segment ends in decides the cut: which frame comes next, and when. The next segment starts at that cut,
 * and takes up the difference evenly over its length. Segments thus join exactly, in whatever order they are made.
 */
import { keepNewest } from '../collections.js';
import type { Period } from './files/indexed-file.js';

export interface Segment extends Period {
  number: number;
  /** Where the segment before it starts. The first has none. */
  previousMs: number | undefined;
  /** Nothing follows it in the recording, so it takes all that is left. */
  isLast: boolean;
}

export interface Rendition {
  /** As RFC 6381 names it. */
  readonly codec: string;
  /** The initialization section. */
  readonly init: Buffer;
  make(segment: Segment): Promise<Buffer>;
}

const MAX_CUTS = 64;

/** The latest cuts, by their time. Playing in order then needs one window for each segment, and not two. */
export class Cuts<Cut> {
  readonly #known = new Map<number, Cut>();

  /** The first answer stands, in case packets that came late change what a window holds. */
  keep(timeMs: number, cut: Cut): Cut {
    if (!this.#known.has(timeMs)) this.#known.set(timeMs, cut);
    const kept = this.#known.get(timeMs) as Cut;
    keepNewest(this.#known, MAX_CUTS);
    return kept;
  }

  /** The cut at which a segment starts. `decide` gets the period of the segment before it. */
  async before({ previousMs, fromMs }: Segment, decide: (period: Period) => Promise<Cut>): Promise<Cut | undefined> {
    if (previousMs === undefined) return undefined;
    return this.#known.get(fromMs) ?? this.keep(fromMs, await decide({ fromMs: previousMs, toMs: fromMs }));
  }
}

/** Moves `fromUs` by `shiftUs`, and later times by less and less, so that `toUs` stays where it is. */
export function easing(fromUs: number, toUs: number, shiftUs: number): (timeUs: number) => number {
  return (timeUs) => timeUs + (shiftUs * (toUs - timeUs)) / Math.max(1, toUs - fromUs);
}
