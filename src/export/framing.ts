/** Each codec as MP4 and Matroska want it: its configuration, and the form of its frames. */

import {
  type AudioCodec,
  BufferSource,
  BufferTarget,
  EncodedPacket,
  EncodedVideoPacketSource,
  Input,
  MATROSKA,
  MkvOutputFormat,
  MP4,
  Mp4OutputFormat,
  Output,
  type VideoCodec,
} from 'mediabunny';
import type { AudioFormat, VideoFormat } from '../codecs/codec.js';
import { linearReader } from '../codecs/linear.js';
import { sequenceHeadersOf } from '../codecs/mpeg-video.js';
import { startCodes } from '../codecs/start-codes.js';
import { AsfrecError } from '../errors.js';
import { swapSamples, Writer } from '../io/writer.js';
import type { CodecIds } from './matroska-ids.js';

export interface Framing<Codec> {
  codec: Codec;
  /** A WebCodecs codec string. For video it only has to be well-formed: the true one is read from a keyframe. */
  name: string;
  /** May change the bytes in place. */
  reframe?(bytes: Buffer): Buffer;
  /** Set if `codec` is or has a stand-in, whose name in Matroska may have to be changed. */
  matroskaIds?: CodecIds;
  /** Set if `codec` is a stand-in for video, which only Matroska can hold: the configuration that a keyframe has. */
  describe?(keyframe: Buffer): Buffer;
}

const AVC = { codec: 'avc', name: 'avc1.42001e' } as const;
const asAvc = (wanted: string): CodecIds => ({ written: 'V_MPEG4/ISO/AVC', wanted });

/** MP4 has one object type for all three layers. */
function mpegAudio(layer: number): Framing<AudioCodec> {
  return { codec: 'mp3', name: 'mp3', matroskaIds: { written: 'A_MPEG/L3', wanted: `A_MPEG/L${layer}` } };
}

const TEMPORAL_DELIMITER_BYTES = 2;
const LENGTH_BYTES = 4;

/** By the name of the media format. */
export const VIDEO_FRAMINGS: Record<string, Framing<VideoCodec>> = {
  'H.264': { ...AVC, reframe: withLengths, matroskaIds: asAvc('V_MPEG4/ISO/AVC') },
  'MPEG-1': { ...AVC, describe: sequenceHeadersOf, matroskaIds: asAvc('V_MPEG1') },
  'MPEG-2': { ...AVC, describe: sequenceHeadersOf, matroskaIds: asAvc('V_MPEG2') },
  'H.265': { codec: 'hevc', name: 'hev1.1.6.L93.B0', reframe: withLengths },
  VP8: { codec: 'vp8', name: 'vp8' },
  VP9: { codec: 'vp9', name: 'vp09.00.10.08' },
  AV1: { codec: 'av1', name: 'av01.0.04M.08', reframe: (bytes) => bytes.subarray(TEMPORAL_DELIMITER_BYTES) },
};

export const AUDIO_FRAMINGS: Record<string, Framing<AudioCodec>> = {
  AAC: { codec: 'aac', name: 'mp4a.40.2' },
  Opus: { codec: 'opus', name: 'opus' },
  MP1: mpegAudio(1),
  MP2: mpegAudio(2),
  MP3: mpegAudio(3),
  'AC-3': { codec: 'ac3', name: 'ac-3' },
  PCMU: { codec: 'pcm-s16', name: 'pcm-s16', reframe: (codes) => expanded('PCMU', codes) },
  PCMA: { codec: 'pcm-s16', name: 'pcm-s16', reframe: (codes) => expanded('PCMA', codes) },
  L8: { codec: 'pcm-u8', name: 'pcm-u8' },
  L16: { codec: 'pcm-s16', name: 'pcm-s16', reframe: (bytes) => swapSamples(bytes, 2) },
  L24: { codec: 'pcm-s24', name: 'pcm-s24', reframe: (bytes) => swapSamples(bytes, 3) },
};

/** From start codes to NAL units that follow their length (ISO 14496-15). */
function withLengths(frame: Buffer): Buffer {
  const starts = [...startCodes(frame)];
  const units = starts.map((start, i) => {
    let end = (starts[i + 1] ?? frame.length + 3) - 3;
    while (end > start && frame[end - 1] === 0) end--;
    return { start, end };
  });
  // Where every start code has four bytes, as is usual, the lengths take their place and nothing is copied.
  if (units.every(({ start, end }, i) => end > start && start === (units[i - 1]?.end ?? 0) + LENGTH_BYTES)) {
    for (const { start, end } of units) frame.writeUInt32BE(end - start, start - LENGTH_BYTES);
    return frame.subarray(0, units.at(-1)?.end ?? 0);
  }
  const output = new Writer();
  for (const { start, end } of units) if (end > start) output.u32be(end - start).bytes(frame, start, end);
  return output.written;
}

/** G.711 goes into Matroska as the 16-bit samples that its codes stand for. */
function expanded(name: string, codes: Buffer): Buffer {
  const [read, samples] = [linearReader(name), Buffer.allocUnsafe(2 * codes.length)];
  for (let i = 0; i < codes.length; i++) samples.writeInt16LE(read(codes, i) >> 8, 2 * i);
  return samples;
}

export interface VideoConfig {
  codec: string;
  codedWidth: number;
  codedHeight: number;
  description?: Uint8Array;
}

/**
 * Mediabunny reads profiles and parameter sets from a keyframe only as it writes MP4 (H.264, H.265) or reads Matroska
 * (the others). So one frame goes through such a file in memory.
 */
export async function videoConfig(
  { codec, name, reframe, describe }: Framing<VideoCodec>,
  format: VideoFormat,
  keyframe: Buffer,
): Promise<VideoConfig> {
  const size = { codedWidth: format.width, codedHeight: format.height };
  if (describe) return { codec: name, ...size, description: describe(keyframe) };
  const [target, source] = [new BufferTarget(), new EncodedVideoPacketSource(codec)];
  const output = new Output({
    target,
    format: reframe === withLengths ? new Mp4OutputFormat() : new MkvOutputFormat(),
  });
  output.addVideoTrack(source);
  try {
    await output.start();
    await source.add(new EncodedPacket(keyframe, 'key', 0, 1), { decoderConfig: { codec: name, ...size } });
    await output.finalize();
    const input = new Input({ formats: [MP4, MATROSKA], source: new BufferSource(target.buffer as ArrayBuffer) });
    const found = await (await input.getPrimaryVideoTrack())?.getDecoderConfig();
    const description = reframe === withLengths ? (found?.description as Uint8Array | undefined) : undefined;
    return { codec: found?.codec ?? name, ...size, ...(description && { description }) };
  } catch (cause) {
    throw new AsfrecError('DAMAGED', `the first keyframe of its ${format.name} lacks valid parameters`, { cause });
  }
}

export function audioConfig(
  { name }: Framing<AudioCodec>,
  { sampleRateHz, channels, codecData }: AudioFormat,
): { codec: string; sampleRate: number; numberOfChannels: number; description?: Uint8Array } {
  const hasDescription = name !== 'mp3' && codecData.length > 0;
  return {
    codec: name,
    sampleRate: sampleRateHz,
    numberOfChannels: channels,
    ...(hasDescription && { description: codecData }),
  };
}
