/**
 * With B-frames, the Nth picture that is shown is timed by the Nth that arrived. A lost B-frame leaves its hole sooner in
 * the order of showing than in the order of arrival, so the pictures between the two holes seem to have come early. That
 * would pass for a step of the timestamps and then a pause.
 */
import { clamp } from '../../collections.js';
import type { MediaTime } from '../media-time.js';

/** How many pictures on either side show the delay that those between should have. */
const NEIGHBOURS = 8;

/** Delays those arrivals to the level around them, but no further than to when a picture that was held back came. */
export function allowForLostPictures(arrivalsUs: Float64Array, { order, claimsUs, noiseUs }: MediaTime): void {
  if (!order) return;
  const { shownUs, depth } = order;
  const { length } = arrivalsUs;
  const followsHole = new Uint8Array(length);
  for (let i = 1; i < length; i++) if ((claimsUs[i] as number) > noiseUs) followsHole.fill(1, i, i + depth);
  const levelFrom = (first: number, step: number): number => {
    let levelUs = Infinity;
    for (let i = first, n = 0; n < NEIGHBOURS && followsHole[i] === 0; i += step, n++)
      levelUs = Math.min(levelUs, (arrivalsUs[i] as number) - (shownUs[i] as number));
    return levelUs;
  };
  for (let start = followsHole.indexOf(1); start >= 0; start = followsHole.indexOf(1, start)) {
    const end = followsHole.includes(0, start) ? followsHole.indexOf(0, start) : length;
    const levelUs = Math.min(levelFrom(start - 1, -1), levelFrom(end, 1));
    for (; start < end; start++) {
      const latestUs = arrivalsUs[start + depth] ?? Infinity;
      arrivalsUs[start] = clamp((shownUs[start] as number) + levelUs, arrivalsUs[start] as number, latestUs);
    }
  }
}
