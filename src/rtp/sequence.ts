/** Sequence numbers (RFC 3550, A.1): their order, and what they show of loss, reordering, duplicates and restarts. */

import { type Rtp, sequenceDelta, timestampDelta } from './packet.js';
import { TIMESTAMP_SLACK } from './packet-history.js';
import { Probation, type Suspect } from './probation.js';
import { type ExtendedSeq, type NumberedPacket, SequenceRun } from './sequence-run.js';

export type { ExtendedSeq };

/**
 * A `suspect` fits nowhere in the sequence, and changes nothing. A later packet may show that the sender made a
 * `restart` there, or that the sequence has `resumed` from it or past it. `placeOf` then tells where each belongs.
 */
export type Arrival = 'inOrder' | 'reordered' | 'duplicate' | 'suspect' | 'restart' | 'resumed';

/** A larger step forward is a restart, unless enough time has passed for that many packets. */
const MAX_DROPOUT = 3000;
/** A step of up to this many packets is believed at once. */
const MAX_MISORDER = 256;
/**
 * The same for a packet that fills a hole with an odd timestamp, or comes before the first of a run that is not new.
 */
const MAX_UNCHECKED_MISORDER = 32;
/** Extended sequence numbers that are left free between two runs, for late packets of either. */
const RUN_SPACING = 2 * MAX_DROPOUT;
/** Late packets are recognised from this many runs before the present one. */
const MAX_EARLIER_RUNS = 4;
/** After this long a run is no longer new, and a source that has sent nothing counts as silent. */
const SETTLE_US = 2e6;
/** How long a receiver recognises duplicates, and how long a reader of files does, which can afford more. */
export const HISTORY_US = { live: 10e6, stored: 120e6 } as const;

/** Cheap evidence that two packets with one sequence number are the same packet. */
export function fingerprintOf(timestamp: number, payload: Uint8Array, start: number, end: number): number {
  const sample = end > start ? (payload[end - 1] as number) | ((payload[(start + end) >> 1] as number) << 8) : 0;
  return timestamp ^ ((end - start) << 16) ^ sample;
}

export function fingerprintOfRtp({ timestamp, bytes, payloadStart, payloadEnd }: Rtp): number {
  return fingerprintOf(timestamp, bytes, payloadStart, payloadEnd);
}

export class SequenceTracker {
  /** Of the packet last given to `add`, unless that was a suspect. */
  extendedSeq: ExtendedSeq = 0;
  /** Distinct packets. */
  received = 0;
  reordered = 0;
  duplicates = 0;
  restarts = 0;
  readonly #historyUs: number;
  #run: SequenceRun;
  /** The latest first. */
  #earlierRuns: SequenceRun[] = [];
  readonly #probation = new Probation();
  #placed: (NumberedPacket & { extendedSeq: ExtendedSeq })[] = [];
  /** The latest packet that had the same sequence number as the one before it. */
  #stillSeq: ExtendedSeq | undefined;
  #expected = 0;
  /** Of the latest packet that was neither a duplicate nor a suspect. */
  #lastSequence = 0;
  #lastUs = 0;

  constructor(historyUs: number = HISTORY_US.live) {
    this.#historyUs = historyUs;
    this.#run = new SequenceRun(0, 0, 0, historyUs);
  }

  get highest(): ExtendedSeq {
    return this.#run.highest;
  }

  get lost(): number {
    return this.#expected - this.received;
  }

