/** The audio decoders that need nothing but Node. Those of WebAssembly are loaded only when they are used. */
import type { AudioFormat } from '../codecs/codec.js';
import { isLinear, linearReader } from '../codecs/linear.js';
import { join, lengthOf, type Span } from '../io/span.js';
import { G722Decoder } from './g722.js';

/** An array of samples for each channel, from -1 up to 1. A float holds a sample of 24 bits exactly. */
export type Pcm = Float32Array[];

export interface AudioDecoder {
  /** Takes a track's frames in order. The result is valid until the next call. A damaged frame may give no samples. */
  decode(parts: readonly Span[]): Pcm;
  close(): void;
}

const FULL_SCALE = 2 ** 23;

const OPENERS: Record<string, (format: AudioFormat) => Promise<AudioDecoder>> = {
  'G.722': async ({ channels }) => g722Decoder(channels),
  Opus: async (format) => (await import('./opus.js')).opusDecoder(format),
  AMR: async (format) => (await import('./amr.js')).amrDecoder(format),
  'AMR-WB': async (format) => (await import('./amr.js')).amrDecoder(format),
};

/** By the name of an audio format. */
export function canDecode(name: string): boolean {
  return isLinear(name) || Object.hasOwn(OPENERS, name);
}

/** The samples have the format's rate and channels. */
export async function openDecoder(format: AudioFormat): Promise<AudioDecoder> {
  return OPENERS[format.name]?.(format) ?? linearDecoder(format);
}

/** Arrays that are used again for each frame. */
function roomFor(channels: number): (samples: number) => Pcm {
  let room: Pcm = [];
  return (samples) => {
    if (room[0]?.length !== samples) room = Array.from({ length: channels }, () => new Float32Array(samples));
    return room;
  };
}

function linearDecoder({ name, channels, blockBytes, sampleWidth = 1 }: AudioFormat): AudioDecoder {
  const [read, take] = [linearReader(name), roomFor(channels)];
  return {
    decode(parts) {
      const pcm = take(lengthOf(parts) / blockBytes);
      for (const [channel, samples] of pcm.entries()) {
        let to = 0;
        for (const { bytes, start, end } of parts) {
          for (let at = start + channel * sampleWidth; at < end; at += blockBytes)
            samples[to++] = read(bytes, at) / FULL_SCALE;
        }
      }
      return pcm;
    },
    close() {},
  };
}

function g722Decoder(channels: number): AudioDecoder {
  const [decoders, take] = [Array.from({ length: channels }, () => new G722Decoder()), roomFor(channels)];
  return {
    decode(parts) {
      const codes = join(parts);
      const pcm = take((2 * codes.length) / channels);
      for (const [channel, decoder] of decoders.entries()) {
        for (let at = channel, to = 0; at < codes.length; at += channels, to += 2)
          decoder.decode(codes[at] as number, pcm[channel] as Float32Array, to);
      }
      return pcm;
    },
    close() {},
  };
}
