/**
 * A FLAC encoder (RFC 9639) with the fixed predictors. It takes any sample rate and returns each block's frame at
 * once, so that the frame can keep the block's time.
 */
import { BitWriter } from '../io/bits.js';
import type { Pcm } from './decoder.js';
import { type AudioEncoder, type PcmFormat, quantize } from './encoder.js';

export const MAX_FLAC_CHANNELS = 8;

const BLOCK_SAMPLES = 1024;
const MAX_ORDER = 3;
const STREAMINFO_BYTES = 34;
const MIN_BLOCK_SAMPLES = 16;
const SYNC = { fixedBlocks: 0xfff8, variableBlocks: 0xfff9 } as const;
const SUBFRAME = { constant: 0, verbatim: 1, fixed: 8 } as const;
/** Codes in a frame's header for values that follow it. */
const FOLLOWS = { blockSize: 7, rateHz: 13, rateTensOfHz: 14 } as const;

function crcOf(width: number, polynomial: number): (bytes: Uint8Array) => number {
  const mask = (1 << width) - 1;
  const table = Uint16Array.from({ length: 256 }, (_, byte) => {
    let crc = byte << (width - 8);
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc >> (width - 1) ? polynomial : 0)) & mask;
    return crc;
  });
  return (bytes) => {
    let crc = 0;
    for (let i = 0; i < bytes.length; i++)
      crc = ((crc << 8) & mask) ^ (table[(crc >> (width - 8)) ^ (bytes[i] as number)] as number);
    return crc;
  };
}

const [crc8, crc16] = [crcOf(8, 0x07), crcOf(16, 0x8005)];

/** Writes a value at a time, where a BitWriter writes a bit at a time. */
class FrameBits {
  readonly #bytes: Uint8Array;
  #length = 0;
  #held = 0;
  #heldBits = 0;

  constructor(capacity: number) {
    this.#bytes = new Uint8Array(capacity);
  }

  get written(): Uint8Array {
    return this.#bytes.subarray(0, this.#length);
  }

