/** Opus (RFC 7587), and libwebrtc's `multiopus`, whose payloads are multistream packets (RFC 7845, 5.1.1). */
import { MALFORMED, type Span } from '../io/span.js';
import { Writer } from '../io/writer.js';
import { formatParameter, type PayloadFormat } from '../sdp/payload-format.js';
import type { AudioCodec, AudioDepacketizer, AudioFormat } from './codec.js';

const RATE_HZ = 48_000;
const MAX_SAMPLES = 5760;

/** Any packet may turn out to be stereo, and a stereo decoder takes both kinds. */
const CHANNELS = 2;

const MAX_CHANNELS = 64;
/** Mapping family 1 names the speakers of up to this many channels, and family 255 names none. */
const MAX_SURROUND_CHANNELS = 8;
const UNUSED_CHANNEL = 255;

/** 20 ms of CELT with its silence flag set, and the same with its length, as all but a packet's last stream have. */
const SILENCE = { plain: Buffer.of(0xf8, 0xff, 0xfe), delimited: Buffer.of(0xf8, 2, 0xff, 0xfe), samples: 960 };

/** RFC 7845, 5.1: no samples to skip and no gain. `mapping` starts with its family. */
function opusHead(channels: number, mapping: number[]): Buffer {
  return new Writer().ascii('OpusHead').u8(1).u8(channels).u16(0).u32(RATE_HZ).u16(0).bytes(Buffer.from(mapping))
    .written;
}

const FORMAT: AudioFormat = {
  kind: 'audio',
  name: 'Opus',
  tag: 0x704f,
  sampleRateHz: RATE_HZ,
  channels: CHANNELS,
  blockBytes: 1,
  sampleBits: 16,
  codecData: opusHead(CHANNELS, [0]),
  silence: { bytes: SILENCE.plain, samples: SILENCE.samples },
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

function depacketizer(format: AudioFormat): AudioDepacketizer {
  return { push: ({ payload }) => [{ parts: [payload], format, samples: samplesOf(payload), offsetSamples: 0 }] };
}

function multistreamFormat(format: PayloadFormat): AudioFormat | undefined {
  const numbers = (name: string): number[] =>
    (formatParameter(format, name) ?? '')
      .split(',')
      .map((text) => (/^\s*\d{1,3}\s*$/.test(text) ? Number(text) : Number.NaN));
  const [[streams = 0], [coupled = 0], mapping] = [
    numbers('num_streams'),
    numbers('coupled_streams'),
    numbers('channel_mapping'),
  ];
  const { channels = mapping.length } = format;
  const hasStreams = streams >= 1 && coupled <= streams && streams + coupled <= UNUSED_CHANNEL;
  const isMapped =
    mapping.length === channels && mapping.every((index) => index < streams + coupled || index === UNUSED_CHANNEL);
  if (!hasStreams || !isMapped || channels > MAX_CHANNELS) return undefined;
  const family = channels <= MAX_SURROUND_CHANNELS ? 1 : 255;
  const bytes = Buffer.concat([
    Buffer.alloc((streams - 1) * SILENCE.delimited.length, SILENCE.delimited),
    SILENCE.plain,
  ]);
  return {
    ...FORMAT,
    channels,
    codecData: opusHead(channels, [family, streams, coupled, ...mapping]),
    silence: { bytes, samples: SILENCE.samples },
  };
}

export const OPUS: AudioCodec = { kind: 'audio', open: () => depacketizer(FORMAT) };

export const MULTIOPUS: AudioCodec = {
  kind: 'audio',
  open(payloadFormat) {
    const format = multistreamFormat(payloadFormat);
    return format
      ? depacketizer(format)
      : `its a=fmtp line needs num_streams, coupled_streams and a channel_mapping that fit its channels, of which there may be ${MAX_CHANNELS}`;
  },
};
