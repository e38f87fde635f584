/** MP4, Matroska and WebM. Video is copied, and so is the audio that the container holds. */

import {
  type AudioCodec,
  type AudioTrackMetadata,
  EncodedAudioPacketSource,
  EncodedPacket,
  EncodedVideoPacketSource,
  MkvOutputFormat,
  Mp4OutputFormat,
  Output,
  StreamTarget,
  type StreamTargetChunk,
  type VideoCodec,
  WebMOutputFormat,
} from 'mediabunny';
import type { AudioFormat, VideoFormat } from '../codecs/codec.js';
import { AsfrecError } from '../errors.js';
import { join } from '../io/span.js';
import type { ByteStore } from '../io/store.js';
import { LIMITS } from '../limits.js';
import type { Rotation } from '../rtp/orientation.js';
import type { Clip, ClipFrame, ClipTrack } from './clip.js';
import { cannotHold } from './containers.js';
import { ConvertedWriter } from './convert/converted-writer.js';
import { CONVERTS_TO, type Soundtrack } from './convert/plan.js';
import type { PcmTrack } from './convert/sound.js';
import { AUDIO_FRAMINGS, audioConfig, type Framing, VIDEO_FRAMINGS, videoConfig } from './framing.js';
import { Interleaver } from './interleaver.js';
import { renameCodecs } from './matroska-ids.js';

const FORMATS = { mp4: Mp4OutputFormat, mkv: MkvOutputFormat, webm: WebMOutputFormat };
type Muxed = keyof typeof FORMATS;

const CHUNK_BYTES = 1024 * 1024;
/** The muxer goes on while this many chunks wait for the disk. */
const QUEUED_CHUNKS = 4;
/** The last picture lasts as long as the interval before it. These are the default and the maximum. */
const PICTURE_US = { usual: 40_000, max: 1e6 } as const;
/** How often the tracks that have fallen behind are looked for. */
const CHECK_US = 1e6;
/** A Matroska block lies at most 32.768 s before its cluster, and Mediabunny drops one that would lie further back. */
const MAX_MATROSKA_REORDER_US = 32e6;

interface TrackWriter {
  add(frame: ClipFrame): Promise<void>;
  close(): void;
}

interface MuxOptions {
  title: string | undefined;
  /** By the number of a stored stream. */
  rotationOf(stream: number): Rotation;
  onProgress?: ((done: number) => void) | undefined;
}

export async function writeMuxed(
  soundtrack: Soundtrack,
  container: Muxed,
  sink: ByteStore,
  { title, rotationOf, onProgress }: MuxOptions,
): Promise<void> {
  const { clip, decoding, converted, mix } = soundtrack;
  const writable = new WritableStream<StreamTargetChunk>(
    { write: ({ data, position }) => sink.write(data, position) },
    { highWaterMark: QUEUED_CHUNKS },
  );
  // MP4 is written half a second at a time. With video that is large enough, and chunks would cost one more copy.
  const chunked = container !== 'mp4' || clip.tracks.every(({ format }) => format.kind === 'audio');
  const target = new StreamTarget(writable, { chunked, chunkSize: CHUNK_BYTES });
  const output = new Output({ format: new FORMATS[container](), target });
  const interleaver = new Interleaver(output, container !== 'mp4');
  const writers = new Map<ClipTrack, TrackWriter>();
  const encoders = new Map<PcmTrack, ConvertedWriter[]>();
  const convert = async (track: PcmTrack, metadata: AudioTrackMetadata): Promise<unknown> =>
    encoders.set(track, await ConvertedWriter.open(interleaver, track, CONVERTS_TO[container], metadata));
  for (const track of clip.tracks.filter(({ format }) => format.kind === 'video'))
    writers.set(track, await addVideo(interleaver, track, rotationOf(track.stream), container));
  if (mix) await convert(mix.track, { name: 'Mix' });
  const besideMix = mix ? { disposition: { default: false } } : {};
  for (const track of clip.tracks.filter(({ format }) => format.kind === 'audio')) {
    if (converted.has(track)) await convert(decoding.pcmTrack(track) as PcmTrack, besideMix);
    else writers.set(track, addAudio(interleaver, track, besideMix));
  }
  if (title) output.setMetadataTags({ title });
  await output.start();
  await writeFrames(soundtrack, interleaver, writers, encoders, onProgress);
  await output.finalize();
  if (container !== 'mkv') return;
  const framings = [...writers.keys()].map(({ format }) => VIDEO_FRAMINGS[format.name] ?? AUDIO_FRAMINGS[format.name]);
  await renameCodecs(
    sink,
    framings.flatMap((framing) => framing?.matroskaIds ?? []),
  );
}

