/** Keeps one voice in step with the mix, whose clock is not the sender's. */

/** A frame that starts this near to the end of the one before follows it. */
const MAX_JOINT_US = 1000;
/** A voice that has drifted this far loses or gains a sample in each frame, until it is back. */
const SLIP_DRIFT_US = 10_000;
/** A voice that has drifted this far starts anew at its time. The mixer would do that itself at 30 ms. */
const MAX_DRIFT_US = 25_000;

/** Slips can follow a clock that is off by this much. */
export const MAX_SLIPPED_SKEW = 0.0005;

export interface Timed {
  timeUs: number;
  durationUs: number;
}

export interface Placement {
  /** In the voice's samples, from the start of the mix. */
  position: number;
  /** Its samples come directly after those of the frame before. */
  follows: boolean;
  /** How many samples the frame is to gain. */
  slip: -1 | 0 | 1;
}

export class Pacer {
  readonly #samplesPerUs: number;
  readonly #zeroUs: number;
  #end = -Infinity;
  #dueUs = -Infinity;

  constructor(rateHz: number, zeroUs: number) {
    this.#samplesPerUs = rateHz / 1e6;
    this.#zeroUs = zeroUs;
  }

  /** Where the samples so far end. */
  get endUs(): number {
    return this.timeOf(this.#end);
  }

  timeOf(position: number): number {
    return this.#zeroUs + position / this.#samplesPerUs;
  }

  place({ timeUs, durationUs }: Timed, samples: number): Placement {
    const driftUs = timeUs - this.endUs;
    const isAfterGap = timeUs - this.#dueUs > MAX_JOINT_US && driftUs > 0;
    const follows = !isAfterGap && Math.abs(driftUs) <= MAX_DRIFT_US;
    const position = follows ? this.#end : Math.round((timeUs - this.#zeroUs) * this.#samplesPerUs);
    const slip = follows && samples > 1 && Math.abs(driftUs) > SLIP_DRIFT_US ? (driftUs > 0 ? 1 : -1) : 0;
    this.#end = position + samples + slip;
    this.#dueUs = timeUs + durationUs;
    return { position, follows, slip };
  }
}

/** Where the wave is flattest, so that a sample more or less is heard least. */
export function flattestPlace(samples: ArrayLike<number>): number {
  let place = 1;
  let least = Infinity;
  for (let at = 1; at < samples.length; at++) {
    const step = Math.abs((samples[at] as number) - (samples[at - 1] as number));
    if (step >= least) continue;
    least = step;
    place = at;
  }
  return place;
}

/** Fills `output`, which is a sample longer or shorter, by repeating or dropping the sample before `place`. */
export function slipInto<T extends Uint8Array | Float32Array>(output: T, samples: T, place: number): T {
  const slip = output.length - samples.length;
  output.set(samples.subarray(0, place));
  output.set(samples.subarray(place - Math.max(0, slip)), place + Math.min(0, slip));
  return output;
}
