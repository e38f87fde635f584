import { classify, type DatagramKind, isRtcpType, isWholeCompound, parseRtp } from '../rtp/packet.js';
import { fingerprintOfRtp } from '../rtp/sequence.js';
import { sendersOf } from './collisions.js';
import type { LiveSession, Origin } from './live.js';

/** Like `classify`, but it uses what the session knows to tell RTCP from marked RTP of payload types 64 to 95. */
export function classifyIn(session: LiveSession, bytes: Uint8Array, origin: Origin): DatagramKind {
  const kind = classify(bytes);
  if (!isRtcpType(bytes[1] ?? 0) || (kind !== 'rtp' && kind !== 'rtcp')) return kind;
  const rtp = origin.channel === 'rtp' && parseRtp(bytes, true);
  if (!rtp) return 'rtcp';
  const { formats } = session.description;
  const senders = sendersOf(session, rtp.ssrc).filter(({ streams }) => streams.has(rtp.payloadType));
  if (senders.length === 0 && !formats.some(({ payloadType }) => payloadType === rtp.payloadType))
    return formats.length > 0 ? 'rtcp' : kind;
  if (!isWholeCompound(bytes)) return 'rtp';
  // Once in each cycle, a sequence number is just what an RTCP packet of that size has as its length.
  const isNext = senders.some(({ sequence }) => sequence.fits(rtp.sequence, rtp.timestamp, fingerprintOfRtp(rtp)));
  return isNext ? 'rtp' : 'rtcp';
}
