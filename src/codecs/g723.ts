/** G.723.1 (RFC 3551, 4.5.3). */
import { MALFORMED, type Span } from '../io/span.js';
import type { AudioCodec, AudioPacket, Sound } from './codec.js';
import { consecutiveSounds, MAX_PACKET_FRAMES, MONO_ONLY, speechFormat } from './speech.js';

/** By a frame's lowest two bits: 6.3 kbit/s, 5.3 kbit/s, comfort noise, and nothing sent. */
const FRAME_BYTES = [24, 20, 4, 1];

/** Its silence is comfort noise at the lowest gain. */
const FORMAT = speechFormat('G.723.1', 0xa100, 8000, { bytes: Buffer.of(2, 0, 0, 0), samples: 240 });

function push({ payload }: AudioPacket): Sound[] {
  const frames: Span[][] = [];
  for (let at = 0; at < payload.length; ) {
    const end = at + (FRAME_BYTES[payload.u8(at) & 3] as number);
    if (frames.push([payload.slice(at, end)]) > MAX_PACKET_FRAMES) throw MALFORMED;
    at = end;
  }
  return consecutiveSounds(frames, FORMAT);
}

export const G723: AudioCodec = { kind: 'audio', open: ({ channels = 1 }) => (channels > 1 ? MONO_ONLY : { push }) };
