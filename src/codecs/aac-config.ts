/** What both payload formats of AAC share: the AudioSpecificConfig (ISO/IEC 14496-3, 1.6.2.1). */
import { type BitReader, BitWriter } from '../io/bits.js';
import { MALFORMED } from '../io/span.js';
import type { AudioFormat } from './codec.js';

const RATES_HZ = [96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8000, 7350];
const OBJECT = {
  lowComplexity: 2,
  sbr: 5,
  lowDelay: 23,
  parametricStereo: 29,
  escape: 31,
  enhancedLowDelay: 39,
} as const;
const AAC_OBJECTS = new Set([1, 2, 3, 4, 17, 19, OBJECT.lowDelay, OBJECT.enhancedLowDelay]);
const ELEMENT = { pair: 1, end: 7 } as const;

/** The elements of a frame for each channel configuration: 0 is a single channel, 1 a pair and 3 the LFE channel. */
const LAYOUTS = [[], [0], [1], [0, 1], [0, 1, 0], [0, 1, 1], [0, 1, 1, 3], [0, 1, 1, 1, 3]];

export interface AacConfig {
  format: AudioFormat;
  frameSamples: number;
}

function readObjectType(bits: BitReader): number {
  const type = bits.read(5);
  return type === OBJECT.escape ? 32 + bits.read(6) : type;
}

function readRateHz(bits: BitReader): number {
  const index = bits.read(4);
  return index === 15 ? bits.read(24) : (RATES_HZ[index] ?? 0);
}

/**
 * Leaves `bits` after a plain configuration. With spectral band replication the format has the core sample rate, which
 * decoders double. `channels` is used if the configuration leaves the layout to a program config element.
 */
export function readAacConfig(bits: BitReader, channels = 2, whole?: Buffer): AacConfig {
  const start = bits.position;
  let type = readObjectType(bits);
  const sampleRateHz = readRateHz(bits);
  const layout = LAYOUTS[bits.read(4)] ?? [];
  if (type === OBJECT.sbr || type === OBJECT.parametricStereo) {
    readRateHz(bits);
    type = readObjectType(bits);
  }
  if (!AAC_OBJECTS.has(type) || sampleRateHz < 1000) throw MALFORMED;
  const isLowDelay = type === OBJECT.lowDelay || type === OBJECT.enhancedLowDelay;
  const frameSamples = (bits.flag() ? 960 : 1024) / (isLowDelay ? 2 : 1);
  bits.skip(bits.flag() ? 15 : 1);
  const hasSilence = type === OBJECT.lowComplexity && layout.length > 0;
  const format: AudioFormat = {
    kind: 'audio',
    name: 'AAC',
    tag: 0xff,
    sampleRateHz,
    channels: layout.length + layout.filter((element) => element === ELEMENT.pair).length || channels,
    blockBytes: 1,
    sampleBits: 16,
    codecData: whole ?? bitsSince(bits, start),
    silence: hasSilence ? { bytes: silentFrame(layout), samples: frameSamples } : undefined,
  };
  return { format, frameSamples };
}

/** The configuration of AAC-LC. Empty unless the rate and the channels are among the standard ones. */
export function plainAacConfig(rateHz: number, channels: number): Buffer {
  const [bits, rateIndex] = [new BitWriter(), RATES_HZ.indexOf(rateHz)];
  if (rateIndex >= 0 && channels <= 6) bits.put(OBJECT.lowComplexity, 5).put(rateIndex, 4).put(channels, 4);
  return bits.bytes;
}

function bitsSince(bits: BitReader, start: number): Buffer {
  const width = bits.position - start;
  bits.position = start;
  return new BitWriter().copy(bits, width).bytes;
}

/** Each channel has a gain, a long window, no bands and no tools. */
function silentFrame(layout: readonly number[]): Buffer {
  const bits = new BitWriter();
  for (const [i, element] of layout.entries()) {
    bits.put(element, 3).put(layout.slice(0, i).filter((earlier) => earlier === element).length, 4);
    if (element === ELEMENT.pair) bits.put(0, 1).put(100, 8).put(0, 14);
    bits.put(100, 8).put(0, 14);
  }
  return bits.put(ELEMENT.end, 3).bytes;
}
