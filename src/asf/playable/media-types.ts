/** What a Stream Properties Object says of audio and video (ASF 01.20.05, section 9). */
import { NO_BYTES } from '../../io/cursor.js';
import {
  bytes,
  decode,
  encode,
  type Field,
  reserved,
  rest,
  sized,
  struct,
  u8,
  u16,
  u32,
  type ValueOf,
} from '../fields.js';
import type { StreamProperties } from './header.js';

/** 10.4 */
export const MEDIA_TYPE = {
  audio: 'f8699e40-5b4d-11cf-a8fd-00805f5c442b',
  video: 'bc19efc0-5b4d-11cf-a8fd-00805f5c442b',
  command: '59dacfc0-59e6-11d0-a3ac-00a0c90348f6',
  jfif: 'b61be100-5b4e-11cf-a8fd-00805f5c442b',
  degradableJpeg: '35907de0-e415-11cf-a917-00805f5c442b',
  fileTransfer: '91bd222c-f21c-497a-8b6d-5aa86bfc0185',
  binary: '3afb65e2-47ef-40f2-ac2c-70a90d71d343',
} as const;

/** 10.5 */
const NO_ERROR_CORRECTION = '20fb5700-5b55-11cf-a8fd-00805f5c442b';
const AUDIO_SPREAD = 'bfc3cd50-618f-11cf-8bb2-00aa00b4e220';

const codecData = sized(u16, bytes);

/** Some writers of PCM end the structure before the size of the codec's data. */
const optionalCodecData: Field<Buffer> = {
  read: (input) => (input.remaining > 0 ? codecData.read(input) : NO_BYTES),
  write: codecData.write,
};

/** 9.1: WAVEFORMATEX. */
const audioType = struct({
  tag: u16,
  channels: u16,
  sampleRateHz: u32,
  bytesPerSecond: u32,
  blockBytes: u16,
  sampleBits: u16,
  codecData: optionalCodecData,
});
export type AudioType = ValueOf<typeof audioType>;

/** 9.1.1 */
const spread = struct({ span: u8, packetBytes: u16, chunkBytes: u16, silence: sized(u16, bytes) });
export type Spread = ValueOf<typeof spread>;

const fourCc: Field<string> = {
  read: (input) => input.take(4).toString('latin1'),
  write: (output, value) => output.ascii(value),
};

const BITMAP_HEAD_BYTES = 40;

/** 9.2: the picture's size, then BITMAPINFOHEADER. */
const videoType = struct({
  width: u32,
  height: u32,
  flags: reserved(u8, 2),
  formatBytes: u16,
  bitmapBytes: u32,
  bitmapWidth: u32,
  bitmapHeight: u32,
  planes: reserved(u16, 1),
  pixelBits: reserved(u16, 24),
  fourCc,
  unused: reserved(rest, Buffer.alloc(20)),
  codecData: rest,
});
export type VideoType = Pick<ValueOf<typeof videoType>, 'width' | 'height' | 'fourCc' | 'codecData'>;

export function audioStream(number: number, type: AudioType, largestObjectBytes: number): StreamProperties {
  const packetBytes = Math.min(largestObjectBytes, 0xffff);
  return {
    type: MEDIA_TYPE.audio,
    errorCorrectionType: AUDIO_SPREAD,
    offsetTicks: 0,
    flags: number,
    typeSpecific: encode(audioType, type),
    errorCorrection: encode(spread, { span: 1, packetBytes, chunkBytes: packetBytes, silence: Buffer.of(0) }),
  };
}

export function videoStream(number: number, type: VideoType): StreamProperties {
  const formatBytes = BITMAP_HEAD_BYTES + type.codecData.length;
  const bitmap = { formatBytes, bitmapBytes: formatBytes, bitmapWidth: type.width, bitmapHeight: type.height };
  return {
    type: MEDIA_TYPE.video,
    errorCorrectionType: NO_ERROR_CORRECTION,
    offsetTicks: 0,
    flags: number,
    typeSpecific: encode(videoType, { ...type, ...bitmap }),
    errorCorrection: NO_BYTES,
  };
}

export function audioOf({ type, typeSpecific }: StreamProperties): AudioType | undefined {
  return type === MEDIA_TYPE.audio ? decode(audioType, typeSpecific) : undefined;
}

export function videoOf({ type, typeSpecific }: StreamProperties): VideoType | undefined {
  return type === MEDIA_TYPE.video ? decode(videoType, typeSpecific) : undefined;
}

export function spreadOf({ errorCorrectionType, errorCorrection }: StreamProperties): Spread | undefined {
  return errorCorrectionType === AUDIO_SPREAD && errorCorrection.length > 0
    ? decode(spread, errorCorrection)
    : undefined;
}
