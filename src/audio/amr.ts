import { decoder as openAmr } from '@audio/decode-amr';
import type { AudioFormat } from '../codecs/codec.js';
import { join } from '../io/span.js';
import type { AudioDecoder } from './decoder.js';

export async function amrDecoder({ name }: AudioFormat): Promise<AudioDecoder> {
  const decoder = await openAmr();
  // The frames are those of a file (RFC 4867, 5.1), whose first line tells the decoder the band.
  decoder.decode(Buffer.from(`#!${name}\n`));
  return { decode: (parts) => decoder.decode(join(parts)).channelData, close: () => decoder.free() };
}
