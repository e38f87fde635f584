/** Something that happened in a recording. It is a marker in a playable file, and part of the public report. */
export interface RecordingEvent {
  timeMs: number;
  kind: 'join' | 'leave' | 'digit' | 'gap';
  /** The source that it is about; of a participant with several, the first to join. A gap has none. */
  session: number | null;
  ssrc: number | null;
  /** The participant's name, the digit, or the reason for the gap. */
  text: string;
}

/** A way in which what plays differs from what a source's timestamps say. It is part of the public report. */
export interface Correction {
  timeMs: number;
  /**
   * `step`: the timestamps jumped by `amountMs` and arrival did not, so the jump is closed.
   * `pause`: the sender paused for `amountMs` and its timestamps did not, so there is a gap.
   * `rate`: the timestamps run at `speed` times the rate that was declared.
   * `arrival`: the packets came at `speed` times real time, so their arrival times are ignored.
   * `sync`: the source is delayed by `amountMs` to match its participant's other media.
   */
  kind: 'step' | 'pause' | 'rate' | 'arrival' | 'sync';
  session: number;
  ssrc: number;
  amountMs: number | null;
  speed: number | null;
}
