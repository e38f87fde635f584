/** The decoders of an export's tracks. */
import { type AudioDecoder, canDecode, openDecoder, type Pcm } from '../../audio/decoder.js';
import type { AudioFormat } from '../../codecs/codec.js';
import { AsfrecError } from '../../errors.js';
import type { Clip, ClipFrame, ClipTrack } from '../clip.js';
import type { DecodedFile, DecodeJob, ExternalDecoder } from './external.js';
import { cut, type PcmFrame, type PcmTrack, samplesIn, silence } from './sound.js';

/** The track as its format describes it, or as `file` turned out. */
export function pcmTrackOf({ format, nominalRateHz, trueRateHz }: ClipTrack, file?: DecodedFile): PcmTrack {
  const { sampleRateHz, channels, sampleWidth } = format as AudioFormat;
  const scale = file ? file.rateHz / nominalRateHz : 1;
  return {
    rateHz: Math.round(scale * sampleRateHz),
    nominalRateHz: Math.round(scale * nominalRateHz),
    trueRateHz: scale * trueRateHz,
    channels: file?.channels ?? channels,
    bits: sampleWidth === 3 ? 24 : 16,
  };
}

export class Decoding {
  readonly #clip: Clip;
  readonly #tracks = new Map<ClipTrack, PcmTrack>();
  readonly #decoders = new Map<ClipTrack, AudioDecoder>();
  readonly #jobs: DecodeJob[] = [];
  #files = new Map<ClipTrack, DecodedFile>();

  constructor(clip: Clip) {
    this.#clip = clip;
  }

  /** The tracks that are decoded. The clip's frames must be read with these as its `lead`. */
  get lead(): Set<ClipTrack> {
    return new Set(this.#tracks.keys());
  }

  /** `close` must follow, even if this fails. */
  async open(tracks: readonly ClipTrack[], external: ExternalDecoder | undefined): Promise<void> {
    if (tracks.length === 0) return;
    const { decodeExternally } = await import('./external.js');
    const others = tracks.filter(({ format }) => !canDecode(format.name));
    this.#files = await decodeExternally(this.#clip, others, new Set(tracks), async (request) => {
      if (!external) throw new AsfrecError('UNSUPPORTED', `converting ${request.codec} needs ffmpeg`);
      const job = await external(request);
      this.#jobs.push(job);
      return job;
    });
    for (const track of tracks) {
      this.#tracks.set(track, pcmTrackOf(track, this.#files.get(track)));
      if (!others.includes(track)) this.#decoders.set(track, await openDecoder(track.format as AudioFormat));
    }
  }

  /** Undefined if the track is not decoded. */
  pcmTrack(track: ClipTrack): PcmTrack | undefined {
    return this.#tracks.get(track);
  }

  /** Takes a decoded track's frames in order. Undefined if the frame is outside the clip. */
  async decode(frame: ClipFrame): Promise<PcmFrame | undefined> {
    const { parts, timeUs, durationUs, isSilence } = frame;
    const track = this.#tracks.get(frame.track) as PcmTrack;
    const file = this.#files.get(frame.track);
    let pcm: Pcm = file ? await file.read(frame) : (this.#decoders.get(frame.track) as AudioDecoder).decode(parts);
    // A damaged frame becomes silence, so that the frames after it stay in their places.
    if (samplesIn(pcm) === 0) pcm = silence(track.channels, Math.round((durationUs * track.trueRateHz) / 1e6));
    return cut({ track, pcm, timeUs, durationUs, isSilence }, this.#clip.limitUs);
  }

  async close(): Promise<void> {
    for (const decoder of this.#decoders.values()) decoder.close();
    await Promise.all(this.#jobs.map((job) => job.close()));
  }
}
