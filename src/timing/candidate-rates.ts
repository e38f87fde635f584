/** Candidates for the ratio of arrival time to media time. One is the sender's clock, and the others are queues. */
import { type Arrivals, noiseOf } from './delays.js';
import { type MediaTime, withClaims } from './media-time.js';
import { lowestOfWindows, quantile } from './series.js';

const SAMPLED_RATIOS = 24;
const MAX_CANDIDATES = 8;
/** Ratios closer than this are merged, before they are measured and after. */
const SAME_RATIO = { rough: 0.06, measured: 0.0005 } as const;
/** Media that comes faster than this has no clock behind it. */
const MIN_STRETCH = 1 / 200;
const SPAN_FRAMES = 32;

/** Each is arrival time per unit of media time. */
export function candidateStretches(media: MediaTime, arrivals: Arrivals): number[] {
  const arrivalsUs = arrivals.timesUs;
  const { length } = arrivalsUs;
  const stampsUs = withClaims(media);
  const span = Math.min(SPAN_FRAMES, length >> 2);
  const paceAt = (i: number): number =>
    ((arrivalsUs[i + span] as number) - (arrivalsUs[i] as number)) /
    ((stampsUs[i + span] as number) - (stampsUs[i] as number));
  const shares = Array.from({ length: SAMPLED_RATIOS }, (_, i) => (i + 0.5) / SAMPLED_RATIOS);
  const paces = [0.5, ...shares].map((share) => quantile(length - span, share, paceAt));
  const rough = distinct(paces, SAME_RATIO.rough).slice(0, MAX_CANDIDATES);
  const measure = (stretch: number): number => measured(stretch, stampsUs, arrivals, media.intervalUs);
  return distinct(rough.map(measure).map(measure), SAME_RATIO.measured);
}

function distinct(stretches: readonly number[], tolerance: number): number[] {
  const kept: number[] = [];
  for (const stretch of stretches)
    if (stretch > MIN_STRETCH && kept.every((other) => Math.abs(stretch / other - 1) > tolerance)) kept.push(stretch);
  return kept;
}

/**
 * Adds up the movement of the floor between the windows in which it moves at about this pace, and so leaves out steps.
 */
function measured(stretch: number, stampsUs: Float64Array, arrivals: Arrivals, intervalUs: number): number {
  const delaysUs = arrivals.timesUs.slice();
  for (let i = 0; i < delaysUs.length; i++) delaysUs[i] = (delaysUs[i] as number) - stretch * (stampsUs[i] as number);
  const { window, toleranceUs } = noiseOf(delaysUs, stretch * intervalUs, arrivals);
  const lowest = lowestOfWindows(delaysUs, window);
  const moves = lowest.slice(1).map((to, i) => {
    const from = lowest[i] as number;
    const spanUs = stretch * ((stampsUs[to] as number) - (stampsUs[from] as number));
    return { spanUs, riseUs: (delaysUs[to] as number) - (delaysUs[from] as number) };
  });
  const near = moves.filter(({ spanUs, riseUs }) => Math.abs(riseUs) <= toleranceUs + SAME_RATIO.rough * spanUs);
  const slope = quantile(near.length, 0.5, (i) => (near[i]?.riseUs ?? 0) / (near[i]?.spanUs ?? 1));
  let [risesUs, spansUs] = [0, 0];
  for (const { spanUs, riseUs } of near) {
    if (Math.abs(riseUs - slope * spanUs) > toleranceUs) continue;
    risesUs += riseUs;
    spansUs += spanUs;
  }
  return spansUs > 0 ? stretch * (1 + risesUs / spansUs) : stretch;
}
