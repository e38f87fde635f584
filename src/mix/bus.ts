/** What turns the voices' frames into the samples of a mix. */
import type { Pan } from '../audio/mixer.js';
import type { MediaStream } from '../frames/source.js';
import type { AudioTrack, Frame } from '../frames/track.js';

/** Blocks last about this long, and lie side by side from the start of the mix. */
export const BLOCK_US = 100_000;

/** Even with every voice in the middle, since ffmpeg chooses the stream that has the most channels. */
export const CHANNELS = 2;

export interface Block {
  timeUs: number;
  /** As an RTP payload of the bus's encoding would hold them. */
  bytes: Buffer;
}

/** Takes one stream's frames in order, and returns where its sound ends so far. */
export type Input = (frame: Frame) => number;

export interface Bus {
  readonly encoding: string;
  readonly rateHz: number;
  /** Must have settled before the track gets an input. */
  prepare?(track: AudioTrack): Promise<void>;
  input(track: AudioTrack, stream: MediaStream, pan: Pan): Input;
  /** The blocks with sound that are complete, given that every frame which starts before `untilUs` has been added. */
  take(untilUs: number): Iterable<Block>;
  close?(): void;
}

/** How much longer than its nominal rate says a stream's sample lasts. */
export function stretchOf({ clock }: MediaStream): number {
  return clock?.summary.stretch ?? 1;
}
