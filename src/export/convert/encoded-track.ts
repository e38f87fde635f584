/** Gathers a track's samples into an encoder's blocks, each of which keeps the time of its first sample. */
import type { Pcm } from '../../audio/decoder.js';
import type { AudioEncoder } from '../../audio/encoder.js';
import { Resampler } from '../../audio/resampler.js';
import { samplesIn, silence } from './sound.js';

export interface EncodedFrame {
  bytes: Uint8Array;
  /** Before zero for the encoder's delay. */
  timeUs: number;
  durationUs: number;
}

/** A smaller step in the times is the drift of a clock. */
const MIN_GAP_US = 10_000;

export class EncodedTrack {
  /** Where the samples so far end. */
  endUs = 0;
  readonly #encoder: AudioEncoder;
  readonly #rateHz: number;
  readonly #block: Pcm;
  #resamplers: Resampler[] = [];
  #filled = 0;
  #blockUs = 0;
  #hasSound = false;
  readonly #frames: EncodedFrame[] = [];

  constructor(encoder: AudioEncoder, rateHz: number, channels: number) {
    this.#encoder = encoder;
    this.#rateHz = rateHz;
    this.#block = Array.from({ length: channels }, () => new Float32Array(encoder.blockSamples));
  }

  add(pcm: Pcm, timeUs: number, durationUs: number): EncodedFrame[] {
    const { inputRateHz } = this.#encoder;
    if (this.#hasSound && timeUs - this.endUs > MIN_GAP_US) this.#pad(timeUs - this.endUs);
    if (!this.#hasSound && inputRateHz !== this.#rateHz)
      this.#resamplers = pcm.map(() => new Resampler(this.#rateHz, inputRateHz));
    // A resampler holds back its last samples, so what it gives is earlier than what it is given.
    const startUs = timeUs - (this.#resamplers[0]?.heldSamples ?? 0) * (1e6 / inputRateHz);
    this.#write(
      pcm.map((samples, i) => this.#resamplers[i]?.push(samples) ?? samples),
      startUs,
    );
    this.#hasSound = true;
    this.endUs = timeUs + durationUs;
    return this.#take();
  }

  /** Gives out what is held, at the start of a long gap. */
  pause(): EncodedFrame[] {
    if (this.#hasSound) this.#pad(Infinity);
    return this.#take();
  }

  end(): EncodedFrame[] {
    if (this.#hasSound) this.#drain(this.#encoder.delaySamples);
    if (this.#filled > 0) this.#encode();
    return this.#take();
  }

  /** Fills a gap with silence, as far as it takes to finish the block that is begun. */
  #pad(gapUs: number): void {
    const { inputRateHz, blockSamples, delaySamples } = this.#encoder;
    const gap = Math.round((gapUs * inputRateHz) / 1e6);
    const drained = Math.min(gap, delaySamples);
    this.#drain(drained);
    const rest = Math.min(gap - drained, (blockSamples - this.#filled) % blockSamples);
    this.#write(silence(this.#block.length, rest), this.endUs);
    this.#hasSound = false;
  }

  /** Takes the last samples out of the resamplers, and pushes them through the encoder with this much silence. */
  #drain(samples: number): void {
    const tails = this.#resamplers.map((each) => each.end());
    this.#write(tails, this.endUs - (samplesIn(tails) * 1e6) / this.#encoder.inputRateHz);
    this.#write(silence(this.#block.length, samples), this.endUs);
  }

  #write(pcm: Pcm, timeUs: number): void {
    const { blockSamples, inputRateHz } = this.#encoder;
    for (let from = 0; from < samplesIn(pcm); ) {
      if (this.#filled === 0) this.#blockUs = timeUs + (from * 1e6) / inputRateHz;
      const count = Math.min(blockSamples - this.#filled, samplesIn(pcm) - from);
      for (const [i, samples] of pcm.entries()) this.#block[i]?.set(samples.subarray(from, from + count), this.#filled);
      from += count;
      this.#filled += count;
      if (this.#filled === blockSamples) this.#encode();
    }
  }

  #encode(): void {
    const sampleUs = 1e6 / this.#encoder.inputRateHz;
    this.#frames.push({
      bytes: this.#encoder.encode(this.#block.map((samples) => samples.subarray(0, this.#filled))),
      timeUs: this.#blockUs - this.#encoder.delaySamples * sampleUs,
      durationUs: this.#filled * sampleUs,
    });
    this.#filled = 0;
  }

  #take(): EncodedFrame[] {
    return this.#frames.splice(0);
  }
}
