/** Opus (RFC 7587). */
import { MALFORMED, type Span } from '../io/span.js';
import { Writer } from '../io/writer.js';
import type { AudioCodec, AudioFormat } from './codec.js';

const RATE_HZ = 48_000;
const MAX_SAMPLES = 5760;

/** Any packet may turn out to be stereo, and a stereo decoder takes both kinds. */
const CHANNELS = 2;

const FORMAT: AudioFormat = {
  kind: 'audio',
  name: 'Opus',
  tag: 0x704f,
  sampleRateHz: RATE_HZ,
  channels: CHANNELS,
  blockBytes: 1,
  sampleBits: 16,
  // RFC 7845, 5.1: no samples to skip, no gain, and the plain channel mapping.
  codecData: new Writer().ascii('OpusHead').u8(1).u8(CHANNELS).u16(0).u32(RATE_HZ).u16(0).u8(0).written,
  // 20 ms of CELT with its silence flag set.
  silence: { bytes: Buffer.of(0xf8, 0xff, 0xfe), samples: 960 },
};

/** RFC 6716, 3.1: configurations below 12 are SILK, those below 16 hybrid, and the others CELT. */
function samplesOf(packet: Span): number {
  const [config, code] = [packet.u8(0) >> 3, packet.u8(0) & 3];
  const frameSamples =
    config < 12 ? Math.max(480, 960 * (config & 3)) : config < 16 ? 480 << (config & 1) : 120 << (config & 3);
  const samples = frameSamples * (code === 0 ? 1 : code < 3 ? 2 : packet.u8(1) & 0x3f);
  if (samples === 0 || samples > MAX_SAMPLES) throw MALFORMED;
  return samples;
}

export const OPUS: AudioCodec = {
  kind: 'audio',
  open: () => ({
    push: ({ payload }) => [{ parts: [payload], format: FORMAT, samples: samplesOf(payload), offsetSamples: 0 }],
  }),
};
