import type { Sound } from '../../codecs/codec.js';
import type { MediaStream } from '../source.js';
import { AudioTrack, MAX_OVERLAP_US } from '../track.js';

interface WaitingSound {
  sound: Sound;
  clockUs: number;
  stretch: number;
  offset: number;
  /** When the unbroken sound that it is part of began. */
  runUs: number;
}

/**
 * The track of sources that take turns. Each waits for its own late packets, so their sounds come in any order, and are
 * held until no earlier one can come.
 */
export class SharedTrack extends AudioTrack {
  waiting: WaitingSound[] = [];
  readonly #latest = new Map<MediaStream | undefined, WaitingSound>();
  #fillUs = -Infinity;

  override add(sound: Sound, clockUs: number, stretch: number, offset: number, stream?: MediaStream): void {
    const last = this.#latest.get(stream);
    const lastEndUs = last ? last.clockUs + (last.sound.samples * 1e6) / last.sound.format.sampleRateHz : -Infinity;
    const runUs = last && clockUs - lastEndUs <= MAX_OVERLAP_US ? last.runUs : clockUs;
    const waiting = { sound: { ...sound }, clockUs, stretch, offset, runUs };
    this.#latest.set(stream, waiting);
    this.waiting.push(waiting);
  }

  /** One source is silent until then. Another may not be. */
  override keepPace(timeUs: number): void {
    this.#fillUs = Math.max(this.#fillUs, timeUs);
  }

  /** No sound from before `dueUs` is still to come. Where two overlap a little, one follows the other whole. */
  release(dueUs: number): void {
    const due = this.waiting.filter(({ clockUs }) => clockUs <= dueUs).sort((a, b) => a.runUs - b.runUs);
    this.waiting = this.waiting.filter(({ clockUs }) => clockUs > dueUs);
    for (const { sound, clockUs, stretch, offset } of due) super.add(sound, clockUs, stretch, offset);
    const untilUs = Math.min(this.#fillUs, dueUs);
    if (this.endUs > -Infinity && untilUs > this.endUs + MAX_OVERLAP_US) this.fillUntil(untilUs);
  }
}
