/** MP4, Matroska and WebM. Frames are copied, never encoded again. */

import {
  EncodedAudioPacketSource,
  EncodedPacket,
  EncodedVideoPacketSource,
  MkvOutputFormat,
  Mp4OutputFormat,
  Output,
  StreamTarget,
  type StreamTargetChunk,
  WebMOutputFormat,
} from 'mediabunny';
import { largest } from '../collections.js';
import { AsfrecError } from '../errors.js';
import { join } from '../io/span.js';
import type { ByteStore } from '../io/store.js';
import { LIMITS } from '../limits.js';
import type { Rotation } from '../rtp/orientation.js';
import type { Clip, ClipFrame, ClipTrack } from './clip.js';
import { cannotHold } from './containers.js';
import { AUDIO_FRAMINGS, audioConfig, type Framing, VIDEO_FRAMINGS, videoConfig } from './framing.js';
import { renameCodecs } from './matroska-ids.js';

const FORMATS = { mp4: Mp4OutputFormat, mkv: MkvOutputFormat, webm: WebMOutputFormat };
type Muxed = keyof typeof FORMATS;

const CHUNK_BYTES = 1024 * 1024;
/** The last picture lasts as long as the interval before it. These are the default and the maximum. */
const PICTURE_US = { usual: 40_000, max: 1e6 } as const;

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
  clip: Clip,
  container: Muxed,
  sink: ByteStore,
  { title, rotationOf, onProgress }: MuxOptions,
): Promise<void> {
  requireWithinLimits(clip, container);
  const writable = new WritableStream<StreamTargetChunk>({ write: ({ data, position }) => sink.write(data, position) });
  // MP4 is written half a second at a time. With video that is large enough, and chunks would cost one more copy.
  const chunked = container !== 'mp4' || clip.tracks.every(({ format }) => format.kind === 'audio');
  const target = new StreamTarget(writable, { chunked, chunkSize: CHUNK_BYTES });
  const output = new Output({ format: new FORMATS[container](), target });
  const writers = new Map<ClipTrack, TrackWriter>();
  for (const track of clip.tracks.toSorted((a, b) => b.format.kind.localeCompare(a.format.kind)))
    writers.set(track, await addTrack(output, track, container, rotationOf(track.stream)));
  if (title) output.setMetadataTags({ title });
  await output.start();
  for await (const frames of clip.frames(onProgress)) {
    for (const frame of frames) {
      const writer = writers.get(frame.track) as TrackWriter;
      await writer.add(frame);
      // Close a finished track, or the Matroska muxer would hold back the other tracks to wait for it.
      if (frame.isLast) writer.close();
    }
  }
  await output.finalize();
  if (container !== 'mkv') return;
  const framings = [...writers.keys()].map(({ format }) => VIDEO_FRAMINGS[format.name] ?? AUDIO_FRAMINGS[format.name]);
  await renameCodecs(
    sink,
    framings.flatMap((framing) => framing?.matroskaIds ?? []),
  );
}

function requireWithinLimits({ tracks }: Clip, container: Muxed): void {
  if (tracks.length > LIMITS.exportedTracks) {
    const message = `it has ${tracks.length} tracks and an export holds ${LIMITS.exportedTracks}; choose some with --streams`;
    throw new AsfrecError('LIMIT', message);
  }
  if (container !== 'mp4' && largest(tracks, ({ bytesBefore }) => bytesBefore) > LIMITS.exportWaitingBytes) {
    throw new AsfrecError(
      'LIMIT',
      `a stream starts so late that .${container} would keep more than ${LIMITS.exportWaitingBytes / 2 ** 30} GiB in memory for it; use .mp4, --streams or --start`,
    );
  }
}

async function addTrack(
  output: Output,
  { format, sample }: ClipTrack,
  container: Muxed,
  rotation: Rotation,
): Promise<TrackWriter> {
  if (format.kind === 'video') {
    const framing = VIDEO_FRAMINGS[format.name];
    if (!framing) throw cannotHold(container, format.name);
    if (framing.describe && container !== 'mkv') throw cannotHold(container, format.name, ['.mkv']);
    const decoderConfig = await videoConfig(framing, format, sample);
    const source = new EncodedVideoPacketSource(framing.codec);
    output.addVideoTrack(source, { rotation });
    const packetOf = picturePackets();
    return {
      add: (frame) => source.add(packetOf(reframed(framing, frame), frame), { decoderConfig }),
      close: () => source.close(),
    };
  }
  const framing = AUDIO_FRAMINGS[format.name];
  if (!framing) throw cannotHold(container, format.name);
  const [source, decoderConfig] = [new EncodedAudioPacketSource(framing.codec), audioConfig(framing, format)];
  output.addAudioTrack(source);
  let latestUs = 0;
  return {
    add(frame) {
      latestUs = Math.max(latestUs, frame.timeUs);
      const packet = new EncodedPacket(reframed(framing, frame), 'key', latestUs / 1e6, frame.durationUs / 1e6);
      return source.add(packet, { decoderConfig });
    },
    close: () => source.close(),
  };
}

/** A copy, since the muxer keeps it for longer than the frame's own bytes last. */
function reframed({ reframe }: Framing<unknown>, { parts }: ClipFrame): Buffer {
  const bytes = join(parts);
  return reframe?.(bytes) ?? bytes;
}

/**
 * The muxers refuse a picture that is shown earlier than one from before its keyframe, so such a picture is delayed.
 */
function picturePackets(): (bytes: Buffer, frame: ClipFrame) => EncodedPacket {
  let [latestUs, floorUs, intervalUs]: [number, number, number] = [-Infinity, 0, PICTURE_US.usual];
  return (bytes, { key, timeUs: wantedUs }) => {
    if (key) floorUs = Math.max(floorUs, latestUs);
    const timeUs = Math.max(wantedUs, floorUs);
    const stepUs = Math.abs(timeUs - latestUs);
    if (stepUs > 0 && stepUs <= PICTURE_US.max) intervalUs = stepUs;
    latestUs = Math.max(latestUs, timeUs);
    return new EncodedPacket(bytes, key ? 'key' : 'delta', timeUs / 1e6, intervalUs / 1e6);
  };
}
