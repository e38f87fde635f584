/** G.726 (RFC 3551, 4.5.4). A file has the first sample in a byte's highest bits, as the AAL2 formats do. */
import { Span } from '../io/span.js';
import type { AudioCodec, AudioFormat } from './codec.js';
import { MONO_ONLY, speechFormat } from './speech.js';

const RATE_HZ = 8000;

/** Repacks whole blocks that have their first sample in the lowest bits. */
function highestFirst(blocks: Span, sampleBits: number): Span {
  const packed = Buffer.allocUnsafe(blocks.length);
  let [input, inputBits, output, outputBits, written] = [0, 0, 0, 0, 0];
  for (let at = 0; at < blocks.length; at++) {
    input |= blocks.u8(at) << inputBits;
    for (inputBits += 8; inputBits >= sampleBits; inputBits -= sampleBits, input >>= sampleBits) {
      output = (output << sampleBits) | (input & ((1 << sampleBits) - 1));
      outputBits += sampleBits;
    }
    for (; outputBits >= 8; outputBits -= 8) packed[written++] = output >> (outputBits - 8);
  }
  return new Span(packed);
}

export function g726(kilobitsPerSecond: 16 | 24 | 32 | 40, packing: 'rfc3551' | 'aal2'): AudioCodec {
  const sampleBits = kilobitsPerSecond / 8;
  const blockBytes = sampleBits % 2 ? sampleBits : 1;
  const blockSamples = (8 * blockBytes) / sampleBits;
  // A code of all ones is no change. The lowest rate has no such code, so it gets small steps that let the sound die away.
  const silence = { bytes: Buffer.alloc(blockBytes, sampleBits === 2 ? 0x3f : 0xff), samples: blockSamples };
  const format: AudioFormat = {
    ...speechFormat(`G.726-${kilobitsPerSecond}`, 0x45, RATE_HZ, silence),
    blockBytes,
    sampleBits,
    sampleWidth: 1,
  };
  const samplesIn = (length: number): number => Math.floor(length / blockBytes) * blockSamples;
  return {
    kind: 'audio',
    open({ channels = 1, clockRateHz = RATE_HZ }) {
      if (channels > 1) return MONO_ONLY;
      if (clockRateHz !== RATE_HZ) return 'G.726 is translated only at 8000 Hz';
      return {
        durationUsOfBytes: (length) => (samplesIn(length) * 1e6) / RATE_HZ,
        push({ payload }) {
          const blocks = payload.slice(0, payload.length - (payload.length % blockBytes));
          if (blocks.length === 0) return [];
          const parts = [packing === 'aal2' ? blocks : highestFirst(blocks, sampleBits)];
          return [{ parts, format, samples: samplesIn(blocks.length), offsetSamples: 0 }];
        },
      };
    },
  };
}
