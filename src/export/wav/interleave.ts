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
  const [table, read] = [expansionOf(format.name), linearReader(format.name)];
  for (let channel = 0; channel < channels; channel++) {
    // A sample of 16 bits goes into the upper two of three bytes.
    let at = to + (channel + 1) * sampleBytes - 2;
    for (const { bytes, start, end } of parts) {
      const first = start + channel * sampleWidth;
      if (table) {
        at = expand(bytes, first, end, blockBytes, table, target, at, step);
        continue;
      }
      for (let from = first; from < end; from += blockBytes, at += step) {
        const sample = read(bytes, from);
        if (sampleBytes === 3) target.setUint8(at - 1, sample);
        target.setInt16(at, sample >> 8, true);
      }
    }
  }
}

/** Nearly all the time of a call's export is spent here. Returns where the next sample goes. */
function expand(
  codes: Uint8Array,
  start: number,
  end: number,
  stride: number,
  table: Int16Array,
  target: DataView,
  to: number,
  step: number,
): number {
  let at = to;
  for (let from = start; from < end; from += stride, at += step)
    target.setInt16(at, table[codes[from] as number] as number, true);
  return at;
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
