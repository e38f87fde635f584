/** Sequence numbers (RFC 3550, A.1): their order, and what they show of loss, reordering, duplicates and restarts. */
import { type Rtp, sequenceDelta, timestampDelta } from './packet.js';
import { PacketHistory } from './packet-history.js';

/** A packet's place in its source's order. It does not wrap, and it goes on rising when the sender restarts. */
export type ExtendedSeq = number;

/**
 * A `suspect` fits nowhere in the sequence. It has no extended sequence number and changes nothing, unless a later packet confirms it as
 * a `restart`, or the sequence has `resumed` from it or past it. `placeOf` then gives the extended sequence numbers of the suspects.
 */
export type Arrival = 'inOrder' | 'reordered' | 'duplicate' | 'suspect' | 'restart' | 'resumed';

/** A larger step forward is a restart, unless enough time has passed for that many packets. */
const MAX_DROPOUT = 3000;
/** A step of up to this many packets is believed at once. */
const MAX_MISORDER = 256;
/** The same for one that fills a hole whatever its timestamp, or comes before the first of a run that is no longer new. */
const MAX_UNCHECKED_MISORDER = 32;
/** Ordinals that are left free between two runs, for late packets of either. */
const RUN_SPACING = 2 * MAX_DROPOUT;
/** Late packets are recognised from this many runs before the present one. */
const MAX_EARLIER_RUNS = 4;
/** After this long a run is no longer new, and a source that has sent nothing counts as silent. */
const SETTLE_US = 2e6;
/** Suspects take over when no other packet has come for this long, or this many of them have. Old packets may repeat. */
const TAKEOVER = { new: { us: 150_000, packets: 32 }, old: { us: 500_000, packets: 1024 } } as const;
/** Suspects that nothing has confirmed for this long are forgotten. */
const PROBATION_US = 5e6;
export const MAX_SUSPECTS = 1024;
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

/** The packets between two restarts. */
class Run {
  lowest: ExtendedSeq;
  highest: ExtendedSeq;
  highestSequence: number;
  highestTimestamp = 0;
  /** How far the timestamp moved at the latest packet, and whether it had moved as far at the one before. */
  stride = 0;
  isSteady = false;
  readonly startUs: number;
  readonly history: PacketHistory;

  constructor(extendedSeq: ExtendedSeq, sequence: number, startUs: number, historyUs: number) {
    this.history = new PacketHistory(extendedSeq, historyUs);
    this.lowest = extendedSeq;
    this.highest = extendedSeq - 1;
    this.highestSequence = sequence - 1;
    this.startUs = startUs;
  }

  extend(sequence: number): ExtendedSeq {
    return this.highest + sequenceDelta(sequence, this.highestSequence);
  }
}

interface Numbered {
  sequence: number;
  timestamp: number;
  fingerprint: number;
  timeUs: number;
}

interface Suspect extends Numbered {
  /** `repeat` is the same as a packet that has arrived, and `old` may be. `new` cannot be. */
  kind: 'repeat' | 'old' | 'new';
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
  #run: Run;
  /** The latest first. */
  #earlierRuns: Run[] = [];
  #suspects: Suspect[] = [];
  #placed: (Numbered & { extendedSeq: ExtendedSeq })[] = [];
  #expected = 0;
  /** Of the latest packet that was neither a duplicate nor a suspect. */
  #lastSequence = 0;
  #lastUs = 0;

