/** MPEG-1 and MPEG-2 audio, layers I to III (RFC 2250, section 3.5). */

import { NO_BYTES } from '../io/cursor.js';
import { lengthOf, MALFORMED, type Span, sliceParts } from '../io/span.js';
import type { AudioCodec, AudioDepacketizer, AudioFormat, AudioPacket, Sound } from './codec.js';
import { type AudioSyntax, formatCache } from './elementary/audio-syntax.js';

const TAG = { layers1And2: 0x50, layer3: 0x55 } as const;
const MPEG1_RATES_HZ = [44_100, 48_000, 32_000];

/** In kbit/s, by layer. Index 0 is the free format, whose frames have no known length. */
const MPEG1_BITRATES = [
  [0, 32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448],
  [0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384],
  [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320],
];
const MPEG2_BITRATES = [
  [0, 32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256],
  [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
];

interface FrameHeader {
  layer: number;
  sampleRateHz: number;
  channels: number;
  samples: number;
  bytes: number;
  paddingBytes: number;
}

function readHeader(frame: Span): FrameHeader {
  const [version, layer, third] = [(frame.u8(1) >> 3) & 3, 4 - ((frame.u8(1) >> 1) & 3), frame.u8(2)];
  const isMpeg1 = version === 3;
  const kilobits = (isMpeg1 ? MPEG1_BITRATES[layer - 1] : MPEG2_BITRATES[Math.min(layer, 2) - 1])?.[third >> 4];
  const baseRateHz = MPEG1_RATES_HZ[(third >> 2) & 3];
  if (frame.u16(0) >> 5 !== 0x7ff || version === 1 || layer === 4 || !kilobits || !baseRateHz) throw MALFORMED;
  const sampleRateHz = baseRateHz / (isMpeg1 ? 1 : version === 2 ? 2 : 4);
  const samples = layer === 1 ? 384 : layer === 3 && !isMpeg1 ? 576 : 1152;
  const slotBytes = layer === 1 ? 4 : 1;
  const paddingBytes = third & 2 ? slotBytes : 0;
  const bytes = Math.floor((samples * kilobits * 125) / sampleRateHz / slotBytes) * slotBytes + paddingBytes;
  return { layer, sampleRateHz, channels: frame.u8(3) >> 6 === 3 ? 1 : 2, samples, bytes, paddingBytes };
}

/** A frame of zeros, under a header without checksum or padding, is silent in every layer. */
function formatOf(
  frame: Span,
  { layer, sampleRateHz, channels, samples, bytes, paddingBytes }: FrameHeader,
): AudioFormat {
  const silent = Buffer.alloc(bytes - paddingBytes);
  silent.set([0xff, frame.u8(1) | 1, frame.u8(2) & ~2, frame.u8(3)]);
  return {
    kind: 'audio',
    name: `MP${layer}`,
    tag: layer === 3 ? TAG.layer3 : TAG.layers1And2,
    sampleRateHz,
    channels,
    blockBytes: 1,
    sampleBits: 0,
    codecData: NO_BYTES,
    silence: { bytes: silent, samples },
  };
}

class MpegAudioDepacketizer implements AudioDepacketizer {
  #format: AudioFormat | undefined;
  /** The start of a frame that did not fit in its packet. */
  #open: { sound: Sound; bytes: number } | undefined;

  push({ payload, afterLoss }: AudioPacket): Sound[] {
    const open = this.#open;
    this.#open = undefined;
    const fragmentOffset = payload.u16(2);
    if (fragmentOffset === 0) return this.#split(payload.slice(4));
    if (afterLoss || !open || lengthOf(open.sound.parts) !== fragmentOffset) return [];
    open.sound.parts.push(payload.slice(4));
    if (lengthOf(open.sound.parts) >= open.bytes)
      return [{ ...open.sound, parts: sliceParts(open.sound.parts, 0, open.bytes) }];
    this.#open = open;
    return [];
  }

  #split(data: Span): Sound[] {
    const sounds: Sound[] = [];
    for (let at = 0, offsetSamples = 0; at + 4 <= data.length; ) {
      const rest = data.slice(at);
      const header = readHeader(rest);
      const { samples, bytes } = header;
      if (this.#format?.sampleRateHz !== header.sampleRateHz) this.#format = formatOf(rest, header);
      const sound = {
        parts: [rest.slice(0, Math.min(bytes, rest.length))],
        format: this.#format,
        samples,
        offsetSamples,
      };
      if (bytes <= rest.length) sounds.push(sound);
      else this.#open = { sound, bytes };
      at += bytes;
      offsetSamples += samples;
    }
    return sounds;
  }
}

export const MPEG_AUDIO: AudioCodec = { kind: 'audio', open: () => new MpegAudioDepacketizer() };

export const MPEG_AUDIO_BYTES: AudioSyntax = {
  syncByte: 0xff,
  frameBytes: (rest) => readHeader(rest).bytes,
  open() {
    const cached = formatCache();
    return (frame) => {
      const header = readHeader(frame);
      const format = cached(4 * header.sampleRateHz + header.layer, () => formatOf(frame, header));
      return [{ parts: [frame], format, samples: header.samples, offsetSamples: 0 }];
    };
  },
};
