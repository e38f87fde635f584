/** An Opus encoder, for WebM, which holds nothing lossless. */
import { createRequire } from 'node:module';
import { Writer } from '../io/writer.js';
import type { Pcm } from './decoder.js';
import { type AudioEncoder, type PcmFormat, quantize } from './encoder.js';
import { WAVE_ORDER } from './opus-channels.js';

interface LibOpusEncoder {
  /** Without a value it reads one. */
  ctl(request: number, value?: number): number;
  encode(interleaved: Int16Array): Uint8Array;
  drop(): void;
}

/** The package's main entry loads native code, and its WebAssembly entry has no types. */
const { Encoder } = createRequire(import.meta.url)('@evan/opus/wasm/index.js') as {
  Encoder: new (options: { channels: number; sample_rate: number }) => LibOpusEncoder;
};

const DECODED_HZ = 48_000;
const INPUT_RATES_HZ = [8000, 12_000, 16_000, 24_000, DECODED_HZ];
const BLOCKS_PER_SECOND = 50;
const REQUEST = { setBitrate: 4002, setComplexity: 4010, getLookahead: 4027 } as const;
/** Generous rates, since the sound has often been through one lossy codec already. */
const CHANNEL_BITS_PER_SECOND = { speech: 40_000, music: 64_000 } as const;
const COMPLEXITY = 3;

/** RFC 7845, 5.1. More than two channels are a mono stream each. */
function opusHead(channels: number, preSkip: number): Buffer {
  const head = new Writer().ascii('OpusHead').u8(1).u8(channels).u16(preSkip).u32(DECODED_HZ).u16(0);
  if (channels <= 2) return head.u8(0).written;
  head
    .u8(channels <= 8 ? 1 : 255)
    .u8(channels)
    .u8(0);
  for (let channel = 0; channel < channels; channel++) head.u8(WAVE_ORDER[channels]?.indexOf(channel) ?? channel);
  return head.written;
}

function interleaved(block: Pcm, length: number): Int16Array {
  const output = new Int16Array(length * block.length);
  for (const [channel, samples] of block.entries())
    for (let i = 0; i < samples.length; i++)
      output[i * block.length + channel] = quantize(samples[i] as number, 2 ** 15);
  return output;
}

/** Every stream's packet but the last gives the length of its one frame (RFC 6716, appendix B). */
function multistream(packets: readonly Uint8Array[]): Uint8Array {
  const output = new Writer();
  for (const packet of packets.slice(0, -1)) {
    const length = packet.length - 1;
    output.bytes(packet, 0, 1);
    if (length < 252) output.u8(length);
    else output.u8(252 + (length & 3)).u8((length - 252) >> 2);
    output.bytes(packet, 1);
  }
  return output.bytes(packets.at(-1) as Uint8Array).written;
}

export function opusEncoder({ rateHz, channels }: PcmFormat): AudioEncoder {
  const inputRateHz = INPUT_RATES_HZ.find((each) => each >= rateHz) ?? DECODED_HZ;
  const blockSamples = inputRateHz / BLOCKS_PER_SECOND;
  const width = channels === 2 ? 2 : 1;
  const streams = Array.from({ length: channels / width }, () => {
    const stream = new Encoder({ channels: width, sample_rate: inputRateHz });
    stream.ctl(REQUEST.setBitrate, width * CHANNEL_BITS_PER_SECOND[inputRateHz > 16_000 ? 'music' : 'speech']);
    stream.ctl(REQUEST.setComplexity, COMPLEXITY);
    return stream;
  });
  const delaySamples = (streams[0] as LibOpusEncoder).ctl(REQUEST.getLookahead);
  return {
    codec: 'opus',
    description: opusHead(channels, (delaySamples * DECODED_HZ) / inputRateHz),
    inputRateHz,
    outputRateHz: DECODED_HZ,
    blockSamples,
    delaySamples,
    encode: (block) =>
      multistream(streams.map((stream, i) => stream.encode(interleaved(block.slice(i, i + width), blockSamples)))),
    close() {
      for (const stream of streams) stream.drop();
    },
  };
}
