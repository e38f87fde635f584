/** Senders that use one SSRC in one session at the same time, which only their addresses tell apart (RFC 3550, 8.2). */
import { LIMITS } from '../limits.js';
import type { Rtp } from '../rtp/packet.js';
import { fingerprintOfRtp } from '../rtp/sequence.js';
import type { LiveSession, LiveSource, Origin } from './live.js';

/** A source that has been silent for this long may have moved, so another address takes it over. */
const MOVED_US = 500_000;

/** A source's key in its session's `sources`. */
export function keyInSession(ssrc: number, collision: number): number {
  return collision * 2 ** 32 + ssrc;
}

export function sendersOf({ sources }: LiveSession, ssrc: number): LiveSource[] {
  const senders: LiveSource[] = [];
  for (let collision = 0; collision < (sources.get(ssrc)?.colliders ?? 0) + 1; collision++) {
    const source = sources.get(keyInSession(ssrc, collision));
    if (source) senders.push(source);
  }
  return senders;
}

/**
 * Which of its SSRC's senders a packet is from. A new address is the same sender, behind a NAT or on a second path, if
 * the packet fits that sender's sequence.
 */
export function collisionOf(session: LiveSession, rtp: Rtp, origin: Origin, arrivalUs: number): number {
  const senders = sendersOf(session, rtp.ssrc);
  const sender =
    senders.find((each) => each.origin?.address === origin.address && each.origin.port === origin.port) ??
    senders.find(({ sequence }) => sequence.fits(rtp.sequence, rtp.timestamp, fingerprintOfRtp(rtp))) ??
    senders.find(({ lastRtpUs }) => arrivalUs - lastRtpUs >= MOVED_US);
  if (sender || senders.length === 0 || senders.length >= LIMITS.sendersOfSsrc) return sender?.collision ?? 0;
  let free = 1;
  while (senders.some(({ collision }) => collision === free)) free++;
  return free;
}

/** The source that an RTCP item speaks of. */
export function reportedSource(session: LiveSession, ssrc: number, { address }: Origin): LiveSource | undefined {
  const first = session.sources.get(ssrc);
  if (!first?.colliders) return first;
  return sendersOf(session, ssrc).find(({ origin }) => origin?.address === address) ?? first;
}
