/** Parity packets (RFC 5109). Only level 0 is used, which is all that senders send. */
import { type Span, unlessMalformed } from '../io/span.js';
import { parseRtp, RTP_HEADER_BYTES, type Rtp } from '../rtp/packet.js';

const FEC_HEADER_BYTES = 10;
const LONG_MASK_BIT = 0x40;

export interface Parity {
  /** Of the packets that it protects. */
  sequences: number[];
  header: Buffer;
  data: Buffer;
  /** It is a row or a column of SMPTE 2022-1. */
  isMatrix?: boolean;
}

/** Undefined if the payload is malformed. The result owns its bytes. */
export function readParity(payload: Span): Parity | undefined {
  return unlessMalformed(() => {
    const mask = payload.slice(FEC_HEADER_BYTES + 2, FEC_HEADER_BYTES + (payload.u8(0) & LONG_MASK_BIT ? 8 : 4));
    const steps = Array.from({ length: 8 * mask.length }, (_, step) => step).filter(
      (step) => mask.u8(step >> 3) & (0x80 >> (step & 7)),
    );
    const dataAt = FEC_HEADER_BYTES + 2 + mask.length;
    return {
      sequences: steps.map((step) => (payload.u16(2) + step) & 0xffff),
      header: Buffer.from(payload.slice(0, FEC_HEADER_BYTES).view),
      data: Buffer.from(payload.slice(dataAt, dataAt + payload.u16(FEC_HEADER_BYTES)).view),
    };
  });
}

/** The one protected packet that is not among `others`. Undefined if the parity does not cover all of it. */
export function recover(
  { header, data }: Parity,
  others: readonly Uint8Array[],
  sequence: number,
  ssrc: number,
): Rtp | undefined {
  const packet = Buffer.concat([header.subarray(0, 8), Buffer.alloc(4), data]);
  let length = header.readUInt16BE(8);
  for (const other of others) {
    length ^= other.length - RTP_HEADER_BYTES;
    for (let at = Math.min(other.length, packet.length) - 1; at >= 0; at--)
      packet[at] = (packet[at] as number) ^ (other[at] as number);
  }
  packet[0] = 0x80 | ((packet[0] as number) & 0x3f);
  packet.writeUInt16BE(sequence, 2);
  packet.writeUInt32BE(ssrc, 8);
  return length <= data.length ? parseRtp(packet.subarray(0, RTP_HEADER_BYTES + length)) : undefined;
}
