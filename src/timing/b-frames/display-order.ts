/** The order in which pictures are shown, where B-frames make it differ from the order in which they are sent. */
import { maxOf, quantile } from '../series.js';

/** No codec holds back more pictures than this. */
export const MAX_DEPTH = 16;
/** More frames in a row than this are not strays, but two steps. */
const MAX_STRAYS = 3;
/** Timestamps that run backwards less often than this are faults of the clock, and not B-frames. */
const MIN_REORDERED = { count: 3, share: 0.03 } as const;

export interface DisplayOrder {
  /** The index of the frame that is shown at each place, and its timestamp. */
  frames: Uint32Array;
  shownUs: Float64Array;
  /** How many frames a decoder must hold back. */
  depth: number;
}

/** How a stream with B-frames ordinarily looks. */
interface Pattern {
  /** The most frames that are sent before one and shown after it. */
  depth: number;
  intervalUs: number;
  /** The furthest that a timestamp is from the one before it. */
  reachUs: number;
}

/** `stampsUs` are the unwrapped timestamps, and may be changed. Undefined if frames are shown as they are sent. */
export function displayOrder(stampsUs: Float64Array, arrivalsUs: Float64Array): DisplayOrder | undefined {
  const pattern = patternOf(stampsUs);
  if (!pattern) return undefined;
  replaceStrays(stampsUs, pattern);
  const stepsUs = removeSteps(stampsUs, arrivalsUs, pattern);
  const runs = runsOf(stampsUs, pattern);
  const isAfter = (a: number, b: number): boolean =>
    runs[a] === runs[b] ? (stampsUs[a] as number) > (stampsUs[b] as number) : (runs[a] as number) > (runs[b] as number);
  const frames = new Uint32Array(stampsUs.length);
  let depth = 0;
  for (let frame = 0; frame < frames.length; frame++) {
    let place = frame;
    for (; place > Math.max(0, frame - MAX_DEPTH) && isAfter(frames[place - 1] as number, frame); place--)
      frames[place] = frames[place - 1] as number;
    frames[place] = frame;
    depth = Math.max(depth, frame - place);
  }
  // The steps go back in, between pictures that are shown in turn. Arrival times decide later whether each is real.
  const shownUs = stepsUs.map((stepUs, place) => stepUs + (stampsUs[frames[place] as number] as number));
  return { frames, shownUs, depth };
}

/** How many of the frames from `start` up to `frame` have a later timestamp than it. */
function overtakenBy(stampsUs: Float64Array, frame: number, start = 0): number {
  let count = 0;
  for (let i = Math.max(start, frame - 2 * MAX_DEPTH); i < frame; i++)
    if ((stampsUs[i] as number) > (stampsUs[frame] as number)) count++;
  return count;
}

function patternOf(stampsUs: Float64Array): Pattern | undefined {
  const count = stampsUs.length - 1;
  const stepAt = (i: number): number => (stampsUs[i + 1] as number) - (stampsUs[i] as number);
  const sizeAt = (i: number): number => Math.abs(stepAt(i)) || Number.NaN;
  const backs: number[] = [];
  // The picture before a B-frame has skipped ahead to leave room for it. The one before a step of the clock has not.
  for (let i = 0; i < count; i++)
    if (stepAt(i) < 0 && (i === 0 || stepAt(i - 1) < 0 || stepAt(i - 1) + stepAt(i) > 0)) backs.push(i);
  const usualUs = backs.length > 0 ? quantile(count, 0.5, sizeAt) : 0;
  const near = backs.filter((i) => sizeAt(i) <= MAX_DEPTH * usualUs);
  if (near.length === 0 || (near.length < MIN_REORDERED.count && near.length < MIN_REORDERED.share * count))
    return undefined;
  const intervalUs = quantile(count, 0.1, sizeAt);
  return {
    depth: quantile(near.length, 0.9, (i) => overtakenBy(stampsUs, (near[i] as number) + 1)),
    intervalUs,
    reachUs:
      Math.max(quantile(count, 0.9, sizeAt), 2 * quantile(near.length, 0.9, (i) => sizeAt(near[i] as number))) +
      intervalUs / 2,
  };
}

