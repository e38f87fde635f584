/**
 * Mediabunny's Matroska muxer holds every frame in memory until each open track has a later one, and has no setting for
 * that. It does not wait for the tracks in its private set of closed ones, so a track that has not begun, or is in a
 * gap, is put in that set for the time being. This is why package.json names one exact version of Mediabunny.
 */
import type {
  AudioTrackMetadata,
  EncodedAudioPacketSource,
  EncodedVideoPacketSource,
  Output,
  OutputTrack,
  VideoTrackMetadata,
} from 'mediabunny';

type Source = EncodedAudioPacketSource | EncodedVideoPacketSource;

/** The muxer waits this long for a track's next frame. */
const MAX_WAIT_US = 5e6;

export class Interleaver {
  readonly #output: Output;
  /** Undefined for MP4, whose muxer waits for nothing. */
  readonly #notAwaited: Set<OutputTrack> | undefined;
  readonly #open = new Map<Source, { track: OutputTrack; latestUs: number }>();

  constructor(output: Output, isMatroska: boolean) {
    this.#output = output;
    const { _muxer: muxer } = output as unknown as { _muxer: { closedTracks: Set<OutputTrack> } };
    this.#notAwaited = isMatroska ? muxer.closedTracks : undefined;
  }

  /** With a `decoderConfig`, Matroska's header can be written before the track's first frame. */
  addVideoTrack(source: EncodedVideoPacketSource, metadata: VideoTrackMetadata): void {
    this.#open.set(source, { track: this.#output.addVideoTrack(source, this.#needed(metadata)), latestUs: 0 });
  }

  addAudioTrack(source: EncodedAudioPacketSource, metadata: AudioTrackMetadata): void {
    this.#open.set(source, { track: this.#output.addAudioTrack(source, this.#needed(metadata)), latestUs: 0 });
  }

  /** Call it before a frame is added. */
  expect(source: Source, timeUs: number): void {
    const state = this.#open.get(source);
    if (!state) return;
    state.latestUs = timeUs;
    this.#notAwaited?.delete(state.track);
  }

  /** Stops waiting for the tracks that have fallen behind this time. */
  advance(nowUs: number): void {
    for (const { track, latestUs } of this.#open.values())
      if (nowUs - latestUs > MAX_WAIT_US) this.#notAwaited?.add(track);
  }

  close(source: Source): void {
    if (this.#open.delete(source)) source.close();
  }

  #needed<Metadata extends { decoderConfig?: unknown }>(metadata: Metadata): Metadata {
    return this.#notAwaited ? metadata : { ...metadata, decoderConfig: undefined };
  }
}
