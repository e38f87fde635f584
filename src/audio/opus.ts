import { OpusDecoder } from 'opus-decoder';
import type { AudioFormat } from '../codecs/codec.js';
import { join } from '../io/span.js';
import type { AudioDecoder } from './decoder.js';

/** In an OpusHead (RFC 7845, 5.1). */
const AT = { family: 18, streams: 19, coupled: 20, mapping: 21 } as const;

/** From the order of mapping family 1, which is Vorbis's, to that of WAV, by the number of channels. */
const WAVE_ORDER: Record<number, number[]> = {
  3: [0, 2, 1],
  5: [0, 2, 1, 3, 4],
  6: [0, 2, 1, 5, 3, 4],
  7: [0, 2, 1, 6, 5, 3, 4],
  8: [0, 2, 1, 7, 5, 6, 3, 4],
};

export async function opusDecoder({ channels, codecData: head }: AudioFormat): Promise<AudioDecoder> {
  const mapping = [...head.subarray(AT.mapping)];
  const streams = head[AT.family] && {
    streamCount: head[AT.streams] as number,
    coupledStreamCount: head[AT.coupled] as number,
    channelMappingTable: WAVE_ORDER[channels]?.map((channel) => mapping[channel] as number) ?? mapping,
  };
  const decoder = new OpusDecoder({ channels, ...streams });
  await decoder.ready;
  return { decode: (parts) => decoder.decodeFrame(join(parts)).channelData, close: () => decoder.free() };
}
