/**
 * Decoding by another program, for the codecs that Node cannot decode. A track is decoded whole, before anything is
 * written, and its samples are then read back frame by frame, so that each frame keeps its time.
 */
import type { Pcm } from '../../audio/decoder.js';
import type { AudioFormat } from '../../codecs/codec.js';
import { AsfrecError } from '../../errors.js';
import { NO_BYTES } from '../../io/cursor.js';
import { type ByteSource, CHUNK_BYTES } from '../../io/store.js';
import { Writer } from '../../io/writer.js';
import type { Clip, ClipFrame, ClipTrack } from '../clip.js';
import { writeAcmFrame, writeAcmHeader } from './acm-stream.js';

export interface DecodeRequest {
  /** For messages. */
  codec: string;
  /** Its frames give their own rate and channels, so those may change. */
  mayChange: boolean;
}

/** Takes a Matroska stream of one track, and makes a 16-bit WAV with silence for frames that it could not decode. */
export interface DecodeJob {
  /** The bytes are borrowed until the promise settles. */
  write(bytes: Uint8Array): Promise<void>;
  end(): Promise<ByteSource>;
  /** Stops it if it still runs, and frees the WAV. */
  close(): Promise<void>;
}

export type ExternalDecoder = (request: DecodeRequest) => Promise<DecodeJob>;

/** Each further group of this many tracks takes another pass. */
const MAX_RUNNING_JOBS = 8;
const WAV = { channelsAt: 22, rateAt: 24, maxHeaderBytes: 512 } as const;

/** By the codec's own clock, whatever the sender's did. */
const samplesOf = ({ durationUs, track }: ClipFrame): number => Math.round((durationUs * track.trueRateHz) / 1e6);

/** The decoded samples of one track. */
export class DecodedFile {
  /** Both may differ from what the format says, as with HE-AAC. */
  readonly rateHz: number;
  readonly channels: number;
  readonly #wav: ByteSource;
  #position: number;
  #held = NO_BYTES;

  constructor(wav: ByteSource, header: Buffer) {
    this.#wav = wav;
    this.rateHz = header.readUInt32LE(WAV.rateAt);
    this.channels = header.readUInt16LE(WAV.channelsAt);
    this.#position = header.indexOf('data', WAV.rateAt) + 8;
  }

  /** Takes the track's frames in order. */
  async read(frame: ClipFrame): Promise<Pcm> {
    const samples = Math.round((samplesOf(frame) * this.rateHz) / frame.track.nominalRateHz);
    const length = 2 * this.channels * samples;
    if (this.#held.length < length) this.#held = await this.#wav.read(this.#position, Math.max(length, CHUNK_BYTES));
    const bytes = this.#held.subarray(0, length);
    this.#held = this.#held.subarray(length);
    this.#position += bytes.length;
    return planar(bytes, this.channels, samples);
  }
}

function planar(bytes: Buffer, channels: number, length: number): Pcm {
  return Array.from({ length: channels }, (_, channel) => {
    const samples = new Float32Array(length);
    for (let at = 2 * channel, i = 0; at + 1 < bytes.length; at += 2 * channels)
      samples[i++] = bytes.readInt16LE(at) / 2 ** 15;
    return samples;
  });
}

/** `lead` is what the clip's frames will be read with later. The caller closes the jobs that `start` gave. */
export async function decodeExternally(
  clip: Clip,
  tracks: readonly ClipTrack[],
  lead: ReadonlySet<ClipTrack>,
  start: ExternalDecoder,
): Promise<Map<ClipTrack, DecodedFile>> {
  const files = new Map<ClipTrack, DecodedFile>();
  for (let first = 0; first < tracks.length; first += MAX_RUNNING_JOBS) {
    const feeds = new Map<ClipTrack, { job: DecodeJob; output: Writer; samples: number }>();
    for (const track of tracks.slice(first, first + MAX_RUNNING_JOBS)) {
      const [format, output] = [track.format as AudioFormat, new Writer()];
      writeAcmHeader(output, format, track.nominalRateHz);
      const job = await start({ codec: format.name, mayChange: /^(MP\d|AC-3)$/.test(format.name) });
      feeds.set(track, { job, output, samples: 0 });
    }
    for await (const frames of clip.frames(undefined, lead)) {
      for (const frame of frames) {
        const feed = feeds.get(frame.track);
        if (!feed) continue;
        writeAcmFrame(feed.output, frame.parts, Math.round((feed.samples * 1e6) / frame.track.nominalRateHz));
        feed.samples += samplesOf(frame);
      }
      for (const { job, output } of feeds.values()) {
        await job.write(output.written);
        output.truncate();
      }
    }
    for (const [track, { job, samples }] of feeds) {
      // A track may be in a long gap for the whole range.
      if (samples === 0) continue;
      const wav = await job.end();
      const header = await wav.read(0, WAV.maxHeaderBytes);
      if (!header.includes('data', WAV.rateAt))
        throw new AsfrecError('DAMAGED', `no frame of ${track.format.name} in stream ${track.stream} can be decoded`);
      files.set(track, new DecodedFile(wav, header));
    }
  }
  return files;
}
