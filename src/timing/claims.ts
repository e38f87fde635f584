/** Judges each claim: a gap that the timestamps show. One that is not accepted is a step, and stays closed. */
import { MAX_DEPTH } from './b-frames/display-order.js';
import { betweenEqualFloors, MIN_TOLERANCE_US } from './delays.js';
import { type GapSearch, UNSEEN_SKEW } from './gap-search.js';

/** Where arrival can say nothing, a larger jump of the timestamps is taken for a restart. */
export const MAX_UNCONFIRMED_GAP_US = 120e6;

/** Accepts a claim if arrival times show the gap too, or if the delay around it returns to its earlier floor. */
export function acceptEvidentClaims(search: GapSearch): void {
  if (search.claimsUs.size === 0) return;
  const steadyFrom = firstSteadyFrame(search);
  const drained = betweenEqualFloors(search.stampedUs, search.noise);
  search.acceptClaims(
    (i, claimUs) =>
      drained[i] === 1 ||
      isShared(search, i) ||
      isBeyondProof(search, i, claimUs) ||
      (i <= steadyFrom && opensInDelay(search, i, claimUs)),
  );
}

/**
 * Arrival has a shorter gap than the timestamps, because a queue has drained meanwhile. Where the floor is steady on
 * both sides, that is believed only if it brings the delay back to what it once was.
 */
export function drainedClaim(search: GapSearch, frame: number, slackUs: number): number {
  const claimUs = search.claimsUs.get(frame);
  const { window, toleranceUs } = search.noise;
  if (claimUs === undefined || !fits(search, claimUs, slackUs) || !isPartlyShared(search, frame, claimUs)) return 0;
  const isSteady = [frame - window, frame + window].every((at) => Math.abs(search.floorShiftAt(at)) <= toleranceUs);
  return isSteady && slackUs - claimUs > toleranceUs ? 0 : search.accept(frame);
}

/** A gap that fell in a burst, or that jitter covered. */
export function hiddenClaim(search: GapSearch, frame: number, slackUs: number): number {
  const claimUs = search.claimsUs.get(frame);
  const isTrue = claimUs !== undefined && fits(search, claimUs, slackUs) && !isRefuted(search, frame, claimUs);
  return isTrue ? search.accept(frame) : 0;
}

/** A floor that drops by just the claimed gap shows that arrival has none of it. */
export function isRefuted(search: GapSearch, frame: number, claimUs: number): boolean {
  return Math.abs(search.floorShiftAt(frame) + claimUs) <= Math.min(search.noise.toleranceUs, claimUs / 4);
}

function fits({ noise }: GapSearch, claimUs: number, slackUs: number): boolean {
  return claimUs - slackUs <= Math.min(noise.toleranceUs, claimUs / 2) + UNSEEN_SKEW * claimUs;
}

/**
 * Noise can hide a small gap, and the more so until a window has shown the floor. A recording that begins or ends amid
 * B-frames lacks some of the pictures there, which were sent before it or after it.
 */
function isBeyondProof({ noise, media, timesUs }: GapSearch, frame: number, claimUs: number): boolean {
  const isAtEdge = media.order && Math.min(frame, timesUs.length - frame) <= 2 * media.order.depth + 2;
  if (isAtEdge && claimUs <= MAX_DEPTH * noise.intervalUs + noise.toleranceUs) return true;
  return claimUs <= (frame < noise.window ? 2 * noise.jitterUs : 0) + noise.toleranceUs - MIN_TOLERANCE_US;
}

/** Arrival has the same gap as the timestamps, or a longer one. */
function isShared(search: GapSearch, frame: number): boolean {
  const { jitterUs, toleranceUs } = search.noise;
  const shortUs = (search.stampedUs[frame - 1] as number) - (search.stampedUs[frame] as number);
  return shortUs <= jitterUs + toleranceUs && search.floorShiftAt(frame) >= -toleranceUs;
}

function isPartlyShared(search: GapSearch, frame: number, claimUs: number): boolean {
  const { jitterUs, toleranceUs } = search.noise;
  return search.waitAt(frame) > Math.min(claimUs, MAX_UNCONFIRMED_GAP_US) / 20 + jitterUs + toleranceUs;
}

/** The end of the first two windows that have one floor. */
function firstSteadyFrame(search: GapSearch): number {
  const { window, toleranceUs } = search.noise;
  let frame = window;
  while (frame < search.end && Math.abs(search.floorShiftAt(frame)) > toleranceUs) frame += window;
  return frame + window;
}

/** Before there has been a floor, a queue that drains can explain any gap that arrival has shortened. */
function opensInDelay(search: GapSearch, frame: number, claimUs: number): boolean {
  const { delaysUs, timesUs, end } = search;
  const [from, to] = [Math.max(0, frame - 4), Math.min(frame + 4, end - 1)];
  const drainedUs = (delaysUs[from] as number) - (delaysUs[to] as number);
  const isBurst = drainedUs > ((timesUs[to] as number) - (timesUs[from] as number)) / 2;
  return claimUs <= MAX_UNCONFIRMED_GAP_US && (isBurst || isPartlyShared(search, frame, claimUs));
}
