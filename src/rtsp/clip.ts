/** How much of a presentation of fixed length has been received, over one connection or several. */
import { type ClosedRange, formatTime, parseClosedRange } from './range.js';

/** A range counts its last frame's duration, and servers round it. */
const TOLERANCE_MS = 1000;
/** Media that runs this far past the end of its range shows that the range meant nothing. */
const OVERRUN_MS = 10_000;

export class Clip {
  #range: ClosedRange | undefined;
  #isLive = false;
  /** Where in the clip this connection began, and where the one before stopped. */
  #startMs = 0;
  #stoppedMs = 0;
  #playedMs = 0;

  /** Undefined for a live source. */
  get lengthMs(): number | undefined {
    return this.#range && !this.#isLive ? this.#range.endMs - this.#range.startMs : undefined;
  }

  get positionMs(): number {
    return this.#startMs + this.#playedMs;
  }

  /** How long this connection takes to send the rest in real time. */
  get dueMs(): number {
    return (this.lengthMs ?? Infinity) - this.#startMs;
  }

  get isComplete(): boolean {
    return this.positionMs >= (this.lengthMs ?? Infinity) - this.#toleranceMs;
  }

  /** Two connections in a row have stopped at the same place, so the clip is shorter than its range says. */
  get isExhausted(): boolean {
    return this.#stoppedMs > 0 && Math.abs(this.positionMs - this.#stoppedMs) <= this.#toleranceMs;
  }

  /** The Range header for the next PLAY, which takes a clip up where it was interrupted. */
  get nextRange(): string {
    const range = this.#range;
    if (!range || this.#isLive || this.positionMs === 0) return 'npt=0.000-';
    const unit = range.unit === 'clock' ? 'clock' : 'npt';
    return `${unit}=${formatTime(unit, (range.unit === 'smpte' ? 0 : range.startMs) + this.positionMs)}-`;
  }

  get #toleranceMs(): number {
    return Math.min(TOLERANCE_MS, (this.lengthMs ?? 0) / 4);
  }

  /** `described` is the SDP's range, and `answered` the Range header of the reply to PLAY. */
  begin(described: ClosedRange | undefined, answered: string | undefined, wasRangeAccepted: boolean): void {
    const played = parseClosedRange(answered ?? '');
    this.#stoppedMs = this.lengthMs === undefined ? 0 : this.positionMs;
    this.#playedMs = 0;
    if (this.#stoppedMs === 0) this.#range = played ?? described;
    if (played && played.unit === this.#range?.unit) this.#startMs = Math.max(0, played.startMs - this.#range.startMs);
    else this.#startMs = wasRangeAccepted ? this.#stoppedMs : 0;
  }

  /** `playedMs` is the length of the media that this connection has brought. */
  advance(playedMs: number): void {
    this.#playedMs = playedMs;
    if (playedMs > 1.1 * (this.lengthMs ?? Infinity) + OVERRUN_MS) this.#isLive = true;
  }
}
