/** VP9 (RFC 9628). */
import { BitReader } from '../io/bits.js';
import { join, lengthOf, MALFORMED, Span } from '../io/span.js';
import { Writer } from '../io/writer.js';
import { type Picture, type PictureSize, TRAIT, type VideoCodec, videoFormat } from './codec.js';

const BIT = { pictureId: 0x80, predicted: 0x40, layers: 0x20, flexible: 0x10, begins: 0x08, structure: 0x02 } as const;
const HEAD_BYTES = 10;
const SYNC_CODE = 0x498342;
const RGB = 7;
const MAX_LAYERS = 8;

function dataOf(payload: Span): Span {
  const flags = payload.u8(0);
  let at = 1;
  if (flags & BIT.pictureId) at += payload.u8(at) & 0x80 ? 2 : 1;
  if (flags & BIT.layers) at += flags & BIT.flexible ? 1 : 2;
  if (flags & BIT.flexible && flags & BIT.predicted) while (payload.u8(at++) & 1);
  return payload.slice(flags & BIT.structure ? endOfStructure(payload, at) : at);
}

/** The scalability structure: perhaps each layer's size, and perhaps a group of pictures with their references. */
function endOfStructure(payload: Span, start: number): number {
  const flags = payload.u8(start);
  let at = start + 1 + (flags & 0x10 ? 4 * ((flags >> 5) + 1) : 0);
  for (let pictures = flags & 0x08 ? payload.u8(at++) : 0; pictures > 0; pictures--)
    at += 1 + ((payload.u8(at) >> 2) & 3);
  return at;
}

/** From the uncompressed header (VP9 bitstream specification, 6.2). Undefined unless it is a keyframe's. */
function keyframeSize(frame: readonly Span[]): PictureSize | undefined {
  const bits = new BitReader(join(frame, HEAD_BYTES)).skip(2);
  const profile = bits.read(1) + 2 * bits.read(1);
  if (bits.skip(profile === 3 ? 1 : 0).flag() || bits.flag()) return undefined;
  if (bits.skip(2).read(24) !== SYNC_CODE) throw MALFORMED;
  const isRgb = bits.skip(profile >= 2 ? 1 : 0).read(3) === RGB;
  const hasSubsampling = profile % 2 === 1;
  bits.skip(isRgb ? Number(hasSubsampling) : hasSubsampling ? 4 : 1);
  return { width: bits.read(16) + 1, height: bits.read(16) + 1 };
}

function traitsOf(payload: Span): number {
  if (!(payload.u8(0) & BIT.begins)) return 0;
  return TRAIT.start | TRAIT.picture | (keyframeSize([dataOf(payload)]) ? TRAIT.key : 0);
}

/** The spatial layers of a picture become one superframe (Annex B). */
function assemble(payloads: readonly Span[]): Picture[] {
  const layers: Span[][] = [];
  for (const payload of payloads) {
    if (payload.u8(0) & BIT.begins) layers.push([]);
    if (layers.length === 0 || layers.length > MAX_LAYERS) throw MALFORMED;
    layers.at(-1)?.push(dataOf(payload));
  }
  const parts = layers.flat();
  if (layers.length > 1) {
    const marker = 0xd8 | (layers.length - 1);
    const index = new Writer().u8(marker);
    for (const layer of layers) index.u32(lengthOf(layer));
    parts.push(new Span(index.u8(marker).written));
  }
  return [{ parts, format: videoFormat('VP9', 'VP90', keyframeSize(parts)) }];
}

export const VP9: VideoCodec = { kind: 'video', traitsOf, open: () => ({ assemble }) };
