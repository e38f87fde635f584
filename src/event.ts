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
