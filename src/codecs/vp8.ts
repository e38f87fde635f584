/** VP8 (RFC 7741). */
import { join, MALFORMED, type Span } from '../io/span.js';
import { type Picture, TRAIT, type VideoCodec, videoFormat } from './codec.js';

const BIT = { extended: 0x80, start: 0x10, partition: 0x07 } as const;
const EXTENSION = { pictureId: 0x80, baseIndex: 0x40, layerOrKeyIndex: 0x30 } as const;
const KEY_HEADER_BYTES = 10;
const KEY_START_CODE = 0x9d012a;

function dataOf(payload: Span): Span {
  if (!(payload.u8(0) & BIT.extended)) return payload.slice(1);
  const flags = payload.u8(1);
  let at = 2;
  if (flags & EXTENSION.pictureId) at += payload.u8(at) & 0x80 ? 2 : 1;
  if (flags & EXTENSION.baseIndex) at++;
  return payload.slice(flags & EXTENSION.layerOrKeyIndex ? at + 1 : at);
}

function traitsOf(payload: Span): number {
  if ((payload.u8(0) & (BIT.start | BIT.partition)) !== BIT.start) return 0;
  return TRAIT.start | TRAIT.picture | (dataOf(payload).u8(0) & 1 ? 0 : TRAIT.key);
}

/** A keyframe's header has its size (RFC 6386, 9.1). */
function assemble(payloads: readonly Span[]): Picture[] {
  const traits = traitsOf(payloads[0] as Span);
  if (!traits) throw MALFORMED;
  const parts = payloads.map(dataOf);
  if (!(traits & TRAIT.key)) return [{ parts, format: undefined }];
  const head = join(parts, KEY_HEADER_BYTES);
  if (head.length < KEY_HEADER_BYTES || head.readUIntBE(3, 3) !== KEY_START_CODE) throw MALFORMED;
  const size = { width: head.readUInt16LE(6) & 0x3fff, height: head.readUInt16LE(8) & 0x3fff };
  return [{ parts, format: videoFormat('VP8', 'VP80', size) }];
}

export const VP8: VideoCodec = { kind: 'video', traitsOf, open: () => ({ assemble }) };