async function writeFrames(
  { clip, decoding, mix }: Soundtrack,
  interleaver: Interleaver,
  writers: ReadonlyMap<ClipTrack, TrackWriter>,
  encoders: ReadonlyMap<PcmTrack, ConvertedWriter[]>,
  onProgress: MuxOptions['onProgress'],
): Promise<void> {
  const allEncoders = [...encoders.values()].flat();
  const writeMix = async (untilUs: number): Promise<void> => {
    for (const sound of mix?.take(untilUs) ?? []) await encoders.get(sound.track)?.[0]?.add(sound);
  };
  let checkUs = 0;
  for await (const frames of clip.frames(onProgress, decoding.lead)) {
    for (const frame of frames) {
      const { track, decodeUs, isLast } = frame;
      if (mix) await writeMix(decodeUs);
      if (decodeUs >= checkUs) {
        checkUs = decodeUs + CHECK_US;
        for (const encoder of allEncoders) await encoder.advance(decodeUs);
        interleaver.advance(decodeUs);
      }
      const [writer, pcmTrack] = [writers.get(track), decoding.pcmTrack(track)];
      const copied = writer && pcmTrack ? clip.withoutLead(frame) : frame;
      if (writer && copied) await writer.add(copied);
      // Close a finished track, or the Matroska muxer would hold back the other tracks to wait for it.
      if (isLast) writer?.close();
      if (!pcmTrack) continue;
      const sound = await decoding.decode(frame);
      if (sound) mix?.add(sound);
      for (const encoder of encoders.get(pcmTrack) ?? []) {
        if (sound) await encoder.add(sound);
        if (isLast) await encoder.close();
      }
    }
  }
  await writeMix(Infinity);
  for (const encoder of allEncoders) await encoder.close();
}

/** Throws unless the container can have these tracks. */
export function requireFit({ tracks }: Clip, container: Muxed, hasMix: boolean): void {
  const count = tracks.length + Number(hasMix);
  if (count > LIMITS.exportedTracks) {
    const message = `it has ${count} tracks and an export holds ${LIMITS.exportedTracks}; choose some with --streams`;
    throw new AsfrecError('LIMIT', message);
  }
  for (const { format } of tracks.filter(({ format }) => format.kind === 'video')) {
    const framing = VIDEO_FRAMINGS[format.name];
    if (!framing) throw cannotHold(container, format.name);
    if (framing.describe && container !== 'mkv') throw cannotHold(container, format.name, ['.mkv']);
    if (!new FORMATS[container]().getSupportedVideoCodecs().includes(framing.codec))
      throw cannotHold(container, format.name, ['.mp4', '.mkv']);
  }
}

async function addVideo(
  interleaver: Interleaver,
  { format, sample }: ClipTrack,
  rotation: Rotation,
  container: Muxed,
): Promise<TrackWriter> {
  const framing = VIDEO_FRAMINGS[format.name] as Framing<VideoCodec>;
  const decoderConfig = await videoConfig(framing, format as VideoFormat, sample);
  const source = new EncodedVideoPacketSource(framing.codec);
  interleaver.addVideoTrack(source, { rotation, decoderConfig });
  const packetOf = picturePackets(container === 'mp4' ? Infinity : MAX_MATROSKA_REORDER_US);
  return {
    add(frame) {
      interleaver.expect(source, frame.timeUs);
      return source.add(packetOf(reframed(framing, frame), frame), { decoderConfig });
    },
    close: () => interleaver.close(source),
  };
}

function addAudio(interleaver: Interleaver, { format }: ClipTrack, metadata: AudioTrackMetadata): TrackWriter {
  const framing = AUDIO_FRAMINGS[format.name] as Framing<AudioCodec>;
  const source = new EncodedAudioPacketSource(framing.codec);
  const decoderConfig = audioConfig(framing, format as AudioFormat);
  interleaver.addAudioTrack(source, { ...metadata, decoderConfig });
  let latestUs = 0;
  return {
    add(frame) {
      latestUs = Math.max(latestUs, frame.timeUs);
      interleaver.expect(source, latestUs);
      const packet = new EncodedPacket(reframed(framing, frame), 'key', latestUs / 1e6, frame.durationUs / 1e6);
      return source.add(packet, { decoderConfig });
    },
    close: () => interleaver.close(source),
  };
}

/** A copy, since the muxer keeps it for longer than the frame's own bytes last. */
function reframed({ reframe }: Framing<unknown>, { parts }: ClipFrame): Buffer {
  const bytes = join(parts);
  return reframe?.(bytes) ?? bytes;
}

/**
 * The muxers refuse a picture that is shown earlier than one from before its keyframe, so such a picture is delayed. So is
 * one that is more than `maxReorderUs` before the latest.
 */
function picturePackets(maxReorderUs: number): (bytes: Buffer, frame: ClipFrame) => EncodedPacket {
  let [latestUs, floorUs, intervalUs]: [number, number, number] = [-Infinity, 0, PICTURE_US.usual];
  return (bytes, { key, timeUs: wantedUs }) => {
    if (key) floorUs = Math.max(floorUs, latestUs);
    const timeUs = Math.max(wantedUs, floorUs, latestUs - maxReorderUs);
    const stepUs = Math.abs(timeUs - latestUs);
    if (stepUs > 0 && stepUs <= PICTURE_US.max) intervalUs = stepUs;
    latestUs = Math.max(latestUs, timeUs);
    return new EncodedPacket(bytes, key ? 'key' : 'delta', timeUs / 1e6, intervalUs / 1e6);
  };
}
