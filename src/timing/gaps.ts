/**
 * Decides where a source's media has gaps. It starts with none, and opens them in order of their evidence. Each uses up
 * some of the room that arrival leaves, since no frame can have come sooner than the floor allows. So a queue that
 * drains leaves no room and makes no gap, and a step of the timestamps that arrival does not share stays closed.
 */
import { acceptEvidentClaims, drainedClaim, hiddenClaim, MAX_UNWITNESSED_GAP_US } from './claims.js';
import { type Arrivals, closingBurstStart } from './delays.js';
import { GapSearch, type Gaps } from './gap-search.js';
import type { MediaTime } from './media-time.js';
import { evidentPause, settledPause, smallPause } from './pauses.js';

/** `stretch` is the real time that a microsecond of the media's takes. */
export function findGaps(media: MediaTime, arrivals: Arrivals, stretch: number): Gaps {
  const search = new GapSearch(media, arrivals, stretch);
  acceptEvidentClaims(search);
  search.end = closingBurstStart(search.delaysUs, search.noise);
  search.acceptClaims((i, claimUs) => i >= search.end && claimUs <= MAX_UNWITNESSED_GAP_US);
  if (search.claimsUs.size > 0) search.sweep((i, roomUs) => drainedClaim(search, i, roomUs));
  const hadRoom = search.sweep(
    (i, roomUs) => hiddenClaim(search, i, roomUs) || evidentPause(search, i, roomUs) || smallPause(search, i, roomUs),
  );
  if (hadRoom) search.sweep((i, roomUs) => settledPause(search, i, roomUs));
  return search;
}
