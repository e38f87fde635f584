/** Finds the packet at which a sender paused, where the floor has risen for good and the timestamps show no gap. */
import { isRefuted, MAX_UNCONFIRMED_GAP_US } from './claims.js';
import { type Jump, jumpAt } from './delays.js';
import { type GapSearch, UNSEEN_SKEW } from './gap-search.js';
import { minOf } from './series.js';

/** Senders are unsteady as they start, so in the first window a pause must be this long. */
const MIN_OPENING_PAUSE_US = 60_000;

/**
 * A pause that shows as a jump in delay at one frame. It is no longer than the jump, since another gap may need the rest.
 * A sender that restarts is often silent for a while, so a wait at a step of the timestamps needs less evidence.
 */
export function evidentPause(search: GapSearch, frame: number, slackUs: number): number {
  const { jitterUs, toleranceUs } = search.noise;
  const shownUs = Math.min(slackUs, search.waitAt(frame));
  if (shownUs <= toleranceUs) return 0;
  const jump = jumpWithRoom(search, frame, slackUs);
  const isAtStep = shownUs > 2 * jitterUs + toleranceUs && isStep(search, frame);
  if (!isAtStep && (!jump || hasClaimAhead(search, frame))) return 0;
  if (jump?.isClean && slackUs >= jump.sizeUs / 2) return search.pause(frame, Math.min(slackUs, jump.sizeUs));
  const isOwn = isAtStep || (isAlone(search, frame, slackUs) && hasSettled(search, frame, slackUs));
  return isOwn ? search.pause(frame, shownUs) : 0;
}

/** A pause that is no larger than the jitter shows only in the floors of the windows around it. */
export function smallPause(search: GapSearch, frame: number, slackUs: number): number {
  const { window, toleranceUs } = search.noise;
  if (slackUs <= toleranceUs || frame < 2 * window || frame + 3 * window > search.end) return 0;
  const levelUs = search.levelFrom(frame);
  if (levelUs === search.levelFrom(frame - 1)) return 0;
  const floorAt = (windows: number): number =>
    minOf(search.delaysUs, frame + windows * window, frame + (windows + 1) * window);
  const isFlatBefore = Math.abs(floorAt(-1) - (levelUs - slackUs)) <= slackUs / 3;
  const isFlatAfter = isFlatBefore && Math.max(floorAt(1), floorAt(2)) - levelUs <= slackUs / 3;
  return isFlatAfter && !hasClaimAhead(search, frame) ? search.pause(frame, slackUs) : 0;
}

/** Once the floor has settled it gives a pause its exact length, and finds one that a stall or a queue has hidden. */
export function settledPause(search: GapSearch, frame: number, slackUs: number): number {
  const isPlace =
    search.pausesUs.has(frame) ||
    jumpWithRoom(search, frame, slackUs) ||
    (isStep(search, frame) && isAlone(search, frame, slackUs));
  return isPlace && hasSettled(search, frame, slackUs) ? search.pause(frame, slackUs) : 0;
}

/** The timestamps break here, and no gap of theirs has been believed. */
function isStep({ media, claimedUs }: GapSearch, frame: number): boolean {
  return Math.abs(media.excessesUs[frame] as number) > media.noiseUs && !claimedUs.has(frame);
}

function jumpWithRoom(search: GapSearch, frame: number, slackUs: number): Jump | undefined {
  const { delaysUs, end, noise } = search;
  const minUs = frame < noise.window ? Math.max(noise.toleranceUs, MIN_OPENING_PAUSE_US) : noise.toleranceUs;
  const beginsClosingBurst = end < delaysUs.length && frame + 2 * noise.window > end;
  if (beginsClosingBurst || slackUs <= minUs || search.waitAt(frame) <= minUs) return undefined;
  return jumpAt(delaysUs, frame, end, noise);
}

/** The first frame from this one on whose delay is back at the floor. */
function settlesAt(search: GapSearch, frame: number): number {
  const levelUs = search.levelFrom(frame) + search.noise.toleranceUs;
  let settled = frame;
  while ((search.delaysUs[settled] as number) > levelUs) settled++;
  return settled;
}

/** Whether the slack here may be that of a gap which the timestamps claim soon after. */
function hasClaimAhead(search: GapSearch, frame: number): boolean {
  for (let i = frame + 1, stop = settlesAt(search, frame) + 2 * search.noise.window; i < stop; i++) {
    const claimUs = search.claimsUs.get(i);
    if (claimUs !== undefined && claimUs <= MAX_UNCONFIRMED_GAP_US && !isRefuted(search, i, claimUs)) return true;
  }
  return false;
}

/** Whether the delay comes back to the floor before any other pause could have used the slack. */
function isAlone(search: GapSearch, frame: number, slackUs: number): boolean {
  for (let i = frame + 1, settled = settlesAt(search, frame); i <= settled; i++) {
    if (search.pausesUs.has(i) || search.waitAt(i) > slackUs / 4 + 2 * search.noise.jitterUs) return false;
  }
  return true;
}

/** Whether the delay comes to rest on a floor that is higher by the slack here. */
function hasSettled(search: GapSearch, frame: number, slackUs: number): boolean {
  const { delaysUs, end } = search;
  const { window, toleranceUs } = search.noise;
  const [lowest, levelUs] = [search.lowestFrom(frame), search.levelFrom(frame)];
  // Over a long stall, a small error of rate adds up to what looks like a pause.
  const unseenUs = UNSEEN_SKEW * ((delaysUs[frame] as number) - levelUs);
  if (slackUs <= unseenUs + (search.pausesUs.has(frame) ? 0 : toleranceUs)) return false;
  if (lowest - settlesAt(search, frame) >= window) return true;
  const holds = (start: number): boolean =>
    start >= frame && minOf(delaysUs, start, start + window) - levelUs <= toleranceUs;
  return lowest + 2 * window <= end ? holds(lowest + window) : holds(end - window) && holds(end - 2 * window);
}
