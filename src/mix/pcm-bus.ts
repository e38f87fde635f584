/** Decodes any voices, and mixes them to 16-bit PCM. */
import { type AudioDecoder, openDecoder, type Pcm } from '../audio/decoder.js';
import { Mixer, type Pan } from '../audio/mixer.js';
import { PacedVoice } from '../audio/paced-voice.js';
import { largest } from '../collections.js';
import type { MediaStream } from '../frames/source.js';
import type { AudioTrack } from '../frames/track.js';
import { viewOf } from '../io/writer.js';
import { type Block, type Bus, CHANNELS, type Input, stretchOf } from './bus.js';
import type { MixPlan } from './plan.js';

const MAX_RATE_HZ = 48_000;
const FULL_SCALE = 32_768;

/** RFC 3551 gives G.722 a clock of half its sample rate. */
function sampleRateOf({ format: { encoding, clockRateHz = 8000 } }: MediaStream): number {
  return encoding === 'G722' ? 16_000 : clockRateHz;
}

export class PcmBus implements Bus {
  readonly encoding = 'L16';
  readonly rateHz: number;
  readonly #mixer: Mixer;
  readonly #decoders = new Map<AudioTrack, AudioDecoder>();

  constructor({ pans }: MixPlan, zeroUs: number) {
    this.rateHz = Math.min(largest(pans.keys(), sampleRateOf), MAX_RATE_HZ);
    this.#mixer = new Mixer(this.rateHz, CHANNELS, zeroUs);
  }

  async prepare(track: AudioTrack): Promise<void> {
    if (!this.#decoders.has(track)) this.#decoders.set(track, await openDecoder(track.format));
  }

  input(track: AudioTrack, stream: MediaStream, pan: Pan): Input {
    const decoder = this.#decoders.get(track) as AudioDecoder;
    const rateHz = track.nominalRateHz;
    const voice = new PacedVoice(this.#mixer, pan, { rateHz, trueRateHz: rateHz / stretchOf(stream) });
    return (frame) => {
      voice.add(decoder.decode(frame.parts), frame);
      return voice.endUs;
    };
  }

  *take(untilUs: number): Generator<Block> {
    for (const { timeUs, pcm } of this.#mixer.take(untilUs)) yield { timeUs, bytes: toL16(pcm) };
  }

  close(): void {
    for (const decoder of this.#decoders.values()) decoder.close();
  }
}

/** The mixer keeps its samples within full scale. */
function toL16(pcm: Pcm): Buffer {
  const step = 2 * pcm.length;
  const bytes = Buffer.allocUnsafe(step * (pcm[0] as Float32Array).length);
  const view = viewOf(bytes);
  for (const [channel, samples] of pcm.entries()) {
    for (let i = 0, at = 2 * channel; i < samples.length; i++, at += step) {
      const value = Math.floor((samples[i] as number) * FULL_SCALE + 0.5);
      view.setInt16(at, value < FULL_SCALE ? value : FULL_SCALE - 1);
    }
  }
  return bytes;
}
