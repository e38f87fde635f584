/**
 * FLAC (RFC 9639) of 16 bits, with the fixed predictor of order 2. An encoder library numbers its frames from zero and
 * lets only a stream's last be short, and a segment needs frames of any length at any position.
 */
import type { Pcm } from '../audio/decoder.js';
import { clamp } from '../collections.js';
import { BitWriter } from '../io/bits.js';

const BLOCK_SAMPLES = { min: 16, max: 4096, usual: 1024 } as const;
const SAMPLE_BITS = 16;
const FULL_SCALE = 2 ** (SAMPLE_BITS - 1);
const SYNC_VARIABLE_BLOCKS = 0xfff9;
/** The block size follows in 16 bits, and the rate is that of the stream. */
const SIZE_AND_RATE_CODES = 0x70;
const DEPTH_CODE = 0x08;
const SUBFRAME = { constant: 0x00, verbatim: 0x02, fixedOrder2: 0x14 } as const;
const MAX_RICE_PARAMETER = 14;

/** `fLaC` and the STREAMINFO block, which gives no frame sizes, length or checksum. */
export function flacHeader(rateHz: number, channels: number): Buffer {
  const info = new BitWriter().put(0x80, 8).put(34, 24).put(BLOCK_SAMPLES.min, 16).put(BLOCK_SAMPLES.max, 16);
  info
    .put(0, 24)
    .put(0, 24)
    .put(rateHz, 20)
    .put(channels - 1, 3)
    .put(SAMPLE_BITS - 1, 5)
    .put(0, 4);
  return Buffer.concat([Buffer.from('fLaC'), info.bytes, Buffer.alloc(20)]);
}

/** `position` is the number of the first sample. */
export function flacFrames(pcm: Pcm, position: number): { bytes: Buffer; position: number }[] {
  const length = pcm[0]?.length ?? 0;
  const count = Math.ceil(length / BLOCK_SAMPLES.usual);
  return Array.from({ length: count }, (_, i) => {
    const [from, to] = [Math.floor((i * length) / count), Math.floor(((i + 1) * length) / count)];
    return {
      bytes: frameOf(
        pcm.map((each) => each.subarray(from, to)),
        position + from,
      ),
      position: position + from,
    };
  });
}

function crcOf(bits: 8 | 16, polynomial: number): (bytes: Buffer) => number {
  const [top, mask] = [1 << (bits - 1), (1 << bits) - 1];
  const table = Uint16Array.from({ length: 256 }, (_, byte) => {
    let crc = byte << (bits - 8);
    for (let i = 0; i < 8; i++) crc = ((crc << 1) ^ (crc & top ? polynomial : 0)) & mask;
    return crc;
  });
  return (bytes) => {
    let crc = 0;
    for (const byte of bytes) crc = ((crc << 8) ^ (table[(crc >> (bits - 8)) ^ byte] as number)) & mask;
    return crc;
  };
}

const [crc8, crc16] = [crcOf(8, 0x07), crcOf(16, 0x8005)];

/** A bit writer for many samples, into room that is known to be enough. */
class Packer {
  readonly #bytes: Buffer;
  #length = 0;
  #held = 0;
  #heldBits = 0;

  constructor(capacity: number) {
    this.#bytes = Buffer.allocUnsafe(capacity);
  }

  /** Up to 24 bits, or any number of zeros. */
  put(value: number, width: number): void {
    this.#held = (width > 24 ? this.#zeros(width) : this.#held << width) | value;
    for (this.#heldBits += Math.min(width, 24); this.#heldBits >= 8; this.#heldBits -= 8)
      this.#bytes[this.#length++] = this.#held >>> (this.#heldBits - 8);
  }

  /** Fills up the last byte, and gives all that has been written. */
  align(): Buffer {
    this.put(0, -this.#heldBits & 7);
    return this.#bytes.subarray(0, this.#length);
  }

  /** Writes all but the last 24 of them. */
  #zeros(width: number): number {
    for (let left = width - 24; left > 0; left -= 24) this.put(0, Math.min(left, 24));
    return this.#held << 24;
  }
}

function frameOf(pcm: Pcm, position: number): Buffer {
  const length = pcm[0]?.length ?? 0;
  const output = new Packer(32 + pcm.length * (2 * length + 8));
  output.put(SYNC_VARIABLE_BLOCKS, 16);
  output.put(SIZE_AND_RATE_CODES, 8);
  output.put(((pcm.length - 1) << 4) | DEPTH_CODE, 8);
  for (const byte of codedNumber(position % 2 ** 36)) output.put(byte, 8);
  output.put(length - 1, 16);
  output.put(crc8(output.align()), 8);
  for (const samples of pcm) putSubframe(output, samples);
  output.put(crc16(output.align()), 16);
  return output.align();
}

/** Like UTF-8, for up to 36 bits (9.1.5). */
function codedNumber(value: number): number[] {
  if (value < 0x80) return [value];
  const tail: number[] = [];
  let rest = value;
  for (; tail.length === 0 || (rest >= 0x40 >> tail.length && rest > 0); rest = Math.floor(rest / 64))
    tail.unshift(0x80 | (rest % 64));
  return [((0xff80 >> tail.length) & 0xff) | rest, ...tail];
}

function putSubframe(output: Packer, floats: Float32Array): void {
  const { length } = floats;
  const [samples, folded] = [new Int32Array(length), new Int32Array(length)];
  let total = 0;
  for (let i = 0; i < length; i++) {
    samples[i] = clamp(Math.round((floats[i] as number) * FULL_SCALE), -FULL_SCALE, FULL_SCALE - 1);
    if (i < 2) continue;
    const residual = (samples[i] as number) - 2 * (samples[i - 1] as number) + (samples[i - 2] as number);
    folded[i] = (residual << 1) ^ (residual >> 31);
    total += folded[i] as number;
  }
  const parameter = clamp(Math.floor(Math.log2(total / length)), 0, MAX_RICE_PARAMETER);
  const isConstant = total === 0 && samples[0] === samples[1];
  const isSmaller = length > 2 && total / 2 ** parameter + length * (parameter + 1) < length * SAMPLE_BITS;
  const type = isConstant ? SUBFRAME.constant : isSmaller ? SUBFRAME.fixedOrder2 : SUBFRAME.verbatim;
  output.put(type, 8);
  for (const sample of samples.subarray(0, isConstant ? 1 : isSmaller ? 2 : length))
    output.put(sample & 0xffff, SAMPLE_BITS);
  if (type !== SUBFRAME.fixedOrder2) return;
  // One partition, with a parameter of four bits.
  output.put(parameter, 10);
  for (let i = 2; i < length; i++) {
    const value = folded[i] as number;
    output.put(0, value >> parameter);
    output.put((1 << parameter) | (value & ((1 << parameter) - 1)), parameter + 1);
  }
}
