/** The mix of an export, as one more track. */
import { Mixer, type Pan } from '../../audio/mixer.js';
import { PacedVoice } from '../../audio/paced-voice.js';
import { largest } from '../../collections.js';
import { cut, type PcmFrame, type PcmTrack, samplesIn, silence } from './sound.js';

/** The mixer is asked for blocks this often. */
const STEP_US = 100_000;
/** When nobody speaks the mix is silence for this long, as a track is, and then has a gap. */
const MAX_FILL_US = 600e6;

export class Mix {
  readonly track: PcmTrack;
  readonly #mixer: Mixer;
  readonly #voices = new Map<PcmTrack, PacedVoice>();
  /** Where the voices so far end, and where the frames that were given out end. */
  #voicesEndUs = 0;
  #endUs = 0;
  #soundEndUs = 0;
  #takenUs = 0;

  constructor(pans: ReadonlyMap<PcmTrack, Pan>) {
    const tracks = [...pans.keys()];
    const rateHz = largest(tracks, ({ nominalRateHz }) => nominalRateHz);
    const channels = [...pans].some(([track, pan]) => pan !== 'both' || track.channels === 2) ? 2 : 1;
    const bits = tracks.some((track) => track.bits === 24) ? 24 : 16;
    this.track = { rateHz, nominalRateHz: rateHz, trueRateHz: rateHz, channels, bits };
    this.#mixer = new Mixer(rateHz, channels, 0);
    for (const [track, pan] of pans) this.#voices.set(track, new PacedVoice(this.#mixer, pan, track));
  }

  /** Ignores the frames of tracks that are not in the mix. */
  add({ track, pcm, timeUs, durationUs }: PcmFrame): void {
    const voice = this.#voices.get(track);
    voice?.add(pcm, { timeUs, durationUs });
    if (voice) this.#voicesEndUs = Math.max(this.#voicesEndUs, timeUs + durationUs);
  }

  /** What is complete once every frame that starts before `untilUs` has been added. Infinity ends the mix. */
  *take(untilUs: number): Generator<PcmFrame> {
    if (untilUs < this.#takenUs + STEP_US) return;
    this.#takenUs = untilUs;
    const { track } = this;
    for (const { timeUs, pcm } of this.#mixer.take(untilUs)) {
      yield* this.#fill(timeUs);
      const durationUs = (samplesIn(pcm) * 1e6) / track.rateHz;
      const limitUs = untilUs === Infinity ? this.#voicesEndUs : Infinity;
      const frame = cut({ track, pcm, timeUs, durationUs, isSilence: false }, limitUs);
      if (frame) yield frame;
      this.#soundEndUs = this.#endUs = timeUs + durationUs;
    }
    // Silence is given out as time passes, because a muxer cannot go back for it. The mixer may hold the last second.
    if (untilUs < Infinity) yield* this.#fill(untilUs - 1e6);
  }

  *#fill(untilUs: number): Generator<PcmFrame> {
    const { track } = this;
    for (;;) {
      const leftUs = Math.min(untilUs, this.#soundEndUs + MAX_FILL_US) - this.#endUs;
      const samples = Math.round((Math.min(leftUs, STEP_US) * track.rateHz) / 1e6);
      if (samples <= 0) return;
      const durationUs = (samples * 1e6) / track.rateHz;
      yield { track, pcm: silence(track.channels, samples), timeUs: this.#endUs, durationUs, isSilence: true };
      this.#endUs += durationUs;
    }
  }
}
