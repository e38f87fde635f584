/** Decodes any voices, and mixes them to 16-bit PCM. */
import { type AudioDecoder, openDecoder, type Pcm } from '../audio/decoder.js';
import { Mixer, type Pan, type Voice } from '../audio/mixer.js';
import { largest } from '../collections.js';
import type { MediaStream } from '../frames/source.js';
import type { AudioTrack } from '../frames/track.js';
import { viewOf } from '../io/writer.js';
import { type Block, type Bus, CHANNELS, type Input, stretchOf } from './bus.js';
import { flattestPlace, MAX_SLIPPED_SKEW, Pacer, slipInto } from './pacer.js';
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
  readonly #zeroUs: number;
  readonly #mixer: Mixer;
  readonly #decoders = new Map<AudioTrack, AudioDecoder>();

  constructor({ pans }: MixPlan, zeroUs: number) {
    this.rateHz = Math.min(largest(pans.keys(), sampleRateOf), MAX_RATE_HZ);
    this.#zeroUs = zeroUs;
    this.#mixer = new Mixer(this.rateHz, CHANNELS, zeroUs);
  }

  async prepare(track: AudioTrack): Promise<void> {
    if (!this.#decoders.has(track)) this.#decoders.set(track, await openDecoder(track.format));
  }

  input(track: AudioTrack, stream: MediaStream, pan: Pan): Input {
    const decoder = this.#decoders.get(track) as AudioDecoder;
    const stretch = stretchOf(stream);
    const rateHz = track.nominalRateHz / (Math.abs(stretch - 1) > MAX_SLIPPED_SKEW ? stretch : 1);
    const pacer = new Pacer(rateHz, this.#zeroUs);
    let voice: Voice | undefined;
    return (frame) => {
      const pcm = decoder.decode(frame.parts);
      const samples = pcm[0]?.length ?? 0;
      if (samples === 0) return pacer.endUs;
      const { position, follows, slip } = pacer.place(frame, samples);
      // One voice of the mixer would close up a gap as short as a lost packet.
      if (!voice || !follows) voice = this.#mixer.voice(rateHz, pan);
      voice.add(slip === 0 ? pcm : slipped(pcm, slip), pacer.timeOf(position));
      return pacer.endUs;
    };
  }

  *take(untilUs: number): Generator<Block> {
    for (const { timeUs, pcm } of this.#mixer.take(untilUs)) yield { timeUs, bytes: toL16(pcm) };
  }

  close(): void {
    for (const decoder of this.#decoders.values()) decoder.close();
  }
}

function slipped(pcm: Pcm, slip: number): Pcm {
  const place = flattestPlace(pcm[0] as Float32Array);
  return pcm.map((samples) => slipInto(new Float32Array(samples.length + slip), samples, place));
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
