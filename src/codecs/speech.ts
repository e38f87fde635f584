/** What the speech codecs share: one channel, in frames that all last equally long. */
import { NO_BYTES } from '../io/cursor.js';
import type { Span } from '../io/span.js';
import type { AudioFormat, Sound } from './codec.js';

/** A payload with more frames is malformed. A frame can take less than a byte, so its size sets no useful bound. */
export const MAX_PACKET_FRAMES = 128;

export const MONO_ONLY = 'it is translated only in mono';

export interface SpeechFormat extends AudioFormat {
  /** One frame. */
  silence: { bytes: Buffer; samples: number };
}

export function speechFormat(
  name: string,
  tag: number,
  sampleRateHz: number,
  silence: SpeechFormat['silence'],
): SpeechFormat {
  return {
    kind: 'audio',
    name,
    tag,
    sampleRateHz,
    channels: 1,
    blockBytes: 1,
    sampleBits: 0,
    codecData: NO_BYTES,
    silence,
  };
}

/** Each frame is given in parts, and follows the one before. */
export function consecutiveSounds(frames: readonly Span[][], format: SpeechFormat): Sound[] {
  const { samples } = format.silence;
  return frames.map((parts, i) => ({ parts, format, samples, offsetSamples: i * samples }));
}
