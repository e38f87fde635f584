/** The formats whose payload is a plain run of samples (RFC 3551, 4.5, and RFC 3190). */
import { NO_BYTES } from '../io/cursor.js';
import type { AudioCodec, AudioFormat } from './codec.js';

const MAX_CHANNELS = 64;
const RATE_HZ = { min: 1000, max: 768_000 } as const;

interface SampleCoding {
  name: string;
  tag: number;
  width: 1 | 2 | 3;
  silence: number;
  /** G.722 has two samples in a byte, and an RTP clock that counts the bytes. */
  perByte?: 2;
}

function sampled({ name, tag, width, silence, perByte }: SampleCoding): AudioCodec {
  return {
    kind: 'audio',
    open({ clockRateHz = 0, channels = 1 }) {
      if (clockRateHz < RATE_HZ.min || clockRateHz > RATE_HZ.max || channels < 1 || channels > MAX_CHANNELS) {
        return 'its rate or its number of channels is out of range';
      }
      const [blockBytes, blockSamples] = [width * channels, perByte ?? 1];
      const format: AudioFormat = {
        kind: 'audio',
        name,
        tag,
        sampleRateHz: perByte ? 16_000 : clockRateHz,
        channels,
        blockBytes,
        sampleBits: (8 * width) / blockSamples,
        codecData: NO_BYTES,
        silence: { bytes: Buffer.alloc(blockBytes, silence), samples: blockSamples },
        sampleWidth: width,
      };
      return {
        durationUsOfBytes: (length) => (Math.floor(length / blockBytes) * blockSamples * 1e6) / format.sampleRateHz,
        push({ payload }) {
          const blocks = Math.floor(payload.length / blockBytes);
          if (blocks === 0) return [];
          const whole = blocks * blockBytes === payload.length ? payload : payload.slice(0, blocks * blockBytes);
          return [{ parts: [whole], format, samples: blocks * blockSamples, offsetSamples: 0 }];
        },
      };
    },
  };
}

export const PCMU: AudioCodec = sampled({ name: 'PCMU', tag: 7, width: 1, silence: 0xff });
export const PCMA: AudioCodec = sampled({ name: 'PCMA', tag: 6, width: 1, silence: 0xd5 });
export const G722: AudioCodec = sampled({ name: 'G.722', tag: 0x28f, width: 1, silence: 0xfc, perByte: 2 });
export const L8: AudioCodec = sampled({ name: 'L8', tag: 1, width: 1, silence: 0x80 });
export const L16: AudioCodec = sampled({ name: 'L16', tag: 1, width: 2, silence: 0 });
export const L24: AudioCodec = sampled({ name: 'L24', tag: 1, width: 3, silence: 0 });
