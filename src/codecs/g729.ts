/** G.729 with its Annexes A and B (RFC 3551, 4.5.6). */
import { MALFORMED, Span } from '../io/span.js';
import type { AudioCodec, AudioFormat, AudioPacket, Sound } from './codec.js';
import { MONO_ONLY, speechFormat } from './speech.js';

const FRAME_BYTES = 10;
const FRAME_SAMPLES = 80;
const SID_BYTES = 2;
const SILENCE = new Span(Buffer.from('785280a000fac20007d6', 'hex'));

const FORMAT: AudioFormat = {
  ...speechFormat('G.729', 0x83, 8000, { bytes: SILENCE.bytes, samples: FRAME_SAMPLES }),
  blockBytes: FRAME_BYTES,
};

/** A file holds only whole frames, so a silent one stands for the comfort noise frame that may end a payload. */
function push({ payload }: AudioPacket): Sound[] {
  const rest = payload.length % FRAME_BYTES;
  if (rest !== 0 && rest !== SID_BYTES) throw MALFORMED;
  const parts = payload.length > rest ? [payload.slice(0, payload.length - rest)] : [];
  if (rest > 0) parts.push(SILENCE);
  const samples = Math.ceil(payload.length / FRAME_BYTES) * FRAME_SAMPLES;
  return samples > 0 ? [{ parts, format: FORMAT, samples, offsetSamples: 0 }] : [];
}

export const G729: AudioCodec = { kind: 'audio', open: ({ channels = 1 }) => (channels > 1 ? MONO_ONLY : { push }) };
