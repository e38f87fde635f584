import { RtpPacket } from 'rtp.js/packets';
import { Span } from '../io/span.js';
import { asBuffer, viewOf } from '../io/writer.js';

export const RTP_HEADER_BYTES = 12;
export const RTP_TIMESTAMP_AT = 4;

export const RTP_BIT = { padding: 0x20, extension: 0x10, csrcCount: 0x0f, marker: 0x80 } as const;

/** An RTP packet's fixed fields, and where its parts lie in `bytes`. */
export interface Rtp {
  bytes: Uint8Array;
  payloadType: number;
  marker: boolean;
  sequence: number;
  timestamp: number;
  ssrc: number;
  payloadStart: number;
  payloadEnd: number;
}

export type DatagramKind = 'rtp' | 'rtcp' | 'stun' | 'dtls' | 'keepAlive' | 'other';

export function isRtcpType(secondByte: number): boolean {
  return secondByte >= 192 && secondByte <= 223;
}

/** Tells apart what shares a port: by the first byte (RFC 7983), then RTCP from RTP by the second (RFC 5761, 4). */
export function classify(bytes: Uint8Array): DatagramKind {
  const first = bytes[0] ?? 0;
  if (bytes.length <= 4) return 'keepAlive';
  if (first >= 128 && first <= 191) return isRtcpType(bytes[1] as number) ? 'rtcp' : 'rtp';
  if (first <= 3 && bytes.length >= 20) return 'stun';
  return first >= 20 && first <= 63 ? 'dtls' : 'other';
}

/**
 * Undefined if the packet is malformed. The version is not checked. In an `encrypted` packet the padding cannot be
 * measured, so it counts as payload.
 */
export function parseRtp(bytes: Uint8Array, encrypted = false): Rtp | undefined {
  if (bytes.length < RTP_HEADER_BYTES) return undefined;
  // Most packets are plain, and `rtp.js` would cost as much as all the rest of recording one.
  if (bytes[0] === PLAIN) return readFixedFields(bytes, RTP_HEADER_BYTES, bytes.length);
  return parseWithLibrary(bytes, encrypted);
}

/** Version 2, with no padding, extension or CSRC. */
const PLAIN = 0x80;

/** A packet in which the payload's place is known. */
export function readFixedFields(bytes: Uint8Array, payloadStart: number, payloadEnd: number): Rtp {
  const second = bytes[1] as number;
  return {
    bytes,
    payloadType: second & ~RTP_BIT.marker,
    marker: second >= RTP_BIT.marker,
    sequence: bigEndian16(bytes, 2),
    timestamp: bigEndian16(bytes, 4) * 65_536 + bigEndian16(bytes, 6),
    ssrc: bigEndian16(bytes, 8) * 65_536 + bigEndian16(bytes, 10),
    payloadStart,
    payloadEnd,
  };
}

function bigEndian16(bytes: Uint8Array, at: number): number {
  return ((bytes[at] as number) << 8) | (bytes[at + 1] as number);
}

export function parseWithLibrary(bytes: Uint8Array, encrypted: boolean): Rtp | undefined {
  const packet = (encrypted ? undefined : tryParse(bytes)) ?? tryParse(asOpaque(bytes, encrypted));
  if (!packet) return undefined;
  const payloadEnd = bytes.length - packet.getPadding();
  return {
    bytes,
    payloadType: packet.getPayloadType(),
    marker: packet.getMarker(),
    sequence: packet.getSequenceNumber(),
    timestamp: packet.getTimestamp(),
    ssrc: packet.getSsrc(),
    payloadStart: payloadEnd - packet.getPayload().byteLength,
    payloadEnd,
  };
}

function tryParse(bytes: Uint8Array): RtpPacket | undefined {
  try {
    return new RtpPacket(viewOf(bytes));
  } catch {
    return undefined;
  }
}

/**
 * `rtp.js` refuses other versions, and packets whose RFC 8285 elements are broken though the header extension
 * around them is sound. A recorder keeps those, so this copy hides what it would object to.
 */
function asOpaque(bytes: Uint8Array, encrypted: boolean): Uint8Array {
  const copy = Buffer.from(bytes);
  const first = bytes[0] as number;
  copy[0] = 0x80 | (first & (encrypted ? 0x1f : 0x3f));
  if (first & RTP_BIT.extension) copy[csrcEnd(bytes)] = 0;
  return copy;
}

export function spanOf({ bytes, payloadStart, payloadEnd }: Rtp): Span {
  return new Span(asBuffer(bytes), payloadStart, payloadEnd);
}

/** Where the CSRC list ends, and the header extension or the payload starts. */
export function csrcEnd(bytes: Uint8Array): number {
  return RTP_HEADER_BYTES + 4 * ((bytes[0] as number) & RTP_BIT.csrcCount);
}

export function csrcsOf({ bytes }: Rtp): number[] {
  const view = viewOf(bytes);
  return Array.from({ length: view.getUint8(0) & RTP_BIT.csrcCount }, (_, i) =>
    view.getUint32(RTP_HEADER_BYTES + 4 * i),
  );
}

/** How far sequence number `a` is ahead of `b`, by the shorter way round. */
export function sequenceDelta(a: number, b: number): number {
  return ((a - b) << 16) >> 16;
}

/** How far timestamp `a` is ahead of `b`, by the shorter way round. */
export function timestampDelta(a: number, b: number): number {
  return (a - b) | 0;
}

/** The same over any distance, given roughly what to expect. */
export function ticksBetween(a: number, b: number, expected: number): number {
  const whole = Math.round(expected);
  return whole + timestampDelta(a, b + whole);
}

/** One number for a source: an SSRC counts only within its RTP session. */
export function sourceKey({ session, ssrc }: { session: number; ssrc: number }): number {
  return session * 2 ** 32 + ssrc;
}