  constructor(historyUs: number = HISTORY_US.live) {
    this.#historyUs = historyUs;
    this.#run = new Run(0, 0, 0, historyUs);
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

  /** Whether a packet with this number has arrived since the last restart. */
  has(sequence: number): boolean {
    const extendedSeq = this.extend(sequence);
    return extendedSeq >= this.#run.lowest && extendedSeq <= this.highest && !this.lacks(extendedSeq);
  }

  /** Whether a suspect has turned out to be a duplicate. */
  isDuplicate(sequence: number, fingerprint: number): boolean {
    const isKnown = this.#run.history.fingerprintAt(this.extend(sequence)) === fingerprint;
    return isKnown && !this.#suspects.some((each) => each.sequence === sequence);
  }

  /** Where the latest `restart` or `resumed` has placed a suspect, if it has. It tells only once. */
  placeOf(sequence: number, fingerprint: number): ExtendedSeq | undefined {
    const index = this.#placed.findIndex((each) => each.sequence === sequence && each.fingerprint === fingerprint);
    return index < 0 ? undefined : this.#placed.splice(index, 1)[0]?.extendedSeq;
  }

  /** No more packets will come, so two suspects that follow one another are enough. True if that has placed any. */
  end(): boolean {
    const last = this.#suspects.at(-1);
    if (last?.kind !== 'new' || last.timeUs < this.#lastUs || !this.#hasNeighbour(last)) return false;
    this.#takeOver(last);
    return true;
  }

  add(sequence: number, timestamp: number, fingerprint: number, timeUs: number): Arrival {
    if (this.received === 0) this.#run = new Run(0, sequence, timeUs, this.#historyUs);
    const run = this.#run;
    const step = sequenceDelta(sequence, run.highestSequence);
    const packet = { sequence, timestamp, fingerprint, timeUs };
    const extendedSeq = run.highest + step;
    const isMisnumbered = step > 1 && run.isSteady && timestampDelta(timestamp, run.highestTimestamp) === run.stride;
    if (step > 0 && step <= MAX_MISORDER && !isMisnumbered) {
      const before = run.highestTimestamp;
      this.#accept(run, extendedSeq, packet);
      return this.#suspects.length > 0 && this.#resolveSuspects(extendedSeq - step, before) ? 'resumed' : 'inOrder';
    }
    const known = extendedSeq >= run.lowest ? run.history.fingerprintAt(extendedSeq) : undefined;
    if (known === fingerprint) return this.#repeat(extendedSeq, { ...packet, kind: 'repeat' });
    const fillsHole =
      step > -MAX_UNCHECKED_MISORDER ? this.lacks(extendedSeq) : run.history.fits(extendedSeq, timestamp);
    if (fillsHole || this.#opens(extendedSeq, timeUs)) return this.#accept(run, extendedSeq, packet);
    if (known !== undefined && sequenceDelta(sequence, this.#lastSequence) === 1)
      return this.#replace(extendedSeq, packet);
    const mayBeOld = known === undefined && step < 0 && extendedSeq >= run.lowest && !this.lacks(extendedSeq);
    return this.#addToEarlierRun(packet) ?? this.#suspect({ ...packet, kind: mayBeOld ? 'old' : 'new' });
  }

  #accept(run: Run, extendedSeq: ExtendedSeq, { sequence, timestamp, fingerprint, timeUs }: Numbered): Arrival {
    const isNewest = extendedSeq > this.#run.highest;
    if (extendedSeq > run.highest) {
      if (extendedSeq > run.highest + 1)
        run.history.addHole(run.highest + 1, extendedSeq - 1, run.highestTimestamp, timestamp);
      const isNext = extendedSeq === run.highest + 1;
      this.#expected += extendedSeq - run.highest;
      run.highest = extendedSeq;
      run.highestSequence = sequence;
      const stride = timestampDelta(timestamp, run.highestTimestamp);
      run.isSteady = stride === run.stride && stride > 0 && isNext;
      run.stride = stride;
      run.highestTimestamp = timestamp;
    } else if (extendedSeq < run.lowest) {
      if (extendedSeq < run.lowest - 1) run.history.addHole(extendedSeq + 1, run.lowest - 1, timestamp, timestamp);
      this.#expected += run.lowest - extendedSeq;
      run.lowest = extendedSeq;
    } else {
      run.history.fillHole(extendedSeq);
    }
    run.history.remember(extendedSeq, fingerprint, run.highest, timeUs);
    this.extendedSeq = extendedSeq;
    this.received++;
    this.#lastSequence = sequence;
    this.#lastUs = timeUs;
    if (this.#suspects.length > 0)
      this.#suspects = this.#suspects.filter((each) => each.kind !== 'repeat' && timeUs - each.timeUs < PROBATION_US);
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
    const fitting = this.#suspects.filter(
      (each) =>
        timestampDelta(each.timestamp, timestamp) >= 0 && timestampDelta(run.highestTimestamp, each.timestamp) >= 0,
    );
    this.#placed = [];
    for (const suspect of this.#suspects) {
      const [own, earlier] = [run.extend(suspect.sequence), this.#earlierRuns[0]];
      const misnumbered = fitting.length === extendedSeq - after - 1 ? fitting.indexOf(suspect) : -1;
      const beyondEarlier = earlier ? sequenceDelta(suspect.sequence, earlier.highestSequence) : Infinity;
      if (own > after && this.lacks(own)) this.#place(run, own, suspect);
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

  #place(run: Run, extendedSeq: ExtendedSeq, suspect: Suspect): void {
    this.#suspects = this.#suspects.filter((other) => other !== suspect);
    this.#placed.push({ ...suspect, extendedSeq });
    this.#accept(run, extendedSeq, { ...suspect, timeUs: Math.max(suspect.timeUs, this.#lastUs) });
  }

  /** Whether a packet belongs just before the first of its run. After a silence, a low number is a restart instead. */
  #opens(extendedSeq: ExtendedSeq, timeUs: number): boolean {
    const { lowest, startUs } = this.#run;
    const ageUs = timeUs - startUs;
    if (extendedSeq >= lowest || timeUs - this.#lastUs > SETTLE_US || ageUs > HISTORY_US.stored) return false;
    return lowest - extendedSeq <= (ageUs < SETTLE_US ? MAX_MISORDER : MAX_UNCHECKED_MISORDER);
  }

  /** A stray packet had taken this number ahead of its time, and the sequence has now caught up with it. */
  #replace(extendedSeq: ExtendedSeq, { sequence, fingerprint }: Numbered): Arrival {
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
  #addToEarlierRun(packet: Numbered): Arrival | undefined {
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
    const last = this.#suspects.at(-1);
    const goesOn = last !== undefined && sequenceDelta(packet.sequence, last.sequence) === 1;
    this.duplicates++;
    this.extendedSeq = extendedSeq;
    return goesOn || (extendedSeq - lowest <= 2 && highest - extendedSeq > 8) ? this.#suspect(packet) : 'duplicate';
  }

  #suspect(packet: Suspect): Arrival {
    const suspects = this.#suspects;
    if (suspects.push(packet) > MAX_SUSPECTS) suspects.shift();
    if (!this.#hasNeighbour(packet)) return 'suspect';
    const { us, packets } = TAKEOVER[this.#near(packet).some(({ kind }) => kind === 'new') ? 'new' : 'old'];
    const inARow = suspects.length - suspects.findLastIndex(({ timeUs }) => timeUs < this.#lastUs) - 1;
    if (packet.timeUs - this.#lastUs < us && inARow < packets) return 'suspect';
    const arrival = this.#takeOver(packet);
    this.extendedSeq = this.placeOf(packet.sequence, packet.fingerprint) ?? this.extend(packet.sequence);
    return arrival;
  }

  #hasNeighbour({ sequence }: Suspect): boolean {
    return this.#suspects.some((other) => Math.abs(sequenceDelta(sequence, other.sequence)) === 1);
  }

  #near({ sequence }: Suspect): Suspect[] {
    return this.#suspects.filter((other) => Math.abs(sequenceDelta(sequence, other.sequence)) < MAX_SUSPECTS);
  }

  /** The sequence goes on from the suspects around this one. */
  #takeOver(latest: Suspect): 'restart' | 'resumed' {
    const together = this.#near(latest);
    const first = together[0] as Suspect;
    const step = (first.sequence - this.#run.highestSequence) & 0xffff;
    const isLoss =
      (step > 0 && step <= MAX_DROPOUT) || (first.kind !== 'repeat' && this.#fitsOutage(step, first.timeUs));
    [this.#suspects, this.#placed] = [[], []];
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
    this.#run = new Run(this.highest + RUN_SPACING, sequence, timeUs, this.#historyUs);
  }
}
