import type { ExtendedSeq, SequenceTracker } from '../rtp/sequence.js';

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
  readonly #missing = new Map<ExtendedSeq, { sinceUs: number; dueUs: number }>();
  #scanned: ExtendedSeq = 0;

  constructor(sequence: SequenceTracker, patienceUs: number) {
    this.#sequence = sequence;
    this.#patienceUs = patienceUs;
  }

  /** The sequence numbers to ask for now, in order. */
  due(nowUs: number): number[] {
    const [sequence, missing] = [this.#sequence, this.#missing];
    for (
      let extendedSeq = Math.max(this.#scanned, sequence.highest - MAX_AGE_PACKETS);
      extendedSeq < sequence.highest;
      extendedSeq++
    ) {
      if (sequence.lacks(extendedSeq) && missing.size < MAX_MISSING)
        missing.set(extendedSeq, { sinceUs: nowUs, dueUs: nowUs });
    }
    this.#scanned = sequence.highest;
    for (const [extendedSeq, { sinceUs }] of missing) {
      if (!sequence.lacks(extendedSeq) || nowUs - sinceUs > this.#patienceUs) missing.delete(extendedSeq);
    }
    return [...missing]
      .flatMap(([extendedSeq, { dueUs }]) => (dueUs <= nowUs ? sequence.sequenceOf(extendedSeq) : []))
      .slice(0, MAX_NACKED);
  }

  sent(sequences: readonly number[], nowUs: number): void {
    for (const sequence of sequences) {
      const hole = this.#missing.get(this.#sequence.extend(sequence));
      if (hole) hole.dueUs = nowUs + RETRY_US;
    }
  }
}
