/** G.722 at 64 kbit/s. The names in brackets are those of the Recommendation's blocks and tables. */
import { clamp } from '../collections.js';

/** The magnitudes of the low band's codes 4 to 33, from the largest down [QQ6]. */
const LOW_STEPS = [
  24_808, 21_904, 19_008, 16_704, 14_984, 13_512, 12_280, 11_192, 10_232, 9360, 8576, 7856, 7192, 6576, 6000, 5456,
  4944, 4464, 4008, 3576, 3168, 2776, 2400, 2032, 1688, 1360, 1040, 728,
];
/** The same for a code's first four bits, which alone drive the predictor [QQ4]. */
const COARSE_STEPS = [20_456, 12_896, 8968, 6288, 4240, 2584, 1200];
/** What each of those adds to the logarithm of the scale [WL]. */
const COARSE_GROWTH = [3042, 1198, 538, 334, 172, 58, -30];

const negated = (values: number[]): number[] => values.map((value) => -value);

const LOW = Int32Array.of(-136, -136, -136, -136, ...negated(LOW_STEPS), ...LOW_STEPS, 432, 136, -432, -136);
const COARSE = Int32Array.of(0, ...negated(COARSE_STEPS), ...COARSE_STEPS, 0);
const LOW_GROWTH = Int32Array.of(-60, ...COARSE_GROWTH, ...COARSE_GROWTH, -60);
const HIGH = Int32Array.of(-7408, -1616, 7408, 1616);
const HIGH_GROWTH = Int32Array.of(798, -214, 798, -214);
/** [ILB] */
const POWERS = Int32Array.from({ length: 32 }, (_, i) => Math.round(2048 * 2 ** (i / 32)));
/** Every other tap of the filter that joins the two bands. */
const TAPS = Int32Array.of(3, -11, 12, 32, -210, 951, 3876, -805, 362, -156, 53, -11);

const to16Bits = (value: number): number => clamp(value, -32_768, 32_767);
const to15Bits = (value: number): number => clamp(value, -16_384, 16_383);

/** One band's adaptive quantizer, and its predictor of two poles and six zeros. */
class Band {
  estimate = 0;
  scale: number;
  readonly #maxLogScale: number;
  readonly #scaleShift: number;
  readonly #zeros = new Int32Array(6);
  readonly #differences = new Int32Array(6);
  #logScale = 0;
  #zeroEstimate = 0;
  #pole1 = 0;
  #pole2 = 0;
  #wasNegative1 = false;
  #wasNegative2 = false;
  #signal = 0;

  constructor(scale: number, maxLogScale: number, scaleShift: number) {
    this.scale = scale;
    this.#maxLogScale = maxLogScale;
    this.#scaleShift = scaleShift;
  }

  adapt(difference: number, growth: number): void {
    this.#logScale = clamp(((this.#logScale * 127) >> 7) + growth, 0, this.#maxLogScale);
    const power = POWERS[(this.#logScale >> 6) & 31] as number;
    const shift = this.#scaleShift - (this.#logScale >> 11);
    this.scale = (shift < 0 ? power << -shift : power >> shift) << 2;

    // [UPPOL2, UPPOL1]
    const isNegative = this.#zeroEstimate + difference < 0;
    const sign1 = isNegative === this.#wasNegative1 ? 1 : -1;
    const sign2 = isNegative === this.#wasNegative2 ? 1 : -1;
    const pull = (-sign1 * clamp(this.#pole1, -8191, 8191)) >> 5;
    this.#pole2 = clamp(pull + 128 * sign2 + ((this.#pole2 * 127) >> 7), -12_288, 12_288);
    const bound = 15_360 - this.#pole2;
    this.#pole1 = clamp(192 * sign1 + ((this.#pole1 * 255) >> 8), -bound, bound);
    this.#wasNegative2 = this.#wasNegative1;
    this.#wasNegative1 = isNegative;

    // [UPZERO, FILTEZ]
    const zeros = this.#zeros;
    const differences = this.#differences;
    let zeroEstimate = 0;
    for (let i = 5; i >= 0; i--) {
      const step = difference === 0 ? 0 : ((differences[i] as number) ^ difference) < 0 ? -128 : 128;
      zeros[i] = (((zeros[i] as number) * 255) >> 8) + step;
      differences[i] = i > 0 ? (differences[i - 1] as number) : 2 * difference;
      zeroEstimate += ((differences[i] as number) * (zeros[i] as number)) >> 15;
    }
    this.#zeroEstimate = zeroEstimate;

    // [FILTEP, PREDIC]
    const signal = to16Bits(2 * (this.estimate + difference));
    this.estimate = to16Bits(zeroEstimate + ((this.#pole1 * signal) >> 15) + ((this.#pole2 * this.#signal) >> 15));
    this.#signal = signal;
  }
}

export class G722Decoder {
  readonly #low = new Band(32, 18_432, 8);
  readonly #high = new Band(8, 22_528, 10);
  /** The latest sums and differences of the two bands, by turns and the oldest first. */
  readonly #history = new Int32Array(2 * TAPS.length);

  /** A byte gives two samples. */
  decode(code: number, output: Float32Array, at: number): void {
    const low = this.#low;
    const high = this.#high;
    const coarse = (code & 63) >> 2;
    const lowSignal = to15Bits(low.estimate + ((low.scale * (LOW[code & 63] as number)) >> 15));
    low.adapt((low.scale * (COARSE[coarse] as number)) >> 15, LOW_GROWTH[coarse] as number);
    const difference = (high.scale * (HIGH[code >> 6] as number)) >> 15;
    const highSignal = to15Bits(high.estimate + difference);
    high.adapt(difference, HIGH_GROWTH[code >> 6] as number);

    const history = this.#history.copyWithin(0, 2);
    history[22] = lowSignal + highSignal;
    history[23] = lowSignal - highSignal;
    let first = 0;
    let second = 0;
    for (let i = 0; i < TAPS.length; i++) {
      first += (history[2 * i + 1] as number) * (TAPS[11 - i] as number);
      second += (history[2 * i] as number) * (TAPS[i] as number);
    }
    output[at] = to16Bits(first >> 11) / 32_768;
    output[at + 1] = to16Bits(second >> 11) / 32_768;
  }
}
