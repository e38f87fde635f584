/** Writes decoded audio to a muxer, as FLAC or as Opus. */
import { type AudioTrackMetadata, EncodedAudioPacketSource, EncodedPacket } from 'mediabunny';
import type { AudioEncoder, PcmFormat } from '../../audio/encoder.js';
import { flacEncoder, MAX_FLAC_CHANNELS } from '../../audio/flac.js';
import type { Interleaver } from '../interleaver.js';
import { type EncodedFrame, EncodedTrack } from './encoded-track.js';
import type { PcmFrame } from './sound.js';

/** A track that has been quiet for this long gives out the samples that wait for a block to fill. */
const PAUSE_US = 3e6;

export class ConvertedWriter {
  readonly #interleaver: Interleaver;
  readonly #encoder: AudioEncoder;
  readonly #track: EncodedTrack;
  readonly #source: EncodedAudioPacketSource;
  readonly #decoderConfig: NonNullable<AudioTrackMetadata['decoderConfig']>;
  readonly #channels: [from: number, to: number];
  #latestUs = -Infinity;
  #isClosed = false;

  /** One writer, or several where FLAC cannot hold that many channels in one track. */
  static async open(
    interleaver: Interleaver,
    format: PcmFormat,
    codec: 'FLAC' | 'Opus',
    metadata: AudioTrackMetadata,
  ): Promise<ConvertedWriter[]> {
    const open = codec === 'FLAC' ? flacEncoder : (await import('../../audio/opus-encoder.js')).opusEncoder;
    const step = codec === 'FLAC' ? MAX_FLAC_CHANNELS : format.channels;
    return Array.from({ length: Math.ceil(format.channels / step) }, (_, i) => {
      const part = { ...format, channels: Math.min(step, format.channels - i * step) };
      return new ConvertedWriter(interleaver, open(part), part, i * step, metadata);
    });
  }

  private constructor(
    interleaver: Interleaver,
    encoder: AudioEncoder,
    { rateHz, channels }: PcmFormat,
    firstChannel: number,
    metadata: AudioTrackMetadata,
  ) {
    const { codec, description, outputRateHz } = encoder;
    this.#interleaver = interleaver;
    this.#encoder = encoder;
    this.#track = new EncodedTrack(encoder, rateHz, channels);
    this.#source = new EncodedAudioPacketSource(codec);
    this.#decoderConfig = { codec, description, sampleRate: outputRateHz, numberOfChannels: channels };
    this.#channels = [firstChannel, firstChannel + channels];
    interleaver.addAudioTrack(this.#source, { ...metadata, decoderConfig: this.#decoderConfig });
  }

  add({ pcm, timeUs, durationUs }: PcmFrame): Promise<void> {
    return this.#write(this.#track.add(pcm.slice(...this.#channels), timeUs, durationUs));
  }

  /** Tells it how far the other tracks have come. */
  async advance(nowUs: number): Promise<void> {
    if (!this.#isClosed && nowUs - this.#track.endUs > PAUSE_US) await this.#write(this.#track.pause());
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    await this.#write(this.#track.end());
    this.#encoder.close();
    this.#interleaver.close(this.#source);
  }

  async #write(frames: readonly EncodedFrame[]): Promise<void> {
    for (const { bytes, timeUs, durationUs } of frames) {
      this.#latestUs = Math.max(this.#latestUs, timeUs);
      this.#interleaver.expect(this.#source, this.#latestUs);
      const packet = new EncodedPacket(bytes, 'key', this.#latestUs / 1e6, durationUs / 1e6);
      await this.#source.add(packet, { decoderConfig: this.#decoderConfig });
    }
  }
}
