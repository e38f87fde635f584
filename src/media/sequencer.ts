import { Queue } from '../collections.js';
import { REPAIR } from '../repair/packet.js';
import { fingerprintOf, HISTORY_US, MAX_SUSPECTS, type Ordinal, SequenceTracker } from '../rtp/sequence.js';
import { detached, type MediaPacket } from './packet.js';

/** A place in the data that is being read. */
export interface Position {
  sendTimeMs: number;
  offset: number;
}

/** An original is no longer expected this many packets after what stood in for it. */
const MAX_REPAIR_AGE = 32_768;

const fingerprint = ({ timestamp, payload }: MediaPacket): number =>
  fingerprintOf(timestamp, payload.bytes, payload.start, payload.end);

/** Gives one source's packets their ordinals, and leaves out duplicates and strays. */
export class Sequencer {
  /** Packets up to this one are no longer waited for. */
  overdue: Ordinal = -Infinity;
  /** How many packets each means of repair has made up for, by its flags. */
  readonly repairs = new Map<number, number>();
  readonly #take: (packet: MediaPacket) => void;
  readonly #tracker = new SequenceTracker(HISTORY_US.stored);
  readonly #suspects = new Queue<MediaPacket>();
  readonly #repaired = new Map<Ordinal, Pick<MediaPacket, 'timestamp' | 'repair'>>();
  /** The highest ordinal at each of the latest ticks. */
  readonly #marks = new Queue<Position & { ordinal: Ordinal }>();

  /** `take` may get an ordinal twice. The second is then the better packet. */
  constructor(take: (packet: MediaPacket) => void) {
    this.#take = take;
  }

  /** Whether `tick` has anything left to do. */
  get isWaiting(): boolean {
    return this.overdue < this.#tracker.highest;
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
    this.#place(packet, tracker.ordinal);
  }

  end(): void {
    if (this.#tracker.end()) this.#placeSuspects();
  }

  /** Stops waiting for the holes that were there at `cutoff`. */
  tick(now: Position, cutoff: Position): void {
    const marks = this.#marks;
    const ordinal = this.#tracker.highest;
    if (ordinal > (marks.last?.ordinal ?? this.overdue)) marks.push({ ...now, ordinal });
    while (marks.first && (marks.first.sendTimeMs <= cutoff.sendTimeMs || marks.first.offset <= cutoff.offset))
      this.overdue = marks.shift()?.ordinal as Ordinal;
    for (const old of this.#repaired.keys()) {
      if (old > ordinal - MAX_REPAIR_AGE) break;
      this.#repaired.delete(old);
    }
  }

  #place(packet: MediaPacket, ordinal: Ordinal): void {
    const { timestamp, repair } = packet;
    packet.ordinal = ordinal;
    if (repair) {
      this.#repaired.set(ordinal, { timestamp, repair });
      this.#countRepair(repair, 1);
    }
    this.#take(packet);
  }

  #placeSuspects(): void {
    for (let count = this.#suspects.length; count > 0; count--) {
      const suspect = this.#suspects.shift() as MediaPacket;
      const ordinal = this.#tracker.placeOf(suspect.sequence, fingerprint(suspect));
      if (ordinal === undefined) this.#suspects.push(suspect);
      else this.#place(suspect, ordinal);
    }
  }

  /** An original has come after its repair, which was therefore none. It takes the repair's place, as in structure mode. */
  #supersedes(packet: MediaPacket): boolean {
    if (this.#repaired.size === 0) return false;
    const ordinal = this.#tracker.ordinalOf(packet.sequence);
    const earlier = this.#repaired.get(ordinal);
    if (earlier?.timestamp !== packet.timestamp) return false;
    this.#repaired.delete(ordinal);
    this.#countRepair(earlier.repair, -1);
    if (earlier.repair !== REPAIR.duplicatePath) this.#place(packet, ordinal);
    return true;
  }

  #countRepair(repair: number, change: number): void {
    this.repairs.set(repair, (this.repairs.get(repair) ?? 0) + change);
  }
}