  /** The highest sequence number, with the count of wraps since the last restart above it (RFC 3550, 6.4.1). */
  get extendedHighest(): number {
    return this.sequenceOf(this.#run.lowest) + this.highest - this.#run.lowest;
  }

  /** The extended sequence number that a sequence number stands for, unless the sender has restarted. */
  extend(sequence: number): ExtendedSeq {
    return this.#run.extend(sequence);
  }

  sequenceOf(extendedSeq: ExtendedSeq): number {
    return (this.#run.highestSequence + extendedSeq - this.highest) & 0xffff;
  }

  /** Whether a packet is missing between those that have arrived since the last restart. */
  lacks(extendedSeq: ExtendedSeq): boolean {
    return extendedSeq > this.#run.lowest && this.#run.history.lacks(extendedSeq);
  }

  /** Whether a packet with this number would be new, and believed at once. Only such a repair is worth adding. */
  expects(sequence: number): boolean {
    const extendedSeq = this.extend(sequence);
    const { lowest, highest } = this.#run;
    if (extendedSeq > highest) return this.received === 0 || extendedSeq <= highest + MAX_MISORDER;
    return extendedSeq < lowest
      ? this.received === 0 || this.#opens(extendedSeq, this.#lastUs)
      : this.lacks(extendedSeq);
  }

  /** Whether a packet could be this sender's without a restart: one of the next, a late one, or a duplicate. */
  fits(sequence: number, timestamp: number, fingerprint: number): boolean {
    const [run, extendedSeq] = [this.#run, this.extend(sequence)];
    if (this.received === 0 || run.history.fingerprintAt(extendedSeq) === fingerprint) return true;
    if (extendedSeq >= run.lowest && extendedSeq <= run.highest) return run.history.fits(extendedSeq, timestamp);
    const step = extendedSeq > run.highest ? extendedSeq - run.highest : run.lowest - extendedSeq;
    return step <= MAX_MISORDER && Math.abs(timestampDelta(timestamp, run.highestTimestamp)) <= TIMESTAMP_SLACK;
  }

  /** Whether a packet with this number has arrived since the last restart. */
  has(sequence: number): boolean {
    const extendedSeq = this.extend(sequence);
    return extendedSeq >= this.#run.lowest && extendedSeq <= this.highest && !this.lacks(extendedSeq);
  }

  /** Whether a suspect has turned out to be a duplicate. */
  isDuplicate(sequence: number, fingerprint: number): boolean {
    const isKnown = this.#run.history.fingerprintAt(this.extend(sequence)) === fingerprint;
    return isKnown && !this.#probation.suspects.some((each) => each.sequence === sequence);
  }

  /** Where the latest `restart` or `resumed` has placed a suspect, if it has. It tells only once. */
  placeOf(sequence: number, fingerprint: number): ExtendedSeq | undefined {
    const index = this.#placed.findIndex((each) => each.sequence === sequence && each.fingerprint === fingerprint);
    return index < 0 ? undefined : this.#placed.splice(index, 1)[0]?.extendedSeq;
  }

  /** No more packets will come, so two suspects that follow one another are enough. True if that has placed any. */
  end(): boolean {
    const last = this.#probation.suspects.at(-1);
    if (last?.kind !== 'new' || last.timeUs < this.#lastUs || !this.#probation.hasNeighbour(last)) return false;
    this.#takeOver(last);
    return true;
  }

  add(sequence: number, timestamp: number, fingerprint: number, timeUs: number): Arrival {
    if (this.received === 0) this.#run = new SequenceRun(0, sequence, timeUs, this.#historyUs);
    const run = this.#run;
    const step = sequenceDelta(sequence, run.highestSequence);
    const packet = { sequence, timestamp, fingerprint, timeUs };
    const extendedSeq = run.highest + step;
    const isMisnumbered = step > 1 && run.isNextTimestamp(timestamp);
    if (step > 0 && step <= MAX_MISORDER && !isMisnumbered) {
      const before = run.highestTimestamp;
      this.#accept(run, extendedSeq, packet);
      return this.#probation.suspects.length > 0 && this.#resolveSuspects(extendedSeq - step, before)
        ? 'resumed'
        : 'inOrder';
    }
    const known = extendedSeq >= run.lowest ? run.history.fingerprintAt(extendedSeq) : undefined;
    if (known === fingerprint) return this.#repeat(extendedSeq, { ...packet, kind: 'repeat' });
    if (step === 0 && timestampDelta(timestamp, run.highestTimestamp) > 0 && this.#standsStill(packet))
      return 'resumed';
    const fillsHole =
      step > -MAX_UNCHECKED_MISORDER ? this.lacks(extendedSeq) : run.history.fits(extendedSeq, timestamp);
    if (fillsHole || this.#opens(extendedSeq, timeUs)) return this.#accept(run, extendedSeq, packet);
    if (known !== undefined && sequenceDelta(sequence, this.#lastSequence) === 1)
      return this.#replace(extendedSeq, packet);
    const mayBeOld = known === undefined && step < 0 && extendedSeq >= run.lowest && !this.lacks(extendedSeq);
    return this.#addToEarlierRun(packet) ?? this.#suspect({ ...packet, kind: mayBeOld ? 'old' : 'new' });
  }

  #accept(run: SequenceRun, extendedSeq: ExtendedSeq, packet: NumberedPacket): Arrival {
    const isNewest = extendedSeq > this.#run.highest;
    this.#expected += run.add(extendedSeq, packet);
    this.extendedSeq = extendedSeq;
    this.received++;
    this.#lastSequence = packet.sequence;
    this.#lastUs = packet.timeUs;
    this.#probation.expire(packet.timeUs);
    if (isNewest) return 'inOrder';
    this.reordered++;
    return 'reordered';
  }

  /**
   * The sequence has gone on, from the packet `after` with this timestamp, so the suspects are no restart. One that it
   * has passed over had only overtaken the others. Those whose timestamps fill the hole that it has left had wrong
   * numbers. One that goes on from an earlier run is a late packet of that.
   */
  #resolveSuspects(after: ExtendedSeq, timestamp: number): boolean {
    const [run, extendedSeq, lastSequence] = [this.#run, this.extendedSeq, this.#lastSequence];
    const fitting = this.#probation.suspects.filter((each) => {
      const ticksAhead = timestampDelta(each.timestamp, run.highestTimestamp);
      // One of the newest frame whose number is nearby has only overtaken the others.
      const isNearby = Math.abs(sequenceDelta(each.sequence, run.highestSequence)) < MAX_UNCHECKED_MISORDER;
      return timestampDelta(each.timestamp, timestamp) >= 0 && (isNearby ? ticksAhead < 0 : ticksAhead <= 0);
    });
    this.#placed = [];
    for (const suspect of this.#probation.suspects) {
      const [own, earlier] = [run.extend(suspect.sequence), this.#earlierRuns[0]];
      const misnumbered = fitting.length === extendedSeq - after - 1 ? fitting.indexOf(suspect) : -1;
      const beyondEarlier = earlier ? sequenceDelta(suspect.sequence, earlier.highestSequence) : Infinity;
      if (own > after && this.lacks(own)) this.#place(run, own, suspect);
      else if (own <= extendedSeq && run.history.fingerprintAt(own) === suspect.fingerprint) this.#dismiss(suspect);
      else if (misnumbered >= 0 && this.lacks(after + 1 + misnumbered))
        this.#place(run, after + 1 + misnumbered, suspect);
      else if (
        earlier &&
        (beyondEarlier > 0
          ? beyondEarlier <= MAX_MISORDER
          : earlier.history.fits(earlier.highest + beyondEarlier, suspect.timestamp))
      )
        this.#place(earlier, earlier.highest + beyondEarlier, suspect);
    }
    this.extendedSeq = extendedSeq;
    this.#lastSequence = lastSequence;
    return this.#placed.length > 0;
  }

  #dismiss(duplicate: Suspect): void {
    this.#probation.remove(duplicate);
    this.duplicates++;
  }

  #place(run: SequenceRun, extendedSeq: ExtendedSeq, suspect: Suspect): void {
    this.#probation.remove(suspect);
    this.#placed.push({ ...suspect, extendedSeq });
    this.#accept(run, extendedSeq, { ...suspect, timeUs: Math.max(suspect.timeUs, this.#lastUs) });
  }

  /** Some senders give every packet the same number. From the second such packet on, their order is that of arrival. */
  #standsStill(packet: NumberedPacket): boolean {
    const run = this.#run;
    const first = this.#probation.suspects.at(-1);
    const hasStopped =
      first?.sequence === packet.sequence && first.timeUs >= this.#lastUs && first.timestamp !== packet.timestamp;
    if (!hasStopped && this.#stillSeq !== run.highest) return false;
    this.#placed = [];
    if (hasStopped) this.#place(run, run.highest + 1, first);
    this.#accept(run, run.highest + 1, packet);
    this.#stillSeq = run.highest;
    return true;
  }

  /** Whether a packet belongs just before the first of its run. After a silence, a low number is a restart instead. */
  #opens(extendedSeq: ExtendedSeq, timeUs: number): boolean {
    const { lowest, startUs } = this.#run;
    const ageUs = timeUs - startUs;
    if (extendedSeq >= lowest || timeUs - this.#lastUs > SETTLE_US || ageUs > HISTORY_US.stored) return false;
    return lowest - extendedSeq <= (ageUs < SETTLE_US ? MAX_MISORDER : MAX_UNCHECKED_MISORDER);
  }

  /** A stray packet had taken this number ahead of its time, and the sequence has now caught up with it. */
  #replace(extendedSeq: ExtendedSeq, { sequence, fingerprint }: NumberedPacket): Arrival {
    this.#run.history.remember(extendedSeq, fingerprint, this.highest, this.#lastUs);
    this.extendedSeq = extendedSeq;
    this.#lastSequence = sequence;
    return 'reordered';
  }

  /** Whether about this many packets would have come in the silence that has just ended. */
  #fitsOutage(step: number, timeUs: number): boolean {
    const { lowest, highest, startUs } = this.#run;
    const silenceUs = timeUs - this.#lastUs;
    const missable = (silenceUs * (highest - lowest)) / Math.max(1, this.#lastUs - startUs);
    return silenceUs > SETTLE_US && step > missable / 2 && step < missable * 2;
  }

  /** Undefined unless the packet is a late one from before a restart. */
  #addToEarlierRun(packet: NumberedPacket): Arrival | undefined {
    const { sequence, timestamp, fingerprint } = packet;
    for (const run of this.#earlierRuns) {
      const extendedSeq = run.extend(sequence);
      if (run.history.fits(extendedSeq, timestamp)) return this.#accept(run, extendedSeq, packet);
      if (run.history.fingerprintAt(extendedSeq) === fingerprint) {
        this.extendedSeq = extendedSeq;
        this.duplicates++;
        return 'duplicate';
      }
    }
    return undefined;
  }

  /** A sender that plays its file again repeats its packets exactly, from the first one on. */
  #repeat(extendedSeq: ExtendedSeq, packet: Suspect): Arrival {
    const { lowest, highest } = this.#run;
    const last = this.#probation.suspects.at(-1);
    const goesOn = last !== undefined && sequenceDelta(packet.sequence, last.sequence) === 1;
    this.duplicates++;
    this.extendedSeq = extendedSeq;
    return goesOn || (extendedSeq - lowest <= 2 && highest - extendedSeq > 8) ? this.#suspect(packet) : 'duplicate';
  }

  #suspect(packet: Suspect): Arrival {
    this.#probation.add(packet);
    if (!this.#probation.takesOver(packet, this.#lastUs)) return 'suspect';
    const arrival = this.#takeOver(packet);
    this.extendedSeq = this.placeOf(packet.sequence, packet.fingerprint) ?? this.extend(packet.sequence);
    return arrival;
  }

  /** The sequence goes on from the suspects around this one. */
  #takeOver(latest: Suspect): 'restart' | 'resumed' {
    const together = this.#probation.around(latest);
    const first = together[0] as Suspect;
    const step = (first.sequence - this.#run.highestSequence) & 0xffff;
    const isLoss =
      (step > 0 && step <= MAX_DROPOUT) || (first.kind !== 'repeat' && this.#fitsOutage(step, first.timeUs));
    this.#probation.suspects = [];
    this.#placed = [];
    if (!isLoss) this.#restart(first);
    for (const suspect of together) {
      const extendedSeq = suspect === first && isLoss ? this.highest + step : this.extend(suspect.sequence);
      if (suspect.kind === 'repeat') this.duplicates--;
      if (this.#run.history.fingerprintAt(extendedSeq) === undefined) this.#place(this.#run, extendedSeq, suspect);
      else this.duplicates++;
    }
    return isLoss ? 'resumed' : 'restart';
  }

  /** If only one packet came before, that one was the odd one, and the sender has not restarted. */
  #restart({ sequence, timeUs }: Suspect): void {
    if (this.received > 1) this.restarts++;
    this.#earlierRuns = [this.#run, ...this.#earlierRuns].slice(0, MAX_EARLIER_RUNS);
    this.#run = new SequenceRun(this.highest + RUN_SPACING, sequence, timeUs, this.#historyUs);
  }
}
