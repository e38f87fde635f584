/** H.264 (RFC 6184): single NAL units, STAP-A and FU-A. */
import type { BitReader } from '../io/bits.js';
import { Span } from '../io/span.js';
import { formatParameter } from '../sdp/payload-format.js';
import { type PictureSize, TRAIT, type VideoCodec, videoFormat } from './codec.js';
import { nalCodec, type ParameterSet } from './nal.js';
import { hasRecoveryPoint } from './sei.js';

const TYPE = { slice: 1, idr: 5, sei: 6, sps: 7, pps: 8, delimiter: 9, stapA: 24, fuA: 28 } as const;

/** The profiles whose sequence parameter set gives its chroma format. */
const HIGH_PROFILES = new Set([44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244]);

const isSlice = (type: number): boolean => type >= TYPE.slice && type <= TYPE.idr;

function traitsOf(type: number, body: Span): number {
  if (type === TYPE.sps) return TRAIT.start | TRAIT.setup;
  if (type === TYPE.sei) return TRAIT.start | (hasRecoveryPoint(body) ? TRAIT.key : 0);
  if (!isSlice(type)) return type === TYPE.pps || type === TYPE.delimiter ? TRAIT.start : 0;
  // A first macroblock of 0 is the single bit 1. Slice types 2 and 7, which are intra, follow it as 011 and 0001000.
  if (!(body.u8(0) & 0x80)) return TRAIT.picture;
  const isIntra = body.u8(0) >> 4 === 0b1011 || body.u8(0) === 0b1000_1000;
  return TRAIT.start | TRAIT.picture | (type === TYPE.idr ? TRAIT.key : 0) | (isIntra ? TRAIT.intra : 0);
}

/** ITU-T H.264, 7.3.2.1.1. */
function readSps(bits: BitReader): ParameterSet {
  const profile = bits.read(8);
  const id = bits.skip(16).ue();
  const chromaFormat = HIGH_PROFILES.has(profile) ? readChromaFormat(bits) : 1;
  bits.ue();
  skipPictureOrder(bits);
  bits.ue();
  return { id, format: videoFormat('H.264', 'H264', readSize(bits.skip(1), chromaFormat)) };
}

function readChromaFormat(bits: BitReader): number {
  const chromaFormat = bits.ue();
  if (chromaFormat === 3) bits.skip(1);
  bits.ue();
  bits.ue();
  const lists = bits.skip(1).flag() ? (chromaFormat === 3 ? 12 : 8) : 0;
  for (let list = 0; list < lists; list++) {
    const entries = bits.flag() ? (list < 6 ? 16 : 64) : 0;
    for (let i = 0, scale = 8; i < entries && scale !== 0; i++) scale = (scale + bits.se()) & 0xff;
  }
  return chromaFormat;
}

function skipPictureOrder(bits: BitReader): void {
  const type = bits.ue();
  if (type === 0) bits.ue();
  if (type !== 1) return;
  bits.skip(1).se();
  bits.se();
  for (let count = bits.ue(); count > 0; count--) bits.se();
}

function readSize(bits: BitReader, chromaFormat: number): PictureSize {
  const [columns, rows] = [bits.ue() + 1, bits.ue() + 1];
  const fields = bits.flag() ? 1 : 2;
  const [cropX, cropY] = bits.skip(fields).flag() ? [bits.ue() + bits.ue(), bits.ue() + bits.ue()] : [0, 0];
  return {
    width: 16 * columns - cropX * (chromaFormat === 1 || chromaFormat === 2 ? 2 : 1),
    height: fields * (16 * rows - cropY * (chromaFormat === 1 ? 2 : 1)),
  };
}

export const H264: VideoCodec = nalCodec({
  headerBytes: 1,
  types: { aggregate: TYPE.stapA, fragment: TYPE.fuA, delimiter: TYPE.delimiter },
  parameterSets: new Map([
    [TYPE.sps, 'sprop-parameter-sets'],
    [TYPE.pps, 'sprop-parameter-sets'],
  ]),
  typeOf: (unit) => unit.u8(0) & 0x1f,
  isSlice,
  fragmentHeader: (payload) => Span.of((payload.u8(0) & 0xe0) | (payload.u8(1) & 0x1f)),
  traitsOf,
  readParameterSet: (type, bits) => (type === TYPE.sps ? readSps(bits) : { id: bits.ue() }),
  refusal: (format) =>
    formatParameter(format, 'packetization-mode') === '2' ? 'interleaved H.264 is not translated' : undefined,
});
