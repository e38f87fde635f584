/** MPEG-1 and MPEG-2 video (RFC 2250, section 3). */
import { BitReader } from '../io/bits.js';
import type { Span } from '../io/span.js';
import { TRAIT, type VideoCodec, type VideoFormat, videoFormat } from './codec.js';
import { MpegDepacketizer, type MpegSyntax, mpegTraitsOf, startCodes } from './start-codes.js';

const CODE = { picture: 0x00, sequence: 0xb3, extension: 0xb5, group: 0xb8 } as const;
const INTRA = 1;

/** The T bit announces a second header, whose D and E bits announce more. */
function dataOf(payload: Span): Span {
  if (!(payload.u8(0) & 0x04)) return payload.slice(4);
  const at = payload.u8(7) & 0x01 ? 12 : 8;
  return payload.slice(payload.u8(4) & 0x40 ? at + 4 * payload.u8(at) : at);
}

function traitsOf(code: number, body: Span): number {
  if (code === CODE.picture) return TRAIT.start | TRAIT.picture | (((body.u8(1) >> 3) & 7) === INTRA ? TRAIT.key : 0);
  return code === CODE.sequence ? TRAIT.start | TRAIT.setup : code === CODE.group ? TRAIT.start : 0;
}

/** Only MPEG-2 has a sequence extension. */
function formatOf(setup: Buffer): VideoFormat | undefined {
  const codes = [...startCodes(setup)];
  const bits = new BitReader(setup.subarray((codes.find((at) => setup[at] === CODE.sequence) ?? setup.length) + 1));
  const size = { width: bits.read(12), height: bits.read(12) };
  return codes.some((at) => setup[at] === CODE.extension)
    ? videoFormat('MPEG-2', 'mpg2', size)
    : videoFormat('MPEG-1', 'mpg1', size);
}

const SYNTAX: MpegSyntax = {
  dataOf,
  traitsOf,
  formatOf,
  endsSetup: (code) => code === CODE.group || code === CODE.picture,
};

function codecOf(syntax: MpegSyntax): VideoCodec {
  return {
    kind: 'video',
    traitsOf: (payload) => mpegTraitsOf(syntax, payload),
    open: (format) => new MpegDepacketizer(syntax, format),
  };
}

export const MPEG_VIDEO: VideoCodec = codecOf(SYNTAX);

/** The same for the stream's own bytes, with no RTP-specific header before them. */
export const MPEG_VIDEO_BYTES: VideoCodec = codecOf({ ...SYNTAX, dataOf: (payload) => payload });

/** The headers that describe the sequence, from a keyframe that begins with them. */
export function sequenceHeadersOf(keyframe: Buffer): Buffer {
  for (const at of startCodes(keyframe))
    if (SYNTAX.endsSetup(keyframe[at] as number)) return keyframe.subarray(0, at - 3);
  return keyframe;
}
