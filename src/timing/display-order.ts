/** The order in which pictures are shown, where B-frames make it differ from the order in which they are sent. */
import { quantile } from './series.js';

/** No codec holds back more pictures than this. */
const MAX_DEPTH = 16;
/** Timestamps that run backwards less often than this are faults of the clock, and not B-frames. */
const MIN_REORDERED_SHARE = 0.03;

export interface DisplayOrder {
  /** The index of the frame that is shown at each place. */
  frames: Uint32Array;
  /** How many frames a decoder must hold back. */
  depth: number;
}

/** `stampsUs` are the unwrapped timestamps. Undefined if frames are shown as they are sent. */
export function displayOrder(stampsUs: Float64Array): DisplayOrder | undefined {
  const reachUs = reorderReachUs(stampsUs);
  if (reachUs === 0) return undefined;
  const runs = runsOf(stampsUs, reachUs);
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
  return { frames, depth };
}

/** How far a B-frame's timestamp may lie behind those before it. 0 if the stream has no B-frames. */
function reorderReachUs(stampsUs: Float64Array): number {
  const count = stampsUs.length - 1;
  const stepAt = (i: number): number => (stampsUs[i + 1] as number) - (stampsUs[i] as number);
  const usualStepUs = quantile(count, 0.5, (i) => Math.abs(stepAt(i)));
  const backsUs: number[] = [];
  for (let i = 0; i < count; i++) {
    // The picture before a B-frame has skipped ahead to leave room for it. The one before a step of the clock has not.
    const hasRoom = i === 0 || stepAt(i - 1) < 0 || stepAt(i - 1) + stepAt(i) > 0;
    if (stepAt(i) < 0 && stepAt(i) >= -MAX_DEPTH * usualStepUs && hasRoom) backsUs.push(-stepAt(i));
  }
  if (backsUs.length === 0 || (backsUs.length < 3 && backsUs.length < MIN_REORDERED_SHARE * count)) return 0;
  return 2 * quantile(backsUs.length, 0.9, (i) => backsUs[i] as number) + usualStepUs / 2;
}

/**
 * Numbers the runs between which the clock stepped back. B-frames that were stamped before a step are sent after the
 * first picture that was stamped after it, so for a few frames the earlier run stays open.
 */
function runsOf(stampsUs: Float64Array, reachUs: number): Uint32Array {
  const runs = new Uint32Array(stampsUs.length);
  let [run, runStart, topUs, previousTopUs] = [0, 0, -Infinity, Number.NaN];
  for (let i = 0; i < runs.length; i++) {
    const stampUs = stampsUs[i] as number;
    const offUs = Math.abs(stampUs - previousTopUs);
    const followsStep = i === runStart + 1 || (runs[i - 1] === run - 1 && i - runStart <= MAX_DEPTH);
    if (followsStep && offUs <= reachUs && offUs < Math.abs(stampUs - topUs)) {
      runs[i] = run - 1;
      continue;
    }
    if (stampUs < topUs - reachUs) [run, runStart, previousTopUs, topUs] = [run + 1, i, topUs, stampUs];
    topUs = Math.max(topUs, stampUs);
    runs[i] = run;
  }
  return runs;
}
