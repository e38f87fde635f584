/** One call on its way to one file, whether it comes by SIPREC, from a mirror port or from a capture. */
import type { DescriptionRecord } from '../asf/draft/header.js';
import { callRecords, MAX_CALL, speakerRecord } from '../asf-mapping/call-records.js';
import type { Call, CallEvent } from '../call.js';
import { entry } from '../collections.js';
import type { Origin, PacketStore } from '../ingest/live.js';
import { Recorder, type RecorderOptions } from '../ingest/recorder.js';
import type { RtpSession } from '../sdp/description.js';

export interface CallStore extends PacketStore {
  /** Adds to the header of the open file and of every later one. A record replaces the one with its name. */
  annotate(records: readonly DescriptionRecord[]): void;
}

export interface CallOptions extends RecorderOptions {
  /** The wall clock, from the Unix epoch, at a time on the recorder's own clock. */
  wallClockAt(timeUs: number): number;
}

/** A call has an RTP session for each direction of each medium, and one more whenever a party moves. */
const MAX_SESSIONS = 256;

export class CallRecording {
  readonly recorder: Recorder;
  readonly call: Call;
  isPaused = false;
  readonly #store: CallStore;
  readonly #options: CallOptions;
  readonly #sessions = new Map<string, number>();

  constructor(call: Call, store: CallStore, options: CallOptions) {
    this.call = call;
    this.#store = store;
    this.#options = options;
    this.recorder = new Recorder(store, [], { ...options, onDigits: (timeUs) => this.note('digits', '', timeUs) });
    this.update({});
  }

  update(changes: Partial<Omit<Call, 'id' | 'events'>>): void {
    this.#store.annotate(callRecords(Object.assign(this.call, changes)));
  }

  note(kind: CallEvent['kind'], text: string, timeUs: number): void {
    if (this.call.events.length >= MAX_CALL.events) return;
    this.call.events.push({ timeMs: this.#options.wallClockAt(timeUs) / 1000, kind, text });
    this.update({});
  }

  /**
   * Adds the RTP session with this key, or describes it anew, and returns the number for its packets' `Origin`. `speaker`
   * is the party that is heard in it. Undefined if the call has too many sessions.
   */
  describe(key: string, session: RtpSession, speaker: number | undefined): number | undefined {
    if (this.#sessions.size >= MAX_SESSIONS && !this.#sessions.has(key)) return undefined;
    const index = entry(this.#sessions, key, () => this.#sessions.size);
    this.recorder.describe(index, session);
    if (speaker !== undefined) this.#store.annotate([speakerRecord(index, speaker)]);
    return index;
  }

  /** As `Recorder.receive`. */
  receive(bytes: Uint8Array, arrivalUs: number, origin: Origin): void {
    this.recorder.receive(bytes, arrivalUs, origin);
  }

  /** No media that arrives during a pause is stored, and none of it counts as lost. */
  setPaused(isPaused: boolean, timeUs: number): void {
    if (isPaused !== this.isPaused) this.note(isPaused ? 'pause' : 'unpause', '', timeUs);
    this.isPaused = isPaused;
    this.recorder.setPaused(isPaused, timeUs);
  }

  end(endReason: string, timeUs: number): void {
    this.update({ endedMs: this.#options.wallClockAt(timeUs) / 1000, endReason });
    this.recorder.close();
  }
}
