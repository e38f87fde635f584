import { Queue } from '../collections.js';
import { REPAIR } from '../repair/packet.js';
import { MAX_SUSPECTS } from '../rtp/probation.js';
import { type ExtendedSeq, fingerprintOf, HISTORY_US, SequenceTracker } from '../rtp/sequence.js';
import { detached, type MediaPacket } from './packet.js';

/** A place in the data that is being read. */
export interface Position {
  sendTimeMs: number;
  offset: number;
}

/** An original is no longer expected this many packets after its repaired copy. */
const MAX_REPAIR_AGE = 32_768;

const fingerprint = ({ timestamp, payload }: MediaPacket): number =>
  fingerprintOf(timestamp, payload.bytes, payload.start, payload.end);

/** Gives one source's packets their extended sequence numbers, and leaves out duplicates and strays. */
export class SequenceUnwrapper {
  /** Packets up to this one are no longer waited for. */
  overdue: ExtendedSeq = -Infinity;
  /** How many packets each means of repair has made up for, by its flags. */
  readonly repairs = new Map<number, number>();
  readonly #take: (packet: MediaPacket) => void;
  readonly #tracker = new SequenceTracker(HISTORY_US.stored);
  readonly #suspects = new Queue<MediaPacket>();
  readonly #repaired = new Map<ExtendedSeq, Pick<MediaPacket, 'timestamp' | 'repair'>>();
  /** The highest extended sequence number at each of the latest ticks. */
  readonly #marks = new Queue<Position & { extendedSeq: ExtendedSeq }>();

  /** `take` may get an extended sequence number twice. The second is then the better packet. */
  constructor(take: (packet: MediaPacket) => void) {
    this.#take = take;
  }

  /** Whether `tick` has anything left to do. */
  get isWaiting(): boolean {
    return this.overdue < this.#tracker.highest;
  }

  /** Whether a packet with this number would be one of the next, or a missing one. */
  expects(sequence: number): boolean {
    return this.#tracker.expects(sequence);
  }

  /** The extended sequence number that a sequence number would get now. */
  extend(sequence: number): ExtendedSeq {
    return this.#tracker.extend(sequence);
  }

  push(packet: MediaPacket): void {
    const tracker = this.#tracker;
    const { sequence, repair } = packet;
    if (repair ? repair !== REPAIR.duplicatePath && !tracker.expects(sequence) : this.#supersedes(packet)) return;
    const arrival = tracker.add(sequence, packet.timestamp, fingerprint(packet), packet.sendTimeMs * 1000);
    if (arrival === 'duplicate') return;
    if (arrival === 'suspect') {
      this.#suspects.push(detached(packet));
      if (this.#suspects.length > MAX_SUSPECTS) this.#suspects.shift();
      return;
    }
    if (arrival === 'restart' || arrival === 'resumed') this.#placeSuspects();
    this.#place(packet, tracker.extendedSeq);
  }

  end(): void {
    if (this.#tracker.end()) this.#placeSuspects();
  }

  /** Stops waiting for the holes that were there at `cutoff`. */
  tick(now: Position, cutoff: Position): void {
    const marks = this.#marks;
    const extendedSeq = this.#tracker.highest;
    if (extendedSeq > (marks.last?.extendedSeq ?? this.overdue))
      marks.push({ sendTimeMs: now.sendTimeMs, offset: now.offset, extendedSeq });
    while (marks.first && (marks.first.sendTimeMs <= cutoff.sendTimeMs || marks.first.offset <= cutoff.offset))
      this.overdue = marks.shift()?.extendedSeq as ExtendedSeq;
    for (const old of this.#repaired.keys()) {
      if (old > extendedSeq - MAX_REPAIR_AGE) break;
      this.#repaired.delete(old);
    }
  }

  #place(packet: MediaPacket, extendedSeq: ExtendedSeq): void {
    const { timestamp, repair } = packet;
    packet.extendedSeq = extendedSeq;
    if (repair) {
      this.#repaired.set(extendedSeq, { timestamp, repair });
      this.#countRepair(repair, 1);
    }
    this.#take(packet);
  }

  #placeSuspects(): void {
    for (let count = this.#suspects.length; count > 0; count--) {
      const suspect = this.#suspects.shift() as MediaPacket;
      const extendedSeq = this.#tracker.placeOf(suspect.sequence, fingerprint(suspect));
      if (extendedSeq === undefined) this.#suspects.push(suspect);
      else this.#place(suspect, extendedSeq);
    }
  }

  /** An original that arrives after its repaired copy replaces it, and the copy no longer counts as a repair. */
  #supersedes(packet: MediaPacket): boolean {
    if (this.#repaired.size === 0) return false;
    const extendedSeq = this.#tracker.extend(packet.sequence);
    const earlier = this.#repaired.get(extendedSeq);
    if (earlier?.timestamp !== packet.timestamp) return false;
    this.#repaired.delete(extendedSeq);
    this.#countRepair(earlier.repair, -1);
    if (earlier.repair !== REPAIR.duplicatePath) this.#place(packet, extendedSeq);
    return true;
  }

  #countRepair(repair: number, change: number): void {
    this.repairs.set(repair, (this.repairs.get(repair) ?? 0) + change);
  }
}
