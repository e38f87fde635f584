/**
 * A frame's delay is its arrival less its time. Jitter and queues only ever add to it, so its lower edge, the floor,
 * shows the sender's clock.
 */
import { clamp } from '../collections.js';
import { lowestOfWindows, minOf, quantile, riseOf } from './series.js';

/** A floor is the least delay in a window of this many frames or this long, whichever is more. */
const WINDOW = { frames: 32, us: 500_000 } as const;
/** The floor never counts as having moved by less than this. */
export const MIN_TOLERANCE_US = 5000;
const MIN_TRUSTED_WINDOWS = 24;
/** Fewer gaps than this do not show what is usual at one. */
const MIN_GAPS = 12;
/** With less jitter than this, packets in a row do not queue behind each other. */
const QUEUEING_JITTER_US = 15_000;
/** How fast two good clocks may wander apart, once their steady difference of rate has been taken out. */
export const WANDER = 50e-6;
/** How many frames on either side show what is usual around a frame. */
const NEIGHBOURS = 8;

export interface Arrivals {
  /** A packet was sent no later than those that follow it, so one that was overtaken has their time. */
  timesUs: Float64Array;
  /** The jitter that this hides, where most packets are overtaken. */
  shuffleUs: number;
  /** How far the sender alone may move the floor. */
  doubtUs: number;
}

export function arrivalsOf(arrivalsUs: Float64Array): Arrivals {
  const timesUs = arrivalsUs.slice();
  for (let i = timesUs.length - 2; i >= 0; i--) timesUs[i] = Math.min(timesUs[i] as number, timesUs[i + 1] as number);
  const usualUs = quantile(timesUs.length, 0.5, (i) => (arrivalsUs[i] as number) - (timesUs[i] as number));
  return { timesUs, shuffleUs: 3 * usualUs, doubtUs: 0 };
}

/** How noisy a source's delays are. */
export interface Noise {
  /** In frames. */
  window: number;
  /** The usual time from one frame to the next. */
  intervalUs: number;
  /** How far the delay ordinarily moves from one frame to the next. */
  jitterUs: number;
  /** How far the floor moves by chance from one window to the next. */
  toleranceUs: number;
}

/** Both measures use second differences, so that a queue that grows or drains steadily is no noise. */
export function noiseOf(delaysUs: Float64Array, intervalUs: number, { shuffleUs, doubtUs }: Arrivals): Noise {
  const { length } = delaysUs;
  const window = Math.ceil(clamp(length / 8, 2, Math.max(WINDOW.frames, WINDOW.us / intervalUs)));
  const bend = (a: number, b: number, c: number): number =>
    Math.abs((delaysUs[a] as number) - 2 * (delaysUs[b] as number) + (delaysUs[c] as number));
  const roughUs = length > 4 * NEIGHBOURS ? 1.3 * quantile(length - 2, 0.8, (i) => bend(i, i + 1, i + 2)) : 0;
  const jitterUs = Math.max(roughUs, shuffleUs);
  const lowest = lowestOfWindows(delaysUs, window);
  const floorNoiseUs = quantile(lowest.length - 2, 0.5, (i) => bend(...(lowest.slice(i, i + 3) as [0, 0, 0])));
  // Among few windows, the faults themselves would pass for noise.
  const maxNoiseUs = lowest.length < MIN_TRUSTED_WINDOWS ? jitterUs / 2 : 2 * jitterUs;
  const toleranceUs = MIN_TOLERANCE_US + doubtUs + clamp(4 * floorNoiseUs, jitterUs / 8, maxNoiseUs);
  return { window, intervalUs, jitterUs, toleranceUs };
}

/**
 * The jitter that shows only over the gaps before these frames. Packets in a row queue behind the slowest, so on a
 * rough path only those that come alone reach the floor, and the others show too little of the jitter.
 */
export function jitterAcross(delaysUs: Float64Array, frames: readonly number[]): number {
  if (frames.length < MIN_GAPS) return 0;
  const riseAt = (n: number): number => riseOf(delaysUs, frames[n] as number);
  const bothWaysUs = Math.min(quantile(frames.length, 0.85, riseAt), -quantile(frames.length, 0.15, riseAt));
  return Math.max(0, bothWaysUs - QUEUEING_JITTER_US);
}

