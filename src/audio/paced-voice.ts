import type { Pcm } from './decoder.js';
import type { Mixer, Pan, Voice } from './mixer.js';
import { flattestPlace, MAX_SLIPPED_SKEW, Pacer, slipInto, type Timed } from './pacer.js';

/** A longer frame is taken in parts, so that its slips keep well ahead of any drift. */
const MAX_SAMPLES_PER_SLIP = 0.5 / MAX_SLIPPED_SKEW;

/** A voice in a mix that stays at its times, though its clock is not the mix's. */
export class PacedVoice {
  readonly #mixer: Mixer;
  readonly #pan: Pan;
  readonly #rateHz: number;
  readonly #pacer: Pacer;
  #voice: Voice | undefined;

  /** It is resampled from its true rate only if slips cannot follow that. */
  constructor(mixer: Mixer, pan: Pan, { rateHz, trueRateHz }: { rateHz: number; trueRateHz: number }) {
    this.#mixer = mixer;
    this.#pan = pan;
    this.#rateHz = Math.abs(rateHz / trueRateHz - 1) > MAX_SLIPPED_SKEW ? trueRateHz : rateHz;
    this.#pacer = new Pacer(this.#rateHz, mixer.zeroUs);
  }

  /** Where its samples so far end. */
  get endUs(): number {
    return this.#pacer.endUs;
  }

  add(pcm: Pcm, { timeUs, durationUs }: Timed): void {
    const length = pcm[0]?.length ?? 0;
    const sampleUs = durationUs / length;
    for (let from = 0; from < length; from += MAX_SAMPLES_PER_SLIP) {
      const samples = Math.min(MAX_SAMPLES_PER_SLIP, length - from);
      const part = samples < length ? pcm.map((each) => each.subarray(from, from + samples)) : pcm;
      const timed = { timeUs: timeUs + from * sampleUs, durationUs: samples * sampleUs };
      const { position, follows, slip } = this.#pacer.place(timed, samples);
      // One voice of the mixer would close up a gap as short as a lost packet.
      if (!this.#voice || !follows) this.#voice = this.#mixer.voice(this.#rateHz, this.#pan);
      this.#voice.add(slip === 0 ? part : slipped(part, slip), this.#pacer.timeOf(position));
    }
  }
}

function slipped(pcm: Pcm, slip: number): Pcm {
  const place = flattestPlace(pcm[0] as Float32Array);
  return pcm.map((samples) => slipInto(new Float32Array(samples.length + slip), samples, place));
}
