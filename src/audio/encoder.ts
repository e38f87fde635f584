/** What the encoders share. Each takes blocks of one length. */
import type { Pcm } from './decoder.js';

export interface PcmFormat {
  rateHz: number;
  channels: number;
  bits: 16 | 24;
}

export interface AudioEncoder {
  /** As Mediabunny and WebCodecs call it. */
  codec: 'flac' | 'opus';
  /** The codec's header. */
  description: Buffer;
  /** The rate that it must be given, and the rate that it is decoded at. */
  inputRateHz: number;
  outputRateHz: number;
  blockSamples: number;
  /** The decoded sound is later than the input by this many input samples. */
  delaySamples: number;
  /** The last block may be shorter than the others. */
  encode(block: Pcm): Uint8Array;
  close(): void;
}

/** A sample as a whole number, where `fullScale` stands for 1. Decoders of lossy codecs may overshoot. */
export function quantize(sample: number, fullScale: number): number {
  return Math.max(-fullScale, Math.min(fullScale - 1, Math.round(sample * fullScale)));
}
