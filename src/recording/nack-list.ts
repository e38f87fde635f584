import type { Ordinal, SequenceTracker } from '../rtp/sequence.js';

const RETRY_US = 200_000;
const MAX_MISSING = 512;
/** In one NACK. */
const MAX_NACKED = 128;
/** Further back than this, a sequence number would name another packet. */
const MAX_AGE_PACKETS = 32_768;

/** The lost packets of one source that are worth asking for, and when each may be asked for next. */
export class NackList {
  readonly #sequence: SequenceTracker;
  readonly #patienceUs: number;
  readonly #missing = new Map<Ordinal, { sinceUs: number; dueUs: number }>();
  #scanned: Ordinal = 0;

  constructor(sequence: SequenceTracker, patienceUs: number) {
    this.#sequence = sequence;
    this.#patienceUs = patienceUs;
  }

  /** The sequence numbers to ask for now, in order. */
  due(nowUs: number): number[] {
    const [sequence, missing] = [this.#sequence, this.#missing];
    for (
      let ordinal = Math.max(this.#scanned, sequence.highest - MAX_AGE_PACKETS);
      ordinal < sequence.highest;
      ordinal++
    ) {
      if (sequence.lacks(ordinal) && missing.size < MAX_MISSING) missing.set(ordinal, { sinceUs: nowUs, dueUs: nowUs });
    }
    this.#scanned = sequence.highest;
    for (const [ordinal, { sinceUs }] of missing) {
      if (!sequence.lacks(ordinal) || nowUs - sinceUs > this.#patienceUs) missing.delete(ordinal);
    }
    return [...missing]
      .flatMap(([ordinal, { dueUs }]) => (dueUs <= nowUs ? sequence.sequenceOf(ordinal) : []))
      .slice(0, MAX_NACKED);
  }

  sent(sequences: readonly number[], nowUs: number): void {
    for (const sequence of sequences) {
      const hole = this.#missing.get(this.#sequence.ordinalOf(sequence));
      if (hole) hole.dueUs = nowUs + RETRY_US;
    }
  }
}
