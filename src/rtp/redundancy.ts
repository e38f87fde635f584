/** The payload formats that carry other packets: RTX (RFC 4588) and RED (RFC 2198). */
import { Span, unlessMalformed } from '../io/span.js';
import { asBuffer } from '../io/writer.js';
import { RTP_BIT, type Rtp } from './packet.js';

export function spanOf({ bytes, payloadStart, payloadEnd }: Rtp): Span {
  return new Span(asBuffer(bytes), payloadStart, payloadEnd);
}

/** A packet with another's CSRCs and header extension, and with no padding. */
export function repacked(
  rtp: Rtp,
  changes: Partial<Pick<Rtp, 'payloadType' | 'marker' | 'sequence' | 'timestamp' | 'ssrc'>>,
  payload: Span,
): Rtp {
  const bytes = Buffer.concat([rtp.bytes.subarray(0, rtp.payloadStart), payload.view]);
  const packet = { ...rtp, ...changes, bytes, payloadEnd: bytes.length };
  bytes[0] = (bytes[0] as number) & ~RTP_BIT.padding;
  bytes[1] = (packet.marker ? RTP_BIT.marker : 0) | packet.payloadType;
  bytes.writeUInt16BE(packet.sequence, 2);
  bytes.writeUInt32BE(packet.timestamp, 4);
  bytes.writeUInt32BE(packet.ssrc, 8);
  return packet;
}

export interface RedBlock {
  payloadType: number;
  timestamp: number;
  payload: Span;
}

/** The primary block is the last. Undefined if the payload is malformed. */
export function redBlocks(rtp: Rtp): RedBlock[] | undefined {
  const payload = spanOf(rtp);
  return unlessMalformed(() => {
    let lastHeaderAt = 0;
    while (payload.u8(lastHeaderAt) & 0x80) lastHeaderAt += 4;
    const blocks: RedBlock[] = [];
    let at = lastHeaderAt + 1;
    for (let headerAt = 0; headerAt < lastHeaderAt; headerAt += 4) {
      const [age, length] = [payload.u16(headerAt + 1) >> 2, payload.u16(headerAt + 2) & 0x3ff];
      blocks.push({
        payloadType: payload.u8(headerAt) & 0x7f,
        timestamp: (rtp.timestamp - age) >>> 0,
        payload: payload.slice(at, at + length),
      });
      at += length;
    }
    return [...blocks, { payloadType: payload.u8(lastHeaderAt), timestamp: rtp.timestamp, payload: payload.slice(at) }];
  });
}
