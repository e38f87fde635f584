/**
 * Finds the gaps in a source's media, the best supported first. A gap is accepted only if later packets arrived late
 * enough to allow it, and each uses up some of that slack. So neither a queue that drains nor a step of the timestamps
 * alone makes a gap.
 */

import { MAX_DEPTH } from './b-frames/display-order.js';
import { acceptEvidentClaims, drainedClaim, hiddenClaim, MAX_UNCONFIRMED_GAP_US } from './claims.js';
import { type Arrivals, closingBurstStart } from './delays.js';
import { GapSearch, type Gaps } from './gap-search.js';
import type { MediaTime } from './media-time.js';
import { evidentPause, settledPause, smallPause } from './pauses.js';

/** `stretch` is arrival time per unit of media time. */
export function findGaps(media: MediaTime, arrivals: Arrivals, stretch: number): Gaps {
  const search = new GapSearch(media, arrivals, stretch);
  acceptEvidentClaims(search);
  search.end = closingBurstStart(search.delaysUs, search.noise);
  search.acceptClaims((i, claimUs) => i >= search.end && claimUs <= MAX_UNCONFIRMED_GAP_US);
  if (search.claimsUs.size > 0) search.sweep((i, slackUs) => drainedClaim(search, i, slackUs));
  // Near the end, a wait may be for a lost picture that would have been shown last, and so leaves no hole.
  const pausesEnd = media.order ? search.timesUs.length - MAX_DEPTH : Infinity;
  const hadRoom = search.sweep(
    (i, slackUs) =>
      hiddenClaim(search, i, slackUs) ||
      (i < pausesEnd ? evidentPause(search, i, slackUs) || smallPause(search, i, slackUs) : 0),
  );
  if (hadRoom) search.sweep((i, slackUs) => (i < pausesEnd ? settledPause(search, i, slackUs) : 0));
  return search;
}
