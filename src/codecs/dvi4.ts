/**
 * DVI4 (RFC 3551, 4.5.1), which is decoded to L16. A file's IMA ADPCM has blocks of one size, each with a sample in its
 * header that DVI4 lacks, so payloads stored as such blocks would play too long.
 */
import { clamp } from '../collections.js';
import { MALFORMED, Span } from '../io/span.js';
import type { AudioCodec } from './codec.js';
import { L16 } from './samples.js';
import { MONO_ONLY } from './speech.js';

const HEADER_BYTES = 4;

/** The tables of the IMA's ADPCM algorithm. */
const INDEX_CHANGES = [-1, -1, -1, -1, 2, 4, 6, 8];
const STEPS = [
  7, 8, 9, 10, 11, 12, 13, 14, 16, 17, 19, 21, 23, 25, 28, 31, 34, 37, 41, 45, 50, 55, 60, 66, 73, 80, 88, 97, 107, 118,
  130, 143, 157, 173, 190, 209, 230, 253, 279, 307, 337, 371, 408, 449, 494, 544, 598, 658, 724, 796, 876, 963, 1060,
  1166, 1282, 1411, 1552, 1707, 1878, 2066, 2272, 2499, 2749, 3024, 3327, 3660, 4026, 4428, 4871, 5358, 5894, 6484,
  7132, 7845, 8630, 9493, 10442, 11487, 12635, 13899, 15289, 16818, 18500, 20350, 22385, 24623, 27086, 29794, 32767,
];

function decode(payload: Span): Span {
  const codes = payload.slice(HEADER_BYTES);
  let [sample, index] = [(payload.u16(0) << 16) >> 16, payload.u8(2)];
  if (index >= STEPS.length) throw MALFORMED;
  const samples = Buffer.allocUnsafe(4 * codes.length);
  for (let i = 0; i < 2 * codes.length; i++) {
    const code = codes.u8(i >> 1) >> (i & 1 ? 0 : 4);
    const step = STEPS[index] as number;
    const change = (step >> 3) + (code & 4 ? step : 0) + (code & 2 ? step >> 1 : 0) + (code & 1 ? step >> 2 : 0);
    sample = clamp(code & 8 ? sample - change : sample + change, -32_768, 32_767);
    index = clamp(index + (INDEX_CHANGES[code & 7] as number), 0, STEPS.length - 1);
    samples.writeInt16BE(sample, 2 * i);
  }
  return new Span(samples);
}

export const DVI4: AudioCodec = {
  kind: 'audio',
  open(format) {
    const linear = (format.channels ?? 1) > 1 ? MONO_ONLY : L16.open(format);
    if (typeof linear === 'string') return linear;
    return { push: (packet) => linear.push({ ...packet, payload: decode(packet.payload) }) };
  },
};