/** A frame whose timestamp is far from all that are around it goes into the widest hole between those. */
function replaceStrays(stampsUs: Float64Array, { reachUs }: Pattern): void {
  for (let i = MAX_DEPTH; i + MAX_DEPTH < stampsUs.length; i++) {
    const stampUs = stampsUs[i] as number;
    if (Math.abs(stampUs - (stampsUs[i - 1] as number)) <= 2 * reachUs) continue;
    const around = stampsUs.slice(i - MAX_DEPTH, i + MAX_DEPTH + 1).sort();
    const [lowUs, highUs] = [
      (around[MAX_STRAYS] as number) - 2 * reachUs,
      (around.at(-1 - MAX_STRAYS) as number) + 2 * reachUs,
    ];
    if (stampUs > lowUs && stampUs < highUs) continue;
    const others = around.filter((otherUs) => otherUs > lowUs && otherUs < highUs);
    const [from, to] = [others.length >> 2, others.length - (others.length >> 2)];
    const holesUs = others.slice(from + 1, to).map((otherUs, j) => otherUs - (others[from + j] as number));
    const widestUs = maxOf(holesUs, 0, holesUs.length);
    if (widestUs > 0) stampsUs[i] = (others[from + holesUs.indexOf(widestUs)] as number) + widestUs / 2;
  }
}

/**
 * A relay that moves all timestamps from some packet on does so in the order of sending, even amid B-frames. At a steady
 * frame rate there is just one size of step that makes the pictures around it evenly spaced again. Lost pictures can
 * look the same, but they are missing from the arrivals too. Returns, for each frame, how much has been taken out.
 */
function removeSteps(stampsUs: Float64Array, arrivalsUs: Float64Array, { intervalUs, reachUs }: Pattern): Float64Array {
  const half = MAX_DEPTH / 2;
  const removedUs = new Float64Array(stampsUs.length);
  const sizeAt = (frame: number): number => {
    const [before, after] = [
      stampsUs.slice(frame - MAX_DEPTH, frame).sort(),
      stampsUs.slice(frame, frame + MAX_DEPTH).sort(),
    ];
    const usualUs = ((before[half] as number) - (before[half - 2] as number)) / 2;
    const sizeUs = (after[half] as number) - (before[half] as number) - MAX_DEPTH * usualUs;
    const waitUs = (arrivalsUs[frame + half] as number) - (arrivalsUs[frame - half] as number) - MAX_DEPTH * usualUs;
    if (sizeUs > 0 && sizeUs <= 2 * MAX_DEPTH * usualUs && Math.abs(waitUs - sizeUs) < sizeUs / 2) return 0;
    const merged = Float64Array.of(...before, ...after.map((stampUs) => stampUs - sizeUs)).sort();
    const isEven = (stampUs: number, i: number): boolean =>
      Math.abs(stampUs - (merged[half + i] as number) - usualUs) < usualUs / 4;
    const isTight = (merged.at(-1) as number) - (merged[0] as number) < 2 * MAX_DEPTH * usualUs + 2 * reachUs;
    return isTight && merged.subarray(half + 1, 3 * half + 1).every(isEven) ? sizeUs : 0;
  };
  for (let i = MAX_DEPTH; i + MAX_DEPTH <= stampsUs.length; i++) {
    const isOdd = Math.abs((stampsUs[i] as number) - (stampsUs[i - 1] as number)) > reachUs;
    const sizeUs = isOdd ? sizeAt(i) : 0;
    removedUs[i] = Math.abs(sizeUs) > intervalUs ? sizeUs : 0;
    if (removedUs[i] !== 0) i += MAX_DEPTH - 1;
  }
  for (let i = 1; i < stampsUs.length; i++) {
    removedUs[i] = (removedUs[i] as number) + (removedUs[i - 1] as number);
    stampsUs[i] = (stampsUs[i] as number) - (removedUs[i] as number);
  }
  return removedUs;
}

/**
 * Numbers the runs between which the clock stepped back. A B-frame may be far behind in time, if the frame rate varies,
 * but only behind a few frames. Those that were stamped before a step are sent after the first picture that was stamped
 * after it, so for a few frames the earlier run stays open.
 */
function runsOf(stampsUs: Float64Array, { depth, reachUs }: Pattern): Uint32Array {
  const runs = new Uint32Array(stampsUs.length);
  let [run, runStart, ownStart, topUs, previousTopUs] = [0, 0, 0, -Infinity, Number.NaN];
  for (let i = 0; i < runs.length; i++) {
    const stampUs = stampsUs[i] as number;
    const offUs = stampUs > previousTopUs ? stampUs - previousTopUs : Infinity;
    if (i === ownStart && i - runStart <= MAX_DEPTH && offUs <= reachUs && offUs < Math.abs(stampUs - topUs)) {
      runs[ownStart++] = run - 1;
      continue;
    }
    if (stampUs < topUs && overtakenBy(stampsUs, i, ownStart) > depth + 2)
      [run, runStart, ownStart, previousTopUs, topUs] = [run + 1, i, i + 1, topUs, stampUs];
    topUs = Math.max(topUs, stampUs);
    runs[i] = run;
  }
  return runs;
}
