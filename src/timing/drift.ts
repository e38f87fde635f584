/** Follows what is left of the floor's movement once gaps and a steady rate are taken out, as clocks warm and cool. */
import { clamp } from '../collections.js';
import { WANDER } from './delays.js';
import type { Gaps } from './gap-search.js';
import { minOf } from './series.js';

const BLOCK_US = 30e6;
/** A steeper slope is a queue, unless it goes on for this many blocks and never comes back. */
const MAX_DRIFT = 500e-6;
const LASTING_BLOCKS = 4;
/** A floor that stays this close to level is left level, so that a good clock keeps its exact times. */
const DEAD_BAND_US = 10_000;

export interface Knot {
  frame: number;
  /** What to add to the time of that frame. */
  offsetUs: number;
  /** How that changes with time, up to the next knot. */
  slope: number;
}

interface Point {
  frame: number;
  timeUs: number;
  delayUs: number;
  /** The frame that has that delay. */
  lowest: number;
}

/** The first knot is at frame 0. No slope is steeper than `maxSlope`. */
export function driftOf(gaps: Gaps, maxSlope: number): Knot[] {
  const { delaysUs, timesUs, end, noise } = gaps;
  const level = [{ frame: 0, offsetUs: minOf(delaysUs, 0, end || 1), slope: 0 }];
  const blocks = withoutQueues(lowestOfBlocks(gaps));
  const lasting = slopesOf(blocks).map((_, i, all) => isLasting(all, i));
  // On a steep slope a block's least delay is at one of its ends, and far from that at its middle.
  const points = blocks.map((point, i) =>
    lasting[i] || lasting[i - 1] ? { ...point, frame: point.lowest, timeUs: timesUs[point.lowest] as number } : point,
  );
  const slopes = slopesOf(points);
  const followed = slopes.map((slope, i) =>
    Math.abs(slope) <= MAX_DRIFT || lasting[i] ? clamp(slope, -maxSlope, maxSlope) : 0,
  );
  let offsetUs = 0;
  const knots = points.map(({ frame, timeUs }, i): Knot => {
    if (i > 0) offsetUs += (followed[i - 1] as number) * (timeUs - (points[i - 1] as Point).timeUs);
    return { frame, offsetUs, slope: followed[i] ?? (lasting[i - 1] ? (followed[i - 1] as number) : 0) };
  });
  if (knots.every((knot) => Math.abs(knot.offsetUs) <= DEAD_BAND_US + noise.toleranceUs)) return level;
  const baseUs = knots.reduce(
    (least, knot, i) => Math.min(least, (points[i] as Point).delayUs - knot.offsetUs),
    Infinity,
  );
  return [{ frame: 0, offsetUs: 0, slope: 0 }, ...knots].map((knot) => ({ ...knot, offsetUs: knot.offsetUs + baseUs }));
}

function slopesOf(points: readonly Point[]): number[] {
  return points.slice(1).map((to, i) => {
    const from = points[i] as Point;
    return (to.delayUs - from.delayUs) / (to.timeUs - from.timeUs);
  });
}

/** Each block's least delay, as if it were at the block's middle. */
function lowestOfBlocks({ delaysUs, timesUs, end, noise }: Gaps): Point[] {
  const points: Point[] = [];
  for (let start = 0, stop = 0; start < end; start = stop) {
    const untilUs = (timesUs[start] as number) + BLOCK_US;
    while (stop < end && ((timesUs[stop] as number) < untilUs || stop - start < noise.window)) stop++;
    const frame = (start + stop) >> 1;
    const delayUs = minOf(delaysUs, start, stop);
    const lowest = delaysUs.indexOf(delayUs, start);
    if (stop - start >= noise.window) points.push({ frame, timeUs: timesUs[frame] as number, delayUs, lowest });
  }
  return points;
}

/** A rise that falls again was a queue. */
function withoutQueues(points: Point[]): Point[] {
  const lowestSoFar = (inOrder: Point[]): number[] => {
    let minUs = Infinity;
    return inOrder.map(({ timeUs, delayUs }, i) => {
      minUs = Math.min(delayUs, minUs + WANDER * Math.abs(timeUs - (inOrder[i - 1]?.timeUs ?? timeUs)));
      return minUs;
    });
  };
  const [before, after] = [lowestSoFar(points), lowestSoFar(points.toReversed()).reverse()];
  return points.map((point, i) => ({ ...point, delayUs: Math.max(before[i] as number, after[i] as number) }));
}

/** Whether this slope is one of a run that all lead the same way. */
function isLasting(slopes: readonly number[], index: number): boolean {
  const sign = Math.sign(slopes[index] ?? 0);
  const runFrom = (direction: number): number => {
    let count = 0;
    while (count < LASTING_BLOCKS && sign * (slopes[index + direction * (count + 1)] ?? 0) > MAX_DRIFT) count++;
    return count;
  };
  return sign !== 0 && 1 + runFrom(-1) + runFrom(1) >= LASTING_BLOCKS;
}
