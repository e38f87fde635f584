/** How protocols begin. Each test looks at the bytes from `at`, and is false if there are too few. */
import type { Span } from '../io/span.js';

const STUN_COOKIE = 0x2112a442;
export const STUN_HEADER_BYTES = 20;

/** The first line of an RTSP or SIP request or response. */
export const START_LINE: RegExp = /^(?:(?:RTSP|SIP)\/\d\.\d \d|[A-Z_]+ \S+ (?:RTSP|SIP)\/\d)/;
export const MAX_START_LINE_BYTES = 2048;

/** RTP and RTCP, and a quarter of all random bytes. */
export function isVersion2(firstByte: number | undefined): boolean {
  return (firstByte ?? 0) >> 6 === 2;
}

export function isCapital(byte = 0): boolean {
  return byte >= 0x41 && byte <= 0x5a;
}

/** Whether it begins as a SIP or RTSP message does. */
export function startsMessage(payload: Span): boolean {
  return (
    isCapital(payload.bytes[payload.start]) && START_LINE.test(payload.view.toString('latin1', 0, MAX_START_LINE_BYTES))
  );
}

/** RFC 5766 allows channel numbers from 0x4000 to 0x7fff. */
export function isChannelData(firstByte: number | undefined): boolean {
  return (firstByte ?? 0) >> 6 === 1;
}

export function isStun(bytes: Buffer, at: number): boolean {
  return (
    bytes[at + 4] === STUN_COOKIE >> 24 &&
    at + 8 <= bytes.length &&
    (bytes[at] as number) < 0x40 &&
    bytes.readUInt32BE(at + 4) === STUN_COOKIE
  );
}

const isRecordType = (byte = 0): boolean => byte >= 20 && byte <= 25;

export function isTls(bytes: Buffer, at: number): boolean {
  return isRecordType(bytes[at]) && bytes[at + 1] === 3 && (bytes[at + 2] ?? 0xff) <= 4;
}

export function isDtls(bytes: Buffer, at: number): boolean {
  return isRecordType(bytes[at]) && bytes[at + 1] === 0xfe;
}
