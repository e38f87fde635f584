/** H.261 (RFC 4587). */
import { BitReader } from '../io/bits.js';
import { join, MALFORMED, Span } from '../io/span.js';
import { type PictureSize, TRAIT, type VideoCodec, type VideoDepacketizer, videoFormat } from './codec.js';

const HEADER_BYTES = 4;
const PICTURE_START = 0x10;
const QCIF = { width: 176, height: 144 };
const CIF = { width: 352, height: 288 };

/** Payloads start and end at any bit. Bytes are copied only where a payload does not go on at the bit that is next. */
function joinBits(payloads: readonly Span[]): Span[] {
  const parts: Span[] = [];
  let [held, heldBits] = [0, 0];
  for (const payload of payloads) {
    const data = payload.slice(HEADER_BYTES);
    const [start, end] = [payload.u8(0) >> 5, 8 * data.length - ((payload.u8(0) >> 2) & 7)];
    let bytes: number[] = [];
    for (let at = start; at < end; ) {
      if (heldBits === 0 && at % 8 === 0 && end - at >= 8) {
        if (bytes.length > 0) parts.push(new Span(Buffer.from(bytes)));
        parts.push(data.slice(at >> 3, end >> 3));
        [bytes, at] = [[], end & ~7];
        continue;
      }
      const width = Math.min(8 - (at & 7), 8 - heldBits, end - at);
      held = (held << width) | ((data.u8(at >> 3) >> (8 - (at & 7) - width)) & ((1 << width) - 1));
      heldBits = (heldBits + width) & 7;
      at += width;
      if (heldBits === 0) bytes.push(held & 0xff);
    }
    if (bytes.length > 0) parts.push(new Span(Buffer.from(bytes)));
  }
  if (heldBits > 0) parts.push(Span.of((held << (8 - heldBits)) & 0xff));
  return parts;
}

/** ITU-T H.261, 4.2.1. Encoders set Freeze Picture Release on a picture that is all intra-coded (4.3.3). */
function readHeader(bits: BitReader): { isIntra: boolean; size: PictureSize } | undefined {
  if (bits.remaining < 29 || bits.read(20) !== PICTURE_START) return undefined;
  return { isIntra: bits.skip(7).flag(), size: bits.flag() ? CIF : QCIF };
}

/** Senders such as vic refresh a few blocks at a time and never a whole picture, so the first counts as a keyframe. */
function open(): VideoDepacketizer {
  let hasStarted = false;
  return {
    assemble(payloads) {
      const parts = joinBits(payloads);
      const header = readHeader(new BitReader(join(parts, 4)));
      if (!header) throw MALFORMED;
      const isKey = header.isIntra || !hasStarted;
      hasStarted = true;
      return [{ parts, format: isKey ? videoFormat('H.261', 'H261', header.size) : undefined }];
    },
  };
}

export const H261: VideoCodec = {
  kind: 'video',
  traitsOf(payload) {
    const header = readHeader(new BitReader(payload.slice(HEADER_BYTES).view).skip(payload.u8(0) >> 5));
    return header ? TRAIT.start | TRAIT.picture | (header.isIntra ? TRAIT.key : 0) : 0;
  },
  open,
};
