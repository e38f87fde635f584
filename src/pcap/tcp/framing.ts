/** The three ways to carry packets in a byte stream: RTSP's interleaving, RFC 4571 and TURN. */
import { LIMITS } from '../../limits.js';
import {
  isCapital,
  isChannelData,
  isDtls,
  isStun,
  isVersion2,
  MAX_START_LINE_BYTES,
  START_LINE,
  STUN_HEADER_BYTES,
} from '../signatures.js';

/** SIP's messages are framed as RTSP's are. */
export type Framing = 'rtsp' | 'rfc4571' | 'turn';

export interface Item {
  /** `rtp` includes RTCP, and `text` is an RTSP or SIP message. */
  kind: 'rtp' | 'text' | 'stun' | 'other';
  /** With the header and any padding. */
  length: number;
  headerBytes: number;
}

/** The longest framing header, and an RTP header. */
export const IDENTIFYING_BYTES = 16;
export const DOLLAR = 0x24;
/** An empty Receiver Report. */
const SMALLEST_PACKET_BYTES = 8;

/** The item that begins at `at`, which need not be whole yet. Undefined if none does, and `short` if it is too soon to say. */
export function itemAt(framing: Framing, bytes: Buffer, at: number): Item | 'short' | undefined {
  if (framing === 'rtsp' && isCapital(bytes[at])) return messageAt(bytes, at);
  const headerBytes = framing === 'rfc4571' ? 2 : 4;
  if (at + headerBytes > bytes.length) return 'short';
  const packetAt = at + headerBytes;
  const packetBytes = bytes.readUInt16BE(packetAt - 2);
  if (framing === 'rtsp' && bytes[at] !== DOLLAR) return undefined;
  if (framing === 'turn' && !isChannelData(bytes[at])) {
    if (at + SMALLEST_PACKET_BYTES > bytes.length) return 'short';
    return isStun(bytes, at) ? { kind: 'stun', length: STUN_HEADER_BYTES + packetBytes, headerBytes: 0 } : undefined;
  }
  const length = headerBytes + (framing === 'turn' ? 4 * Math.ceil(packetBytes / 4) : packetBytes);
  if (bytes.length < at + Math.min(length, IDENTIFYING_BYTES)) return 'short';
  // Anything shorter is a keep-alive.
  if (packetBytes < SMALLEST_PACKET_BYTES) return { kind: 'other', length, headerBytes };
  if (isVersion2(bytes[packetAt])) return { kind: 'rtp', length, headerBytes };
  if (isStun(bytes, packetAt) && packetBytes === STUN_HEADER_BYTES + bytes.readUInt16BE(packetAt + 2))
    return { kind: 'stun', length, headerBytes };
  return isDtls(bytes, packetAt) ? { kind: 'other', length, headerBytes } : undefined;
}

function messageAt(bytes: Buffer, at: number): Item | 'short' | undefined {
  const line = bytes.toString('latin1', at, at + MAX_START_LINE_BYTES);
  if (!START_LINE.test(line))
    return line.length < MAX_START_LINE_BYTES && /^[A-Z_]+(?:[ /][ -~]*)?$/.test(line) ? 'short' : undefined;
  const text = bytes.toString('latin1', at, at + LIMITS.rtspHeadBytes);
  const blank = /\n\r{0,2}\n/.exec(text);
  if (!blank) return text.length < LIMITS.rtspHeadBytes ? 'short' : undefined;
  const bodyBytes = Number(/^(?:content-length|l)[ \t]*:[ \t]*(\d+)/im.exec(text.slice(0, blank.index))?.[1] ?? 0);
  if (bodyBytes > LIMITS.rtspBodyBytes) return undefined;
  return { kind: 'text', length: blank.index + blank[0].length + bodyBytes, headerBytes: 0 };
}

/** Who sent a packet. A report has no sequence number. */
export interface Identity {
  ssrc: number;
  sequence: number | undefined;
  /** Equal for packets on one channel. */
  channel: number;
}

const REPORT_TYPES = [200, 201];

export function identityOf({ kind, length, headerBytes }: Item, bytes: Buffer, at: number): Identity | undefined {
  if (kind !== 'rtp') return undefined;
  const packetAt = at + headerBytes;
  const channel = headerBytes > 2 ? bytes.readUInt16BE(at) : 0;
  if (REPORT_TYPES.includes(bytes[packetAt + 1] as number))
    return { ssrc: bytes.readUInt32BE(packetAt + 4), sequence: undefined, channel };
  if (length < headerBytes + 12) return undefined;
  return { ssrc: bytes.readUInt32BE(packetAt + 8), sequence: bytes.readUInt16BE(packetAt + 2), channel };
}
