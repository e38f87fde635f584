/** The loops that put one track's samples on its channels of a WAV. `to` is where its first sample goes. */
import type { Pcm } from '../../audio/decoder.js';
import { type PcmFormat, quantize } from '../../audio/encoder.js';
import type { AudioFormat } from '../../codecs/codec.js';
import { expansionOf, linearReader } from '../../codecs/linear.js';
import type { Span } from '../../io/span.js';

/** Takes whole blocks of G.711 or linear PCM. */
export function interleaveCodes(
  parts: readonly Span[],
  format: AudioFormat,
  layout: PcmFormat,
  target: DataView,
  to: number,
): void {
  const sampleBytes = layout.bits / 8;
  const step = layout.channels * sampleBytes;
  const { channels, blockBytes, sampleWidth = 1 } = format;
  const read = linearReader(format.name);
  for (let channel = 0; channel < channels; channel++) {
    // A sample of 16 bits goes into the upper two of three bytes.
    let at = to + (channel + 1) * sampleBytes - 2;
    for (const { bytes, start, end } of parts) {
      for (let from = start + channel * sampleWidth; from < end; from += blockBytes, at += step) {
        const sample = read(bytes, from);
        if (sampleBytes === 3) target.setUint8(at - 1, sample);
        target.setInt16(at, sample >> 8, true);
      }
    }
  }
}

const IS_LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

/** The table for `expandCodes`, if that can take this format: one channel of bytes into a file of 16 bits. */
export function tableFor({ name, channels }: AudioFormat, { bits }: PcmFormat): Int16Array | undefined {
  return channels === 1 && bits === 16 && IS_LITTLE_ENDIAN ? expansionOf(name) : undefined;
}

/**
 * Every sample of a call passes through here, so it counts in samples, in 32-bit integers, and four at a time. `step` is
 * the file's number of channels.
 */
export function expandCodes(
  parts: readonly Span[],
  table: Int16Array,
  target: Int16Array,
  to: number,
  step: number,
): void {
  const stride = step | 0;
  let at = to | 0;
  for (let part = 0; part < parts.length; part++) {
    const { bytes, start, end } = parts[part] as Span;
    const last = end | 0;
    let from = start | 0;
    for (; from + 4 <= last; from += 4, at += 4 * stride) {
      target[at] = table[bytes[from] as number] as number;
      target[at + stride] = table[bytes[from + 1] as number] as number;
      target[at + 2 * stride] = table[bytes[from + 2] as number] as number;
      target[at + 3 * stride] = table[bytes[from + 3] as number] as number;
    }
    for (; from < last; from++, at += stride) target[at] = table[bytes[from] as number] as number;
  }
}

export function interleavePcm(pcm: Pcm, { channels, bits }: PcmFormat, target: DataView, to: number): void {
  const [sampleBytes, fullScale] = [bits / 8, 2 ** (bits - 1)];
  for (const [channel, samples] of pcm.entries()) {
    for (let i = 0, at = to + channel * sampleBytes; i < samples.length; i++, at += channels * sampleBytes) {
      const sample = quantize(samples[i] as number, fullScale);
      if (sampleBytes === 3) target.setUint8(at + 2, sample >> 16);
      target.setInt16(at, sample, true);
    }
  }
}
