/** Finds a steady difference between the sender's clock and the receiver's. The declared rate holds until disproved. */
import { largest } from '../collections.js';
import { candidateStretches } from './candidate-rates.js';
import { type Arrivals, WANDER } from './delays.js';
import type { Gaps } from './gap-search.js';
import { findGaps } from './gaps.js';
import type { MediaTime } from './media-time.js';
import { floorSlope, lowestOfWindows, minOf } from './series.js';

/** A larger error of rate could also be a queue that never drained, so it needs far more evidence. */
const MAX_SKEW = 0.01;
const EVIDENCE = { forSkew: 1.25, forWrongRate: 8 } as const;
/** Over a shorter time than this, an error of rate that is under the second figure is more likely a queue. */
const MIN_SPAN_US = 6e6;
const MAX_QUEUE_PACE = 0.5;
const MAX_REFINEMENTS = 2;
/** An encoder that stops may send this much at once. */
const MAX_FLUSH_US = 3e6;

export interface RateFit extends Gaps {
  /** For how many windows the floor holds steady. 0 means that no rate explains the arrival. */
  steadyWindows: number;
  windows: number;
  /** Mostly the time from the first steady window to the last: a true floor comes back after every queue. */
  supportUs: number;
}

export function fitRate(media: MediaTime, arrivals: Arrivals): RateFit {
  const attempt = (stretch: number): RateFit => judged(findGaps(media, arrivals, stretch));
  const declared = attempt(1);
  if (declared.steadyWindows * EVIDENCE.forSkew >= declared.windows) return declared;
  const [best] = candidateStretches(media, arrivals)
    .map(attempt)
    .filter((fit) => !endsBelowFloor(fit))
    .concat(declared)
    .sort((a, b) => b.supportUs - a.supportUs);
  const fit = refined(best as RateFit, attempt);
  return disproves(fit, declared) && !endsBelowFloor(fit) ? fit : declared;
}

/** Under a rate that is really the growth of a queue, its draining looks like a closing burst. */
function endsBelowFloor({ delaysUs, end }: Gaps): boolean {
  return minOf(delaysUs, end, delaysUs.length) < minOf(delaysUs, 0, end) - MAX_FLUSH_US;
}

function judged(gaps: Gaps): RateFit {
  const { delaysUs, timesUs, noise, end } = gaps;
  const allowedUs = minOf(delaysUs, 0, end) + noise.toleranceUs + (WANDER / 5) * (timesUs.at(-1) as number);
  const isOnFloor = lowestOfWindows(delaysUs, noise.window, end).map((i) => (delaysUs[i] as number) <= allowedUs);
  const steady = [...isOnFloor.keys()].filter((i) => isOnFloor[i] && isOnFloor[i + 1]);
  const supportUs = ((steady.at(-1) ?? 0) - (steady[0] ?? 0) + steady.length / 4) * noise.window * noise.intervalUs;
  return Object.assign(gaps, {
    steadyWindows: steady.length,
    supportUs,
    windows: Math.floor(delaysUs.length / noise.window) - 1,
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
  const [skew, spanUs] = [Math.abs(fit.stretch - 1), longestRunUs(fit)];
  const runs = Math.min(3, fit.pausesUs.size + 1);
  const driftUs = (skew * spanUs * Math.sqrt(runs)) / Math.min(1, fit.stretch);
  if (fit.steadyWindows < 3 || driftUs < 2 * fit.noise.toleranceUs) return false;
  if (skew < MAX_QUEUE_PACE && (fit.timesUs.at(-1) as number) < MIN_SPAN_US) return false;
  if (skew > MAX_SKEW) return fit.steadyWindows >= EVIDENCE.forWrongRate * (declared.steadyWindows - 1);
  // A timer that beats against the packets' pace looks like skew with a pause at every beat.
  const needsMorePauses = fit.pausesUs.size > declared.pausesUs.size + 2 && fit.stretch < 1;
  const isBeat = needsMorePauses && skew * (fit.timesUs.at(-1) as number) < 2 * pausedUs(fit, declared);
  return !isBeat && fit.steadyWindows > EVIDENCE.forSkew * declared.steadyWindows;
}

/** A pause takes whatever length fits, so only the time between pauses is evidence of a rate. */
function longestRunUs({ timesUs, pausesUs }: Gaps): number {
  const starts = [0, ...pausesUs.keys()].sort((a, b) => a - b);
  return largest(
    starts.entries(),
    ([i, start]) => (timesUs[(starts[i + 1] ?? timesUs.length) - 1] as number) - (timesUs[start] as number),
  );
}

/** The length of the pauses that one fit needs and the other does not. */
function pausedUs(fit: Gaps, other: Gaps): number {
  let totalUs = 0;
  for (const [frame, sizeUs] of fit.pausesUs) if (!other.pausesUs.has(frame)) totalUs += sizeUs;
  return totalUs;
}
