/** What merging needs to know of a packet, in whatever form it is read. */
import { createHash } from 'node:crypto';
import type { RtpStream } from '../../asf-mapping/streams.js';
import { RTCP_TYPE } from '../../rtp/rtcp.js';

export interface Timed {
  timeUs: number;
  arrivalUs: number;
}

export interface Traits {
  /** Equal for the same packet in two copies. A packet without one is always kept. */
  identity?: string;
  /** How much later one recorder may have got it than another. */
  maxDelayUs: number;
  bytes: number;
  rtp?: { stream: RtpStream; sequence: number; timestamp: number };
  /** It is wanted even on this side of a range. */
  outside?: 'before' | 'after';
}

/** A packet on its way through the merge. */
export interface Candidate<T extends Timed> extends Traits {
  packet: T;
  copy: number;
  /** By copy: when it has this packet, if it does. */
  seenUs: (number | undefined)[];
}

/** A recorder that was frozen reads what waited in its socket this much later. */
export const MAX_DELAY_US = 30e6;
/** RTCP without a Sender Report may be the same every time, and some receivers send it every second. */
const MAX_REPEATING_DELAY_US = 750_000;

/** What each of the merge's two stages may hold. Beyond it, they look less far ahead. */
export const MAX_HELD_BYTES: number = 128 * 1024 * 1024;
/** What a held packet costs beyond its bytes. */
export const OVERHEAD_BYTES = 1024;

/** `stream` is the playlist's. */
export function rtpTraits(rtp: NonNullable<Traits['rtp']>, fingerprint: number, bytes: number): Traits {
  const { session, ssrc, contributor, format } = rtp.stream;
  const identity = `${session} ${ssrc} ${contributor} ${format.payloadType} ${rtp.sequence} ${rtp.timestamp} ${fingerprint}`;
  return { identity, maxDelayUs: MAX_DELAY_US, bytes, rtp };
}

export function rtcpTraits(session: number, bytes: Buffer): Traits {
  return {
    identity: `${session} ${createHash('sha1').update(bytes).digest('base64')}`,
    maxDelayUs: bytes[1] === RTCP_TYPE.sr ? MAX_DELAY_US : MAX_REPEATING_DELAY_US,
    bytes: bytes.length,
  };
}
