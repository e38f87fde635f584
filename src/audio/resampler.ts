/** Changes the sample rate of one channel with a windowed sinc. It adds no delay: the first samples coincide. */

/** On each side of the kernel's centre. */
const ZERO_CROSSINGS = 16;
/** Entries of the kernel's table between two zero crossings. */
const STEPS = 256;
/** The cutoff as a share of the lower Nyquist frequency, which leaves the filter room to fall. */
const BANDWIDTH = 0.95;

let kernel: Float32Array | undefined;

/** One side of a sinc under a Blackman window. */
function makeKernel(): Float32Array {
  return Float32Array.from({ length: ZERO_CROSSINGS * STEPS + 2 }, (_, i) => {
    const [x, angle] = [(Math.PI * i) / STEPS, Math.PI * Math.min(1, i / STEPS / ZERO_CROSSINGS)];
    return (i === 0 ? 1 : Math.sin(x) / x) * (0.42 + 0.5 * Math.cos(angle) + 0.08 * Math.cos(2 * angle));
  });
}

export class Resampler {
  readonly #fromHz: number;
  readonly #toHz: number;
  readonly #cutoff: number;
  /** How many input samples on each side make an output sample. */
  readonly #reach: number;
  /** The input that is still needed, and the number of its first sample. */
  #held: Float32Array;
  #heldFrom: number;
  #made = 0;

  constructor(fromHz: number, toHz: number) {
    this.#fromHz = fromHz;
    this.#toHz = toHz;
    this.#cutoff = BANDWIDTH * Math.min(1, toHz / fromHz);
    this.#reach = Math.floor(ZERO_CROSSINGS / this.#cutoff);
    this.#held = new Float32Array(this.#reach);
    this.#heldFrom = -this.#reach;
  }

  /** How many output samples are still owed for the input so far. */
  get heldSamples(): number {
    return ((this.#heldFrom + this.#held.length) * this.#toHz) / this.#fromHz - this.#made;
  }

  /** The last few samples come with the next call, or with `end`. */
  push(samples: Float32Array): Float32Array {
    const input = new Float32Array(this.#held.length + samples.length);
    input.set(this.#held);
    input.set(samples, this.#held.length);
    const usable = this.#heldFrom + input.length - this.#reach;
    const output = new Float32Array(Math.max(0, Math.ceil((usable * this.#toHz) / this.#fromHz) - this.#made));
    for (let i = 0; i < output.length; i++) output[i] = this.#sampleAt(input, this.#placeOf(this.#made + i));
    this.#made += output.length;
    const unneeded = Math.min(input.length, Math.floor(this.#placeOf(this.#made)) - this.#reach);
    this.#held = input.subarray(unneeded);
    this.#heldFrom += unneeded;
    return output;
  }

  /** After this the output lasts as long as the input did. */
  end(): Float32Array {
    return this.push(new Float32Array(this.#reach));
  }

  /** Where an output sample lies in the held input. */
  #placeOf(sample: number): number {
    return (sample * this.#fromHz) / this.#toHz - this.#heldFrom;
  }

  #sampleAt(input: Float32Array, place: number): number {
    kernel ??= makeKernel();
    const table = kernel;
    const stride = this.#cutoff * STEPS;
    const last = Math.min(input.length - 1, Math.floor(place) + this.#reach);
    let total = 0;
    for (let i = Math.floor(place) - this.#reach + 1; i <= last; i++) {
      const distance = Math.abs(i - place) * stride;
      const step = distance | 0;
      const near = table[step] as number;
      total += (input[i] as number) * (near + (distance - step) * ((table[step + 1] as number) - near));
    }
    return total * this.#cutoff;
  }
}
