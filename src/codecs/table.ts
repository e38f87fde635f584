import type { PayloadFormat } from '../sdp/payload-format.js';
import { AAC_GENERIC } from './aac-generic.js';
import { AAC_LATM } from './aac-latm.js';
import { AMR, AMR_WB } from './amr.js';
import { AV1 } from './av1.js';
import type { Codec } from './codec.js';
import { DVI4 } from './dvi4.js';
import { G723 } from './g723.js';
import { g726 } from './g726.js';
import { G729 } from './g729.js';
import { GSM } from './gsm.js';
import { H261 } from './h261.js';
import { H263, H263_PLUS } from './h263.js';
import { H264 } from './h264.js';
import { H265 } from './h265.js';
import { JPEG } from './jpeg.js';
import { MPEG_AUDIO } from './mpeg-audio.js';
import { MPEG_VIDEO } from './mpeg-video.js';
import { MPEG4_VIDEO } from './mpeg4-video.js';
import { MULTIOPUS, OPUS } from './opus.js';
import { G722, L8, L16, L24, PCMA, PCMU } from './samples.js';
import { SPEEX } from './speex.js';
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
  ['H261', H261],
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
  ['MULTIOPUS', MULTIOPUS],
  ...['G729', 'G729A', 'G729B', 'G729AB'].map((name) => [name, G729] as const),
  ['G723', G723],
  ...([16, 24, 32, 40] as const).flatMap((rate) => [
    [`G726-${rate}`, g726(rate, 'rfc3551')] as const,
    [`AAL2-G726-${rate}`, g726(rate, 'aal2')] as const,
  ]),
  ['AMR', AMR],
  ['AMR-WB', AMR_WB],
  ['SPEEX', SPEEX],
  ['DVI4', DVI4],
]);

export const ENCODINGS: readonly string[] = [...CODECS.keys()];

export function codecOf({ encoding }: PayloadFormat): Codec | undefined {
  return CODECS.get(encoding);
}
