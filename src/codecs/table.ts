import type { PayloadFormat } from '../sdp/payload-format.js';
import { AAC_GENERIC } from './aac-generic.js';
import { AAC_LATM } from './aac-latm.js';
import { AV1 } from './av1.js';
import type { Codec } from './codec.js';
import { GSM } from './gsm.js';
import { H263, H263_PLUS } from './h263.js';
import { H264 } from './h264.js';
import { H265 } from './h265.js';
import { JPEG } from './jpeg.js';
import { MPEG_AUDIO } from './mpeg-audio.js';
import { MPEG_VIDEO } from './mpeg-video.js';
import { MPEG4_VIDEO } from './mpeg4-video.js';
import { OPUS } from './opus.js';
import { G722, L8, L16, L24, PCMA, PCMU } from './samples.js';
import { VP8 } from './vp8.js';
import { VP9 } from './vp9.js';

/** By encoding name. */
const CODECS = new Map<string, Codec>([
  ['H264', H264],
  ['H265', H265],
  ['VP8', VP8],
  ['VP9', VP9],
  ['AV1', AV1],
  ['JPEG', JPEG],
  ['H263', H263],
  ['H263-1998', H263_PLUS],
  ['H263-2000', H263_PLUS],
  ['MP4V-ES', MPEG4_VIDEO],
  ['MPV', MPEG_VIDEO],
  ['PCMU', PCMU],
  ['PCMA', PCMA],
  ['G722', G722],
  ['GSM', GSM],
  ['L8', L8],
  ['L16', L16],
  ['L24', L24],
  ['MPA', MPEG_AUDIO],
  ['MPEG4-GENERIC', AAC_GENERIC],
  ['MP4A-LATM', AAC_LATM],
  ['OPUS', OPUS],
]);

export const ENCODINGS: readonly string[] = [...CODECS.keys()];

export function codecOf({ encoding }: PayloadFormat): Codec | undefined {
  return CODECS.get(encoding);
}
