/** H.263, in both payload formats: RFC 2190 and RFC 4629. */
import { BitReader } from '../io/bits.js';
import { join, MALFORMED, Span } from '../io/span.js';
import { type Picture, type PictureSize, TRAIT, type VideoCodec, videoFormat } from './codec.js';

const PICTURE_START = 0x20;
const HEAD_BYTES = 16;
const FORMAT = { custom: 6, extended: 7 } as const;
const SIZES: (PictureSize | undefined)[] = [
  undefined,
  { width: 128, height: 96 },
  { width: 176, height: 144 },
  { width: 352, height: 288 },
  { width: 704, height: 576 },
  { width: 1408, height: 1152 },
];

/** ITU-T H.263, 5.1. Undefined if no picture starts here; `size` is set if it is an intra picture. */
function readHeader(parts: readonly Span[]): { size: PictureSize | undefined } | undefined {
  const bits = new BitReader(join(parts, HEAD_BYTES));
  if (bits.remaining < 22 || bits.read(22) !== PICTURE_START) return undefined;
  const basic = bits.skip(13).read(3);
  if (basic !== FORMAT.extended) return { size: bits.flag() ? undefined : SIZES[basic] };
  if (bits.read(3) !== 1) return { size: undefined };
  const format = bits.read(3);
  if (bits.skip(15).read(3) !== 0) return { size: undefined };
  if (format !== FORMAT.custom) return { size: SIZES[format] };
  bits.skip(bits.skip(6).flag() ? 6 : 4);
  return { size: { width: 4 * (bits.read(9) + 1), height: 4 * bits.skip(1).read(9) } };
}

function h263(partsOf: (payloads: readonly Span[]) => Span[]): VideoCodec {
  const assemble = (payloads: readonly Span[]): Picture[] => {
    const parts = partsOf(payloads);
    const header = readHeader(parts);
    if (!header) throw MALFORMED;
    return [{ parts, format: videoFormat('H.263', 'H263', header.size) }];
  };
  return {
    kind: 'video',
    traitsOf(payload) {
      const header = readHeader(partsOf([payload]));
      return header ? TRAIT.start | TRAIT.picture | (header.size ? TRAIT.key : 0) : 0;
    },
    open: () => ({ assemble }),
  };
}

/** RFC 2190 splits at any bit, so two payloads may each hold a part of one byte. */
export const H263: VideoCodec = h263((payloads) => {
  const parts: Span[] = [];
  for (const payload of payloads) {
    const flags = payload.u8(0);
    const data = payload.slice(flags & 0x80 ? (flags & 0x40 ? 12 : 8) : 4);
    const ownBits = 0xff >> ((flags >> 3) & 7);
    const before = ownBits === 0xff ? undefined : parts.pop();
    if (before) {
      const shared = (before.u8(before.length - 1) & ~ownBits) | (data.u8(0) & ownBits);
      parts.push(before.slice(0, before.length - 1), Span.of(shared));
    }
    if (data.length > (before ? 1 : 0)) parts.push(before ? data.slice(1) : data);
  }
  return parts;
});

const TWO_ZEROS = Span.of(0, 0);

/** RFC 4629 leaves out the zeros of a start code, and may repeat the picture's header before the data. */
export const H263_PLUS: VideoCodec = h263((payloads) =>
  payloads.flatMap((payload) => {
    const flags = payload.u16(0);
    const data = payload.slice(2 + ((flags >> 9) & 1) + ((flags >> 3) & 0x3f));
    return flags & 0x0400 ? [TWO_ZEROS, data] : [data];
  }),
);
