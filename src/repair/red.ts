/** Redundant coding (RFC 2198): a packet's own payload, and copies of earlier ones. */
import { type Span, unlessMalformed } from '../io/span.js';

export interface RedBlock {
  payloadType: number;
  timestamp: number;
  payload: Span;
}

/** The primary block is the last. Undefined if the payload is malformed. */
export function redBlocks(payload: Span, timestamp: number): RedBlock[] | undefined {
  return unlessMalformed(() => {
    let lastHeaderAt = 0;
    while (payload.u8(lastHeaderAt) & 0x80) lastHeaderAt += 4;
    const blocks: RedBlock[] = [];
    let at = lastHeaderAt + 1;
    for (let headerAt = 0; headerAt < lastHeaderAt; headerAt += 4) {
      const [age, length] = [payload.u16(headerAt + 1) >> 2, payload.u16(headerAt + 2) & 0x3ff];
      blocks.push({
        payloadType: payload.u8(headerAt) & 0x7f,
        timestamp: (timestamp - age) >>> 0,
        payload: payload.slice(at, at + length),
      });
      at += length;
    }
    return [...blocks, { payloadType: payload.u8(lastHeaderAt), timestamp, payload: payload.slice(at) }];
  });
}
