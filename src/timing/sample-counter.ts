import type { ExtendedSeq } from '../rtp/sequence.js';
import type { MediaClock, Piece } from './media-clock.js';

/** The most that may be missing from a piece that its clock took to be whole. */
const MAX_MISSING_US = 1e6;

/** Reads the times of audio packets from their clock, in order. Within a piece each follows the samples before it. */
export class SampleCounter {
  readonly #clock: MediaClock;
  #piece: Piece | undefined;
  #nextUs = 0;

  constructor(clock: MediaClock) {
    this.#clock = clock;
  }

  /** The real time that a microsecond of the latest packet's samples takes. */
  get stretch(): number {
    return this.#piece?.stretch ?? 1;
  }

  next(extendedSeq: ExtendedSeq, timestamp: number, durationUs: number, afterLoss: boolean): number {
    const piece = this.#clock.pieceAt(extendedSeq) as Piece;
    let timeUs = piece === this.#piece ? this.#nextUs : piece.timeUs;
    if (afterLoss && extendedSeq !== piece.extendedSeq) {
      const missingUs = (this.#clock.timeOf(extendedSeq, timestamp) as number) - timeUs;
      if (missingUs >= 0.9 * durationUs && missingUs <= MAX_MISSING_US) timeUs += missingUs;
    }
    this.#piece = piece;
    this.#nextUs = timeUs + piece.stretch * durationUs;
    return timeUs;
  }
}
