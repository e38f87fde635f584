import { OpusDecoder } from 'opus-decoder';
import type { AudioFormat } from '../codecs/codec.js';
import { join, lengthOf } from '../io/span.js';
import type { AudioDecoder } from './decoder.js';
import { WAVE_ORDER } from './opus-channels.js';

/** In an OpusHead (RFC 7845, 5.1). */
const AT = { family: 18, streams: 19, coupled: 20, mapping: 21 } as const;
/** The library has room for 120 ms at 256 kbit/s, and throws on a longer packet. */
const MAX_BYTES_PER_CHANNEL = 3840;

export async function opusDecoder({ channels, codecData: head }: AudioFormat): Promise<AudioDecoder> {
  const mapping = [...head.subarray(AT.mapping)];
  const streams = head[AT.family] && {
    streamCount: head[AT.streams] as number,
    coupledStreamCount: head[AT.coupled] as number,
    channelMappingTable: WAVE_ORDER[channels]?.map((channel) => mapping[channel] as number) ?? mapping,
  };
  const decoder = new OpusDecoder({ channels, ...streams });
  await decoder.ready;
  const nothing = Array.from({ length: channels }, () => new Float32Array(0));
  return {
    decode: (parts) =>
      lengthOf(parts) > channels * MAX_BYTES_PER_CHANNEL ? nothing : decoder.decodeFrame(join(parts)).channelData,
    close: () => decoder.free(),
  };
}
