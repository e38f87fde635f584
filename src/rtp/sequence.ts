import { sequenceDelta } from './packet.js';

/** RFC 3550, A.1: a larger step forward is a restart, unless enough time has passed for that many packets. */
const MAX_DROPOUT = 3000;
/** A source that is silent this long and then repeats itself has restarted with the same numbers. */
const RESTART_SILENCE_US = 2e6;
/** The history of recent packets grows until it covers this long, or half of all sequence numbers. */
const HISTORY_US = 10e6;
const LEAST_HISTORY = 256;
const MOST_HISTORY = 32_768;

export type Arrival = 'inOrder' | 'reordered' | 'duplicate' | 'restart';

/** A packet's place in its source's order. It does not wrap, and it goes on rising when the sender restarts. */
export type Ordinal = number;

/** Cheap evidence that two packets with one sequence number are the same packet. */
export function fingerprintOf(timestamp: number, payload: Uint8Array, start: number, end: number): number {
  const sample = end > start ? (payload[end - 1] as number) | ((payload[(start + end) >> 1] as number) << 8) : 0;
  return timestamp ^ ((end - start) << 16) ^ sample;
}

/** Unwraps one source's sequence numbers, and tells loss, reordering, duplicates and restarts apart. */
export class SequenceTracker {
  /** Of the packet last given to `add`. */
  ordinal: Ordinal = 0;
  highest: Ordinal = -1;
  lowest: Ordinal = 0;
  /** Distinct packets. */
  received = 0;
  reordered = 0;
  duplicates = 0;
  restarts = 0;
  #highestSequence = 0;
  /** The first ordinal since the last restart. */
  #epoch: Ordinal = 0;
  #firstUs = 0;
  #lastUs = 0;
  /** Pairs of ordinal and fingerprint, in a ring. */
  #history = emptyHistory(LEAST_HISTORY);
  #lapOrdinal = 0;
  #lapUs = 0;

  get lost(): number {
    return Math.max(0, this.highest - this.lowest + 1 - this.received);
  }

  /** The ordinal that a sequence number stands for, unless the sender has restarted. */
  ordinalOf(sequence: number): Ordinal {
    return this.highest + sequenceDelta(sequence, this.#highestSequence);
  }

  sequenceOf(ordinal: Ordinal): number {
    return (this.#highestSequence + ordinal - this.highest) & 0xffff;
  }

  /** Whether a recent packet has arrived. */
  has(ordinal: Ordinal): boolean {
    return this.#history[this.#slotOf(ordinal)] === (ordinal | 0);
  }

  /** Whether a recent packet is missing between those that have arrived. */
  lacks(ordinal: Ordinal): boolean {
    return ordinal > this.lowest && ordinal < this.highest && this.remembers(ordinal) && !this.has(ordinal);
  }

  /** The highest sequence number, with the count of wraps since the last restart above it (RFC 3550, 6.4.1). */
  get extendedHighest(): number {
    return this.sequenceOf(this.#epoch) + this.highest - this.#epoch;
  }

  /** Whether `add` would still place this ordinal, rather than take it for a restart. */
  remembers(ordinal: Ordinal): boolean {
    return this.highest - ordinal < this.#history.length / 2 && (this.restarts === 0 || ordinal >= this.#epoch);
  }

  add(sequence: number, fingerprint: number, arrivalUs: number): Arrival {
    if (this.received === 0) {
      this.#firstUs = this.#lastUs = this.#lapUs = arrivalUs;
      this.#highestSequence = sequence - 1;
    }
    const arrival = this.#place(sequence, fingerprint, arrivalUs);
    this.#lastUs = arrivalUs;
    if (arrival === 'duplicate') {
      this.duplicates++;
      return arrival;
    }
    if (arrival === 'restart') {
      this.restarts++;
      this.ordinal = this.#epoch = this.highest + 1;
    }
    if (arrival === 'reordered') {
      this.reordered++;
      this.lowest = Math.min(this.lowest, this.ordinal);
    } else {
      this.highest = this.ordinal;
      this.#highestSequence = sequence;
      if (this.highest - this.#lapOrdinal >= this.#history.length / 2) this.#endLap(arrivalUs);
    }
    this.received++;
    this.#remember(this.ordinal, fingerprint);
    return arrival;
  }

  #place(sequence: number, fingerprint: number, arrivalUs: number): Arrival {
    this.ordinal = this.ordinalOf(sequence);
    const step = this.ordinal - this.highest;
    if (step > 0 && step <= MAX_DROPOUT) return 'inOrder';
    const silenceUs = arrivalUs - this.#lastUs;
    if (silenceUs > RESTART_SILENCE_US && this.received > 1) {
      const missable = (silenceUs * (this.highest - this.lowest)) / Math.max(1, this.#lastUs - this.#firstUs);
      const forward = step & 0xffff;
      if (forward > missable / 2 && forward < missable * 2 && forward > MAX_DROPOUT) {
        this.ordinal = this.highest + forward;
        return 'inOrder';
      }
      if (step < -2) return 'restart';
    }
    if (step > 0 || !this.remembers(this.ordinal)) return 'restart';
    if (!this.has(this.ordinal)) return 'reordered';
    return this.#history[this.#slotOf(this.ordinal) + 1] === fingerprint ? 'duplicate' : 'restart';
  }

  #slotOf(ordinal: Ordinal): number {
    return (ordinal << 1) & (this.#history.length - 1);
  }

  #remember(ordinal: Ordinal, fingerprint: number): void {
    const slot = this.#slotOf(ordinal);
    this.#history[slot] = ordinal;
    this.#history[slot + 1] = fingerprint;
  }

  #endLap(arrivalUs: number): void {
    const old = this.#history;
    if (arrivalUs - this.#lapUs < HISTORY_US && old.length < 2 * MOST_HISTORY) {
      this.#history = emptyHistory(old.length);
      for (let slot = 0; slot < old.length; slot += 2) {
        if (old[slot] !== NEVER) this.#remember(old[slot] as number, old[slot + 1] as number);
      }
    } else {
      this.#lapOrdinal = this.highest;
      this.#lapUs = arrivalUs;
    }
  }
}

const NEVER = -(2 ** 31);

function emptyHistory(packets: number): Int32Array {
  return new Int32Array(2 * packets).fill(NEVER);
}
