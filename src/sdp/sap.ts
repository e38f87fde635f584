/** Session Announcement Protocol packets (RFC 2974). */
import { inflateSync } from 'node:zlib';
import { bytesToAddress } from '../address.js';
import { type Span, unlessMalformed } from '../io/span.js';
import { LIMITS } from '../limits.js';

export const SAP_PORT = 9875;

const BIT = { ipv6: 0x10, deletion: 0x04, encrypted: 0x02, compressed: 0x01 } as const;

export interface SapMessage {
  isDeletion: boolean;
  /** With `hash`, it names one version of an announcement. */
  source: string;
  hash: number;
  /** Of a deletion, perhaps only the `o=` line. */
  sdp: Buffer;
}

/** Undefined for anything but a readable message that carries SDP. Its signature, if it has one, is not checked. */
export function parseSap(packet: Span): SapMessage | undefined {
  return unlessMalformed(() => {
    const flags = packet.u8(0);
    if (flags >> 5 !== 1 || flags & BIT.encrypted) return undefined;
    const source = packet.slice(4, flags & BIT.ipv6 ? 20 : 8);
    const body = packet.slice(4 + source.length + 4 * packet.u8(1)).view;
    const payload = flags & BIT.compressed ? inflate(body) : Buffer.from(body);
    const type = /^(?:[vo]=|application\/sdp\0)/i.exec(payload?.toString('latin1', 0, 16) ?? '')?.[0];
    if (!payload || !type) return undefined;
    const sdp = type.endsWith('\0') ? payload.subarray(type.length) : payload;
    return { isDeletion: (flags & BIT.deletion) !== 0, source: bytesToAddress(source.view), hash: packet.u16(2), sdp };
  });
}

function inflate(bytes: Buffer): Buffer | undefined {
  try {
    return inflateSync(bytes, { maxOutputLength: LIMITS.sdpBytes });
  } catch {
    return undefined;
  }
}