  /** Up to 24 bits. */
  put(value: number, width: number): this {
    this.#held = (this.#held << width) | (value & ((1 << width) - 1));
    for (this.#heldBits += width; this.#heldBits >= 8; this.#heldBits -= 8)
      this.#bytes[this.#length++] = this.#held >> (this.#heldBits - 8);
    return this;
  }

  align(): this {
    return this.put(0, -this.#heldBits & 7);
  }
}

/** A frame's number is coded as UTF-8 codes a character. */
function putFrameNumber(bits: FrameBits, number: number): void {
  let more = number < 0x80 ? 0 : 1;
  while (more > 0 && number >= 2 ** (6 + 5 * more)) more++;
  bits.put(more === 0 ? number : (0xff80 >> more) | (number / 64 ** more), 8);
  for (let i = more - 1; i >= 0; i--) bits.put(0b10, 2).put((number / 64 ** i) % 64, 6);
}

/** A fixed predictor's residual is the difference of the one below it. The first `order` values are not used. */
function differences(values: Int32Array, order: number): { residual: Int32Array; magnitude: number } {
  const residual = new Int32Array(values.length);
  let magnitude = 0;
  for (let i = order; i < values.length; i++) {
    const difference = (values[i] as number) - (values[i - 1] as number);
    residual[i] = difference;
    magnitude += Math.abs(difference);
  }
  return { residual, magnitude };
}

function putSubframe(bits: FrameBits, samples: Int32Array, width: number): void {
  let [order, best] = [1, differences(samples, 1)];
  if (best.magnitude === 0) {
    bits.put(SUBFRAME.constant << 1, 8).put(samples[0] as number, width);
    return;
  }
  for (; order < Math.min(MAX_ORDER, samples.length - 1); order++) {
    const next = differences(best.residual, order + 1);
    if (next.magnitude >= best.magnitude) break;
    best = next;
  }
  const count = samples.length - order;
  const rice = 32 - Math.clz32(best.magnitude / count);
  // No less than what the codes take, so a frame is never longer than its plain samples.
  const codedBits = 11 + count * (rice + 1) + (2 * best.magnitude) / 2 ** rice;
  if (codedBits >= count * width) {
    bits.put(SUBFRAME.verbatim << 1, 8);
    for (const sample of samples) bits.put(sample, width);
    return;
  }
  bits.put((SUBFRAME.fixed + order) << 1, 8);
  for (const sample of samples.subarray(0, order)) bits.put(sample, width);
  // One partition, whose Rice parameter has four bits if that is enough and otherwise five.
  const isWide = Number(rice > 14);
  bits.put(isWide << 4, 6).put(rice, 4 + isWide);
  putRiceCodes(bits, best.residual.subarray(order), rice);
}

function putRiceCodes(bits: FrameBits, residual: Int32Array, rice: number): void {
  for (let i = 0; i < residual.length; i++) {
    const value = residual[i] as number;
    const folded = (value << 1) ^ (value >> 31);
    let zeros = folded >> rice;
    for (; zeros > 16; zeros -= 16) bits.put(0, 16);
    bits.put(1, zeros + 1).put(folded, rice);
  }
}

function quantized(samples: Float32Array, fullScale: number): Int32Array {
  const whole = new Int32Array(samples.length);
  for (let i = 0; i < whole.length; i++) whole[i] = quantize(samples[i] as number, fullScale);
  return whole;
}

/** The marker and a STREAMINFO block, in which the frame sizes, the length and the checksum are unknown. */
export function streamHeader({ rateHz, channels, bits }: PcmFormat, isVariable = false): Buffer {
  const info = new BitWriter()
    .put(0x80, 8)
    .put(STREAMINFO_BYTES, 24)
    .put(isVariable ? MIN_BLOCK_SAMPLES : BLOCK_SAMPLES, 16)
    .put(BLOCK_SAMPLES, 16);
  info
    .put(0, 48)
    .put(rateHz, 20)
    .put(channels - 1, 3)
    .put(bits - 1, 5)
    .put(0, 36 + 128);
  return Buffer.concat([Buffer.from('fLaC'), info.bytes]);
}

function frameOf(format: PcmFormat, block: Pcm, sync: number, number: number): Uint8Array {
  const { rateHz, channels, bits: width } = format;
  const inTens = rateHz % 10 === 0 && rateHz / 10 < 2 ** 16;
  const rateCode = rateHz < 2 ** 16 ? FOLLOWS.rateHz : inTens ? FOLLOWS.rateTensOfHz : 0;
  const length = (block[0] as Float32Array).length;
  const bits = new FrameBits(32 + channels * (1 + (length * width) / 8));
  bits.put(sync, 16).put(FOLLOWS.blockSize, 4).put(rateCode, 4);
  bits.put(channels - 1, 4).put(width === 16 ? 0b1000 : 0b1100, 4);
  putFrameNumber(bits, number);
  bits.put(length - 1, 16);
  if (rateCode) bits.put(rateCode === FOLLOWS.rateHz ? rateHz : rateHz / 10, 16);
  bits.put(crc8(bits.written), 8);
  for (const samples of block) putSubframe(bits, quantized(samples, 2 ** (width - 1)), width);
  return bits.put(crc16(bits.align().written), 16).written;
}

/** Frames for samples of any length at any position of a stream with variable blocks, each with its own position. */
export function flacFrames(format: PcmFormat, pcm: Pcm, start: number): { bytes: Uint8Array; position: number }[] {
  const length = pcm[0]?.length ?? 0;
  const count = Math.ceil(length / BLOCK_SAMPLES);
  return Array.from({ length: count }, (_, i) => {
    const [from, to] = [Math.floor((i * length) / count), Math.floor(((i + 1) * length) / count)];
    const block = pcm.map((samples) => samples.subarray(from, to));
    return { bytes: frameOf(format, block, SYNC.variableBlocks, (start + from) % 2 ** 36), position: start + from };
  });
}

export function flacEncoder(format: PcmFormat): AudioEncoder {
  const { rateHz } = format;
  let number = 0;
  return {
    codec: 'flac',
    description: streamHeader(format),
    inputRateHz: rateHz,
    outputRateHz: rateHz,
    blockSamples: BLOCK_SAMPLES,
    delaySamples: 0,
    encode: (block) => frameOf(format, block, SYNC.fixedBlocks, number++),
    close() {},
  };
}