/**
 * For each frame up to `end`, the frame from there on whose delay is least. Delay that later drains was the network's,
 * so this is the highest that the floor can be. A far frame must be lower by what clocks may wander meanwhile.
 */
export function lowestAhead(delaysUs: Float64Array, timesUs: Float64Array, end: number): Uint32Array {
  const lowest = new Uint32Array(end);
  for (let i = end - 1, best = i, bestUs = Infinity; i >= 0; i--) {
    const tiltedUs = (delaysUs[i] as number) + WANDER * (timesUs[i] as number);
    if (tiltedUs < bestUs) {
      best = i;
      bestUs = tiltedUs;
    }
    lowest[i] = best;
  }
  return lowest;
}

/**
 * Marks the frames that lie between two visits of the delay to one steady floor, without its going below. Whatever
 * happened in between has drained, so it was the network's.
 */
export function betweenEqualFloors(delaysUs: Float64Array, { window, intervalUs, toleranceUs }: Noise): Uint8Array {
  const lowest = lowestOfWindows(delaysUs, window);
  const floorsUs = lowest.map((i) => delaysUs[i] as number);
  const visits: { index: number; floorUs: number }[] = [];
  const marked = new Uint8Array(delaysUs.length);
  for (const [index, floorUs] of floorsUs.entries()) {
    const offBy = (visit: (typeof visits)[number] | undefined): number =>
      visit
        ? (floorUs - visit.floorUs) / (toleranceUs + WANDER * (index - visit.index) * window * intervalUs)
        : Infinity;
    while (offBy(visits.at(-1)) < -1) visits.pop();
    const last = offBy(visits.at(-1)) <= 1 ? visits.pop() : undefined;
    if (last) marked.fill(1, (lowest[last.index] as number) + 1, (lowest[index] as number) + 1);
    if (last || Math.abs((floorsUs[index + 1] ?? Infinity) - floorUs) <= toleranceUs) visits.push({ index, floorUs });
  }
  return marked;
}

/** Where the frames begin that come faster than real time up to the very end. They never show a floor. */
export function closingBurstStart(delaysUs: Float64Array, { window, toleranceUs }: Noise): number {
  const falls = (end: number): boolean =>
    minOf(delaysUs, end - window, end) < minOf(delaysUs, end - 2 * window, end - window) - 2 * toleranceUs;
  let end = delaysUs.length;
  while (end > window && falls(end)) end -= Math.ceil(window / 4);
  return end > window ? end : end === delaysUs.length ? end : 0;
}

/** A rise of the delay at one frame that is more than jitter, and more than the growth of a queue. */
export interface Jump {
  sizeUs: number;
  /** What follows it comes no faster than what went before. After a stall of the network, it would. */
  isClean: boolean;
}

export function jumpAt(delaysUs: Float64Array, index: number, end: number, noise: Noise): Jump | undefined {
  const riseAt = (i: number): number => (i > 0 && i < end && i !== index ? riseOf(delaysUs, i) : Number.NaN);
  const riseUs = riseOf(delaysUs, index);
  // The last few frames may just be late. Of rises in a row, the last one stands for all.
  if (index + 3 > end || riseAt(index + 1) > riseUs / 2 || riseAt(index + 2) > 2 * riseUs) return undefined;
  const before = quantile(NEIGHBOURS, 0.5, (i) => riseAt(index - 1 - i));
  const after = quantile(NEIGHBOURS, 0.5, (i) => riseAt(index + 1 + i));
  const around = (i: number): number => riseAt(index - NEIGHBOURS + i);
  const trendUs = quantile(2 * NEIGHBOURS + 1, 0.5, around);
  const spreadUs = quantile(2 * NEIGHBOURS + 1, 0.7, (i) => Math.abs(around(i) - trendUs));
  if (riseUs - Math.max(0, trendUs) <= Math.max(1.2 * noise.jitterUs, 3 * spreadUs) + noise.toleranceUs)
    return undefined;
  const isBurst = after < -0.75 * noise.intervalUs;
  const isClean = !isBurst && after >= Math.min(0, before) - noise.jitterUs / 2 - MIN_TOLERANCE_US / 5;
  return { sizeUs: riseUs - (isClean ? trendUs : 0), isClean };
}
