import type { Endpoint } from '../address.js';
import type { RtpStream } from '../asf-mapping/streams.js';

/** A datagram, and when and where to send it. */
export interface TimedPacket {
  /** From the start of the recording: its arrival in capture mode, its Send Time in structure mode. Never falls. */
  timeUs: number;
  /** From the start of the recording, in either mode. */
  arrivalUs: number;
  session: number;
  /** The session's port that it arrived on. Multiplexed RTCP arrives on `rtp`. */
  channel: 'rtp' | 'rtcp';
  /** Undefined for RTCP. */
  stream: RtpStream | undefined;
  origin: Endpoint | undefined;
  /** The caller's to keep or change. */
  bytes: Buffer;
}

export interface TimeRange {
  startMs?: number | undefined;
  /** Exclusive. */
  endMs?: number | undefined;
}

/** Packets in order, in batches so that a fast stream does not pay for a promise each. */
export type PacketStream = AsyncIterable<TimedPacket[]>;
