/** Finds a steady difference between the sender's clock and the receiver's. The declared rate holds until disproved. */
import { WANDER } from './delays.js';
import { findGaps, type Gaps } from './gaps.js';
import type { MediaTime } from './media-time.js';
import { floorSlope, lowestOfWindows, minOf, quantile } from './series.js';

/** A larger error of rate could also be a queue that never drained, so it needs far more evidence. */
const MAX_SKEW = 0.01;
const EVIDENCE = { forSkew: 1.25, forWrongRate: 8 } as const;
/** Skew is measured over no less than this. */
const MIN_SKEW_SPAN_US = 4e6;
const MAX_REFINEMENTS = 3;

export interface RateFit extends Gaps {
  /** For how many windows the floor holds steady. 0 means that no rate explains the arrival. */
  steadyWindows: number;
  windows: number;
}

export function fitRate(media: MediaTime, arrivalsUs: Float64Array): RateFit {
  const attempt = (stretch: number): RateFit => judged(findGaps(media, arrivalsUs, stretch));
  const declared = attempt(1);
  if (declared.steadyWindows * EVIDENCE.forSkew >= declared.windows) return declared;
  const usual = usualStretch(media, arrivalsUs, declared.noise.window);
  const starts = usual > 0 && Math.abs(usual - 1) > WANDER ? [declared, attempt(usual)] : [declared];
  const [best = declared] = starts
    .map((start) => refined(start, attempt))
    .filter((fit) => disproves(fit, declared))
    .sort((a, b) => b.steadyWindows - a.steadyWindows);
  return best;
}

function judged(gaps: Gaps): RateFit {
  const { delaysUs, timesUs, noise, end } = gaps;
  const allowedUs = minOf(delaysUs, 0, end) + noise.toleranceUs + (WANDER / 5) * (timesUs.at(-1) as number);
  const isOnFloor = lowestOfWindows(delaysUs, noise.window, end).map((i) => (delaysUs[i] as number) <= allowedUs);
  const steadyWindows = isOnFloor.filter((isOn, i) => isOn && isOnFloor[i + 1]).length;
  return Object.assign(gaps, { steadyWindows, windows: Math.floor(delaysUs.length / noise.window) - 1 });
}

/** The median pace of arrival against the timestamps, which steps and pauses do not move. */
function usualStretch({ gaplessUs, claimsUs }: MediaTime, arrivalsUs: Float64Array, window: number): number {
  return quantile(gaplessUs.length - window, 0.5, (start) => {
    let mediaUs = (gaplessUs[start + window] as number) - (gaplessUs[start] as number);
    for (let i = start + 1; i <= start + window; i++) mediaUs += claimsUs[i] as number;
    return ((arrivalsUs[start + window] as number) - (arrivalsUs[start] as number)) / mediaUs;
  });
}

/** Tilts the line onto the floor. The gaps depend on the rate and the rate on the gaps, so this takes a few rounds. */
function refined(start: RateFit, attempt: (stretch: number) => RateFit): RateFit {
  let [best, fit] = [start, start];
  for (let round = 0; round < MAX_REFINEMENTS; round++) {
    const { timesUs, delaysUs, noise, end } = fit;
    const slope = floorSlope(timesUs, delaysUs, lowestOfWindows(delaysUs, noise.window, end || delaysUs.length));
    if (!(slope > -1 && Math.abs(slope) * (timesUs.at(-1) as number) > noise.toleranceUs / 10)) break;
    fit = attempt(fit.stretch * (1 + slope));
    if (fit.steadyWindows >= best.steadyWindows) best = fit;
  }
  return best;
}

function disproves(fit: RateFit, declared: RateFit): boolean {
  const [skew, spanUs] = [Math.abs(fit.stretch - 1), fit.timesUs.at(-1) as number];
  if (fit.steadyWindows < 3 || skew * spanUs < 3 * fit.noise.toleranceUs * Math.min(1, fit.stretch)) return false;
  if (skew > MAX_SKEW) return fit.steadyWindows >= EVIDENCE.forWrongRate * declared.steadyWindows;
  // A timer that beats against the packets' pace looks like skew with a pause at every beat.
  const explainsLess = fit.pausesUs.size > declared.pausesUs.size + 2 && skew * spanUs < 2 * pausedUs(fit, declared);
  return spanUs >= MIN_SKEW_SPAN_US && !explainsLess && fit.steadyWindows > EVIDENCE.forSkew * declared.steadyWindows;
}

/** The length of the pauses that one fit needs and the other does not. */
function pausedUs(fit: Gaps, other: Gaps): number {
  let totalUs = 0;
  for (const [frame, sizeUs] of fit.pausesUs) if (!other.pausesUs.has(frame)) totalUs += sizeUs;
  return totalUs;
}
