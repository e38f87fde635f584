import { Span } from '../io/span.js';
import { asBuffer } from '../io/writer.js';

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

/** RFC 3551 reserves the payload types that SR, RR, SDES, BYE and APP would be taken for. */
const isReservedType = (type: number): boolean => type >= 200 && type <= 204;
/** The other packet types that IANA has assigned. */
const isAssignedType = (type: number): boolean => type <= 195 || (type >= 205 && type <= 213);
/** SRTCP's index, a key identifier of 4 bytes and the longest tag. */
const MAX_SRTCP_TRAILER_BYTES = 24;
/** How far from the end SRTCP's index begins, with AES-GCM and with tags of 32 and 80 bits. */
const SRTCP_INDEX_OFFSETS = [4, 8, 14];

/** Whether the lengths of RTCP packets add up to the datagram (RFC 3550, A.2). */
export function isWholeCompound(bytes: Uint8Array): boolean {
  let at = 0;
  while (at + 4 <= bytes.length && (bytes[at] as number) >> 6 === 2 && isRtcpType(bytes[at + 1] as number))
    at += 4 + 4 * bigEndian16(bytes, at + 2);
  return at === bytes.length;
}

/**
 * For a packet of version 2. Without rtcp-mux, payload types 64 to 95 are free for use, and with the marker bit they
 * read as RTCP's packet types. But RTP has a sequence number where RTCP has a length that agrees with the datagram.
 */
export function isRtcp(bytes: Uint8Array): boolean {
  const type = bytes[1] as number;
  if (!isRtcpType(type)) return false;
  if (isReservedType(type) || bytes.length < RTP_HEADER_BYTES || isWholeCompound(bytes)) return true;
  // In SRTCP only the first packet's length can be read.
  const firstBytes = 4 + 4 * bigEndian16(bytes, 2);
  const restBytes = bytes.length - firstBytes;
  if (!isAssignedType(type) || firstBytes < 8 || restBytes < 0) return false;
  return (
    restBytes <= MAX_SRTCP_TRAILER_BYTES || SRTCP_INDEX_OFFSETS.some((back) => bytes[bytes.length - back] === 0x80)
  );
}

/** Tells apart what shares a port: by the first byte (RFC 7983), then RTCP from RTP by the second (RFC 5761, 4). */
export function classify(bytes: Uint8Array): DatagramKind {
  const first = bytes[0] ?? 0;
  if (bytes.length <= 4) return 'keepAlive';
  if (first >= 128 && first <= 191) return isRtcp(bytes) ? 'rtcp' : 'rtp';
  if (first <= 3 && bytes.length >= 20) return 'stun';
  return first >= 20 && first <= 63 ? 'dtls' : 'other';
}

/**
 * Undefined if the packet is malformed. The version is not checked, nor what is inside a header extension, since a
 * recorder keeps such packets. In an `encrypted` packet the padding cannot be measured, so it counts as payload.
 * `rtp.js` would cost more than all the rest of recording a packet, so it serves only as the tests' reference here.
 */
export function parseRtp(bytes: Uint8Array, encrypted = false): Rtp | undefined {
  const { length } = bytes;
  if (length < RTP_HEADER_BYTES) return undefined;
  const first = bytes[0] as number;
  let payloadStart = csrcEnd(bytes);
  if (first & RTP_BIT.extension) {
    if (payloadStart + 4 > length) return undefined;
    payloadStart += 4 + 4 * bigEndian16(bytes, payloadStart + 2);
  }
  const payloadEnd = first & RTP_BIT.padding && !encrypted ? length - (bytes[length - 1] as number) : length;
  return payloadStart <= payloadEnd ? readFixedFields(bytes, payloadStart, payloadEnd) : undefined;
}

/** A packet in which the payload's place is known. */
export function readFixedFields(bytes: Uint8Array, payloadStart: number, payloadEnd: number): Rtp {
  const second = bytes[1] as number;
  return {
    bytes,
    payloadType: second & ~RTP_BIT.marker,
    marker: second >= RTP_BIT.marker,
    sequence: bigEndian16(bytes, 2),
    timestamp: bigEndian32(bytes, 4),
    ssrc: bigEndian32(bytes, 8),
    payloadStart,
    payloadEnd,
  };
}

function bigEndian16(bytes: Uint8Array, at: number): number {
  return ((bytes[at] as number) << 8) | (bytes[at + 1] as number);
}

function bigEndian32(bytes: Uint8Array, at: number): number {
  return bigEndian16(bytes, at) * 65_536 + bigEndian16(bytes, at + 2);
}

export function spanOf({ bytes, payloadStart, payloadEnd }: Rtp): Span {
  return new Span(asBuffer(bytes), payloadStart, payloadEnd);
}

/** Where the CSRC list ends, and the header extension or the payload starts. */
export function csrcEnd(bytes: Uint8Array): number {
  return RTP_HEADER_BYTES + 4 * ((bytes[0] as number) & RTP_BIT.csrcCount);
}

export function csrcsOf({ bytes }: Rtp): number[] {
  const csrcs: number[] = [];
  for (let at = RTP_HEADER_BYTES; at < csrcEnd(bytes); at += 4) csrcs.push(bigEndian32(bytes, at));
  return csrcs;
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

/** What identifies a source: an SSRC counts only within its RTP session. */
export interface SourceId {
  session: number;
  ssrc: number;
  /** From 1 for each further sender that used the SSRC at the same time. */
  collision?: number | undefined;
}

export function sourceKey({ session, ssrc, collision = 0 }: SourceId): number {
  return collision * 2 ** 48 + session * 2 ** 32 + ssrc;
}
