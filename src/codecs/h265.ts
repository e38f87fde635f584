/** H.265 (RFC 7798): single NAL units, aggregation packets and fragmentation units. */
import type { BitReader } from '../io/bits.js';
import { Span } from '../io/span.js';
import { formatParameter } from '../sdp/payload-format.js';
import { TRAIT, type VideoCodec, videoFormat } from './codec.js';
import { nalCodec, type ParameterSet } from './nal.js';
import { hasRecoveryPoint } from './sei.js';

const TYPE = {
  firstEntry: 16,
  lastEntry: 21,
  vps: 32,
  sps: 33,
  pps: 34,
  delimiter: 35,
  sei: 39,
  aggregate: 48,
  fragment: 49,
} as const;

const isSlice = (type: number): boolean => type < TYPE.vps;

function traitsOf(type: number, body: Span): number {
  if (type === TYPE.vps || type === TYPE.sps) return TRAIT.start | TRAIT.setup;
  if (type === TYPE.sei) return TRAIT.start | (hasRecoveryPoint(body) ? TRAIT.key : 0);
  if (!isSlice(type)) return type === TYPE.pps || type === TYPE.delimiter ? TRAIT.start : 0;
  if (!(body.u8(0) & 0x80)) return TRAIT.picture;
  return TRAIT.start | TRAIT.picture | (type >= TYPE.firstEntry && type <= TYPE.lastEntry ? TRAIT.key : 0);
}

/** ITU-T H.265, 7.3.2.2. */
function readSps(bits: BitReader): ParameterSet {
  const subLayers = bits.skip(4).read(3);
  skipProfiles(bits.skip(1), subLayers);
  const [id, chromaFormat] = [bits.ue(), bits.ue()];
  if (chromaFormat === 3) bits.skip(1);
  const [width, height] = [bits.ue(), bits.ue()];
  const [cropX, cropY] = bits.flag() ? [bits.ue() + bits.ue(), bits.ue() + bits.ue()] : [0, 0];
  const size = {
    width: width - cropX * (chromaFormat === 1 || chromaFormat === 2 ? 2 : 1),
    height: height - cropY * (chromaFormat === 1 ? 2 : 1),
  };
  return { id, format: videoFormat('H.265', 'H265', size) };
}

/** 7.3.3: a profile has 88 bits, and a level 8. */
function skipProfiles(bits: BitReader, subLayers: number): void {
  bits.skip(96);
  let width = subLayers > 0 ? 2 * (8 - subLayers) : 0;
  for (let layer = 0; layer < subLayers; layer++) width += 88 * bits.read(1) + 8 * bits.read(1);
  bits.skip(width);
}

export const H265: VideoCodec = nalCodec({
  headerBytes: 2,
  types: TYPE,
  parameterSets: new Map([
    [TYPE.vps, 'sprop-vps'],
    [TYPE.sps, 'sprop-sps'],
    [TYPE.pps, 'sprop-pps'],
  ]),
  typeOf: (unit) => (unit.u8(0) >> 1) & 0x3f,
  isSlice,
  fragmentHeader: (payload) => Span.of((payload.u8(0) & 0x81) | ((payload.u8(2) & 0x3f) << 1), payload.u8(1)),
  traitsOf,
  readParameterSet: (type, bits) =>
    type === TYPE.sps ? readSps(bits) : { id: type === TYPE.vps ? bits.read(4) : bits.ue() },
  refusal: (format) =>
    Number(formatParameter(format, 'sprop-max-don-diff')) > 0 ? 'interleaved H.265 is not translated' : undefined,
});
