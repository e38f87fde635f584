/** MPEG-4 Visual (RFC 6416, section 5). */
import { BitReader } from '../io/bits.js';
import type { Span } from '../io/span.js';
import { MAX_CODEC_DATA_BYTES, TRAIT, type VideoCodec, type VideoFormat, videoFormat } from './codec.js';
import { MpegDepacketizer, type MpegSyntax, mpegTraitsOf, startCodes } from './start-codes.js';

const CODE = { group: 0xb3, picture: 0xb6 } as const;
const EXTENDED_ASPECT_RATIO = 15;
const RECTANGULAR = 0;

function isLayer(code: number | undefined): boolean {
  return code !== undefined && code >> 4 === 2;
}

function traitsOf(code: number, body: Span): number {
  if (code === CODE.picture) return TRAIT.start | TRAIT.picture | (body.u8(0) >> 6 === 0 ? TRAIT.key : 0);
  return TRAIT.start | (isLayer(code) ? TRAIT.setup : 0);
}

/** From the Video Object Layer's header (ISO/IEC 14496-2, 6.2.3). */
function formatOf(setup: Buffer): VideoFormat | undefined {
  const layerAt = [...startCodes(setup)].find((at) => isLayer(setup[at])) ?? setup.length;
  const bits = new BitReader(setup.subarray(layerAt + 1)).skip(9);
  if (bits.flag()) bits.skip(7);
  if (bits.read(4) === EXTENDED_ASPECT_RATIO) bits.skip(16);
  if (bits.flag() && bits.skip(3).flag()) bits.skip(79);
  if (bits.read(2) !== RECTANGULAR) return undefined;
  const ticksPerSecond = bits.skip(1).read(16);
  if (bits.skip(1).flag()) bits.skip(Math.max(1, 32 - Math.clz32(ticksPerSecond - 1)));
  const size = { width: bits.skip(1).read(13), height: bits.skip(1).read(13) };
  return videoFormat('MPEG-4', 'M4S2', size, setup.subarray(0, MAX_CODEC_DATA_BYTES));
}

const SYNTAX: MpegSyntax = {
  dataOf: (payload) => payload,
  traitsOf,
  formatOf,
  endsSetup: (code) => code === CODE.group || code === CODE.picture,
};

export const MPEG4_VIDEO: VideoCodec = {
  kind: 'video',
  traitsOf: (payload) => mpegTraitsOf(SYNTAX, payload),
  open: (format) => new MpegDepacketizer(SYNTAX, format),
};
