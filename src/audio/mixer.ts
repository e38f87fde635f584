/** Adds voices together on one timeline, and turns the sum down where it would clip. */
import { entry } from '../collections.js';
import type { Pcm } from './decoder.js';
import { Resampler } from './resampler.js';

const BLOCK_US = 100_000;
/** A voice's samples follow one another until its times have drifted this far from them. */
const MAX_DRIFT_US = 30_000;
/** How much the gain may rise in a block. */
const RELEASE = 0.1;

/** Where a voice goes: all of it into one channel, or its own channels into those of the mix. */
export type Pan = 'left' | 'right' | 'both';

export interface MixedBlock {
  timeUs: number;
  pcm: Pcm;
}

/** One track's way into the mix. */
export interface Voice {
  /** Frames come in order. The samples are borrowed for the call. */
  add(pcm: Pcm, timeUs: number): void;
}

interface Run {
  /** On the mix's timeline, in its samples. */
  position: number;
  /** The time that its next frame should have. */
  nextUs: number;
  resamplers: Resampler[];
  finish(): void;
}

export class Mixer {
  readonly rateHz: number;
  readonly channels: 1 | 2;
  readonly zeroUs: number;
  readonly #blockSamples: number;
  /** By number. A block in which nobody speaks is never made. */
  readonly #blocks = new Map<number, Pcm>();
  /** Those whose resamplers hold samples. */
  readonly #runs = new Set<Run>();
  #gains: number[];
  #firstOpen = 0;

  /** Nothing before `zeroUs` is mixed. */
  constructor(rateHz: number, channels: 1 | 2, zeroUs: number) {
    this.rateHz = rateHz;
    this.channels = channels;
    this.zeroUs = zeroUs;
    this.#blockSamples = Math.ceil((rateHz * BLOCK_US) / 1e6);
    this.#gains = Array<number>(channels).fill(1);
  }

  voice(rateHz: number, pan: Pan): Voice {
    const targets = this.channels === 1 || pan === 'left' ? [0] : pan === 'right' ? [1] : [0, 1];
    let run: Run | undefined;
    return {
      add: (pcm, timeUs) => {
        if (!pcm[0]?.length) return;
        if (!run || Math.abs(timeUs - run.nextUs) > MAX_DRIFT_US) {
          run?.finish();
          run = this.#startRun(rateHz, targets, timeUs);
        }
        const { resamplers } = run;
        const own = downmix(pcm, targets.length);
        this.#write(
          run,
          targets,
          resamplers.length > 0 ? own.map((each, i) => resamplers[i]?.push(each) ?? each) : own,
        );
        run.nextUs += (pcm[0].length * 1e6) / rateHz;
      },
    };
  }

  /** The blocks that are complete, given that every frame which starts before `untilUs` has been added. */
  *take(untilUs: number): Generator<MixedBlock> {
    for (const run of this.#runs) if (run.nextUs < untilUs - MAX_DRIFT_US) run.finish();
    // A block's gain depends on the next block, and a voice may lag its times by its drift and its resampler's reach.
    const end = Math.floor(this.#positionOf(untilUs - 3 * MAX_DRIFT_US) / this.#blockSamples) - 1;
    for (const number of [...this.#blocks.keys()].filter((each) => each < end).sort((a, b) => a - b)) {
      const pcm = this.#blocks.get(number) as Pcm;
      const next = this.#blocks.get(number + 1);
      const follows = number === this.#firstOpen;
      this.#blocks.delete(number);
      this.#firstOpen = number + 1;
      this.#gains = pcm.map((samples, i) => limit(samples, follows ? (this.#gains[i] as number) : 1, next?.[i]));
      yield { timeUs: this.zeroUs + (number * this.#blockSamples * 1e6) / this.rateHz, pcm };
    }
  }

  #positionOf(timeUs: number): number {
    return Math.round(((timeUs - this.zeroUs) * this.rateHz) / 1e6);
  }

  #startRun(rateHz: number, targets: number[], timeUs: number): Run {
    const run: Run = {
      position: this.#positionOf(timeUs),
      nextUs: timeUs,
      resamplers: rateHz === this.rateHz ? [] : targets.map(() => new Resampler(rateHz, this.rateHz)),
      finish: () => {
        if (!this.#runs.delete(run)) return;
        const tails = run.resamplers.map((each) => each.end());
        this.#write(run, targets, tails);
        run.nextUs = -Infinity;
      },
    };
    if (run.resamplers.length > 0) this.#runs.add(run);
    return run;
  }

  /** Samples whose block has already been taken are left out. */
  #write(run: Run, targets: readonly number[], pcm: Pcm): void {
    const size = this.#blockSamples;
    const length = (pcm[0] as Float32Array).length;
    for (let from = Math.max(0, this.#firstOpen * size - run.position); from < length; ) {
      const number = Math.floor((run.position + from) / size);
      const block = entry(this.#blocks, number, () => this.#gains.map(() => new Float32Array(size)));
      const at = run.position + from - number * size;
      const count = Math.min(size - at, length - from);
      for (const [i, target] of targets.entries())
        addTo(block[target] as Float32Array, at, pcm[i] as Float32Array, from, count);
      from += count;
    }
    run.position += length;
  }
}

function addTo(sum: Float32Array, at: number, samples: Float32Array, from: number, count: number): void {
  for (let i = 0; i < count; i++) (sum[at + i] as number) += samples[from + i] as number;
}

/** Stereo keeps its sides. Anything else becomes the mean of its channels. */
function downmix(pcm: Pcm, channels: number): Pcm {
  if (pcm.length === channels) return pcm;
  let mono = pcm[0] as Float32Array;
  if (pcm.length > 1) {
    mono = new Float32Array(mono.length);
    for (const samples of pcm) addTo(mono, 0, samples, 0, mono.length);
    for (let i = 0; i < mono.length; i++) (mono[i] as number) /= pcm.length;
  }
  return Array<Float32Array>(channels).fill(mono);
}

/** The most gain with which the samples stay within full scale. */
function headroomOf(samples: Float32Array | undefined): number {
  let peak = 1;
  for (let i = 0; samples && i < samples.length; i++) peak = Math.max(peak, Math.abs(samples[i] as number));
  return 1 / peak;
}

/** Ramps the gain across a block so that neither it nor the start of the next clips. Returns the gain at its end. */
function limit(samples: Float32Array, earlierGain: number, next: Float32Array | undefined): number {
  const headroom = headroomOf(samples);
  const first = Math.min(earlierGain, headroom);
  const last = Math.min(first + RELEASE, headroom, headroomOf(next));
  if (first < 1 || last < 1) {
    for (let i = 0; i < samples.length; i++) (samples[i] as number) *= first + ((last - first) * i) / samples.length;
  }
  return last;
}
