import { firstIndex } from '../collections.js';
import { timestampDelta } from './packet.js';

const MIN_PACKETS = 256;
/** Half of all sequence numbers. */
const MAX_PACKETS = 32_768;
const MAX_HOLES = 4096;
const NEVER = -(2 ** 31);

/** A late packet's timestamp may be this far outside those around its hole. */
export const TIMESTAMP_SLACK: number = 2 ** 22;

interface Hole {
  first: number;
  last: number;
  /** Of the packets on either side. */
  timestamps: [number, number];
}

/**
 * Which of a source's packets have arrived, by extended sequence number. It keeps the fingerprints of recent packets,
 * and the holes.
 */
export class PacketHistory {
  readonly #spanUs: number;
  /** Pairs of extended sequence number and fingerprint, in a ring that grows until it covers `spanUs`. */
  #ring = emptyRing(MIN_PACKETS);
  #lapSeq: number;
  #lapUs: number | undefined;
  /** In order. They are kept long after the ring has moved on, so that a very late packet still finds its place. */
  readonly #holes: Hole[] = [];

  constructor(firstSeq: number, spanUs: number) {
    this.#lapSeq = firstSeq;
    this.#spanUs = spanUs;
  }

  /** Undefined if the packet has not arrived, or arrived too long ago. */
  fingerprintAt(extendedSeq: number): number | undefined {
    const slot = this.#slotOf(extendedSeq);
    return this.#ring[slot] === (extendedSeq | 0) ? this.#ring[slot + 1] : undefined;
  }

  remember(extendedSeq: number, fingerprint: number, highest: number, timeUs: number): void {
    this.#lapUs ??= timeUs;
    if (highest - this.#lapSeq >= this.#ring.length / 2) this.#endLap(highest, timeUs - this.#lapUs, timeUs);
    if (highest - extendedSeq < this.#ring.length / 2) this.#put(extendedSeq, fingerprint);
  }

  lacks(extendedSeq: number): boolean {
    return (this.#holes[this.#holeFrom(extendedSeq)]?.first ?? Infinity) <= extendedSeq;
  }

  /**
   * Whether this packet is missing and could have had this timestamp. The timestamp is checked because a restarted
   * sender's sequence numbers may also fall into a hole.
   */
  fits(extendedSeq: number, timestamp: number): boolean {
    const hole = this.#holes[this.#holeFrom(extendedSeq)];
    if (!hole || hole.first > extendedSeq) return false;
    const [before, after] = hole.timestamps;
    const distance = Math.abs(timestampDelta(timestamp, before)) + Math.abs(timestampDelta(after, timestamp));
    return distance <= Math.abs(timestampDelta(after, before)) + TIMESTAMP_SLACK;
  }

  addHole(first: number, last: number, ...timestamps: [number, number]): void {
    this.#holes.splice(this.#holeFrom(first), 0, { first, last, timestamps });
    if (this.#holes.length > MAX_HOLES) this.#holes.splice(0, MAX_HOLES / 2);
  }

  fillHole(extendedSeq: number): void {
    const index = this.#holeFrom(extendedSeq);
    const hole = this.#holes[index];
    if (!hole || hole.first > extendedSeq) return;
    const sides = [
      { ...hole, last: extendedSeq - 1 },
      { ...hole, first: extendedSeq + 1 },
    ];
    this.#holes.splice(index, 1, ...sides.filter(({ first, last }) => first <= last));
  }

  #holeFrom(extendedSeq: number): number {
    return firstIndex(this.#holes, ({ last }) => last >= extendedSeq);
  }

  #slotOf(extendedSeq: number): number {
    return (extendedSeq << 1) & (this.#ring.length - 1);
  }

  #put(extendedSeq: number, fingerprint: number): void {
    const slot = this.#slotOf(extendedSeq);
    this.#ring[slot] = extendedSeq;
    this.#ring[slot + 1] = fingerprint;
  }

  #endLap(highest: number, lapUs: number, timeUs: number): void {
    const old = this.#ring;
    if (lapUs < this.#spanUs && old.length < 2 * MAX_PACKETS) {
      this.#ring = emptyRing(old.length);
      for (let slot = 0; slot < old.length; slot += 2) {
        if (old[slot] !== NEVER) this.#put(old[slot] as number, old[slot + 1] as number);
      }
    } else {
      this.#lapSeq = highest;
      this.#lapUs = timeUs;
    }
  }
}

function emptyRing(packets: number): Int32Array {
  return new Int32Array(2 * packets).fill(NEVER);
}
