import { firstIndex } from '../collections.js';
import { timestampDelta } from './packet.js';

const MIN_PACKETS = 256;
/** Half of all sequence numbers. */
const MAX_PACKETS = 32_768;
const MAX_HOLES = 4096;
const NEVER = -(2 ** 31);

/** A late packet's timestamp may be this far outside those around its hole. */
const TIMESTAMP_SLACK = 2 ** 22;

interface Hole {
  first: number;
  last: number;
  /** Of the packets on either side. */
  timestamps: [number, number];
}

/** Which of a source's packets have arrived, by ordinal: the fingerprints of the recent ones, and the holes. */
export class PacketHistory {
  readonly #spanUs: number;
  /** Pairs of ordinal and fingerprint, in a ring that grows until it covers `spanUs`. */
  #ring = emptyRing(MIN_PACKETS);
  #lapOrdinal: number;
  #lapUs: number | undefined;
  /** In order. They are kept long after the ring has moved on, so that a very late packet still finds its place. */
  readonly #holes: Hole[] = [];

  constructor(firstOrdinal: number, spanUs: number) {
    this.#lapOrdinal = firstOrdinal;
    this.#spanUs = spanUs;
  }

  /** Undefined if the packet has not arrived, or arrived too long ago. */
  fingerprintAt(ordinal: number): number | undefined {
    const slot = this.#slotOf(ordinal);
    return this.#ring[slot] === (ordinal | 0) ? this.#ring[slot + 1] : undefined;
  }

  remember(ordinal: number, fingerprint: number, highest: number, timeUs: number): void {
    this.#lapUs ??= timeUs;
    if (highest - this.#lapOrdinal >= this.#ring.length / 2) this.#endLap(highest, timeUs - this.#lapUs, timeUs);
    if (highest - ordinal < this.#ring.length / 2) this.#put(ordinal, fingerprint);
  }

  lacks(ordinal: number): boolean {
    return (this.#holes[this.#holeFrom(ordinal)]?.first ?? Infinity) <= ordinal;
  }

  /** Whether a packet is missing that could have had this timestamp. A sender's new numbers may fall into a hole too. */
  fits(ordinal: number, timestamp: number): boolean {
    const hole = this.#holes[this.#holeFrom(ordinal)];
    if (!hole || hole.first > ordinal) return false;
    const [before, after] = hole.timestamps;
    const distance = Math.abs(timestampDelta(timestamp, before)) + Math.abs(timestampDelta(after, timestamp));
    return distance <= Math.abs(timestampDelta(after, before)) + TIMESTAMP_SLACK;
  }

  addHole(first: number, last: number, ...timestamps: [number, number]): void {
    this.#holes.splice(this.#holeFrom(first), 0, { first, last, timestamps });
    if (this.#holes.length > MAX_HOLES) this.#holes.splice(0, MAX_HOLES / 2);
  }

  fillHole(ordinal: number): void {
    const index = this.#holeFrom(ordinal);
    const hole = this.#holes[index];
    if (!hole || hole.first > ordinal) return;
    const sides = [
      { ...hole, last: ordinal - 1 },
      { ...hole, first: ordinal + 1 },
    ];
    this.#holes.splice(index, 1, ...sides.filter(({ first, last }) => first <= last));
  }

  #holeFrom(ordinal: number): number {
    return firstIndex(this.#holes, ({ last }) => last >= ordinal);
  }

  #slotOf(ordinal: number): number {
    return (ordinal << 1) & (this.#ring.length - 1);
  }

  #put(ordinal: number, fingerprint: number): void {
    const slot = this.#slotOf(ordinal);
    this.#ring[slot] = ordinal;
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
      this.#lapOrdinal = highest;
      this.#lapUs = timeUs;
    }
  }
}

function emptyRing(packets: number): Int32Array {
  return new Int32Array(2 * packets).fill(NEVER);
}
