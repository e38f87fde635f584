import { sequenceDelta, timestampDelta } from '../rtp/packet.js';
import type { Parity } from './ulpfec.js';

const SLOTS = 1024;
/** ULPFEC covers at most 48 packets, and follows them closely. A column's parity may come a whole matrix after it. */
const SLOTS_WITH_BYTES = { ulpfec: 256, matrix: SLOTS } as const;
/** How far back a redundant block's place is looked for. */
const MAX_REDUNDANCY_DISTANCE = 64;
/** A packet that is no media, such as a telephone event, has no place on the media's clock. */
const NO_TIMESTAMP = -1;

/** What repair remembers of one source's latest packets, by sequence number. */
export class RecentPackets {
  readonly session: number;
  readonly ssrc: number;
  readonly payloadTypes = new Set<number>();
  /** It has sent more than retransmissions and parity. */
  hasMedia = false;
  lastUs = 0;
  highest: number | undefined;
  /** Parity that lacks two packets, and waits for one of them. */
  parity: { parity: Parity; arrivalUs: number }[] = [];
  /** How many numbers, up to the highest, the source is known to have used. */
  #span = 0;
  readonly #sequences = new Int32Array(SLOTS).fill(-1);
  readonly #timestamps = new Float64Array(SLOTS);
  readonly #bytes: { sequence: number; bytes: Uint8Array }[] = [];
  readonly #slotsWithBytes: number;

  constructor(session: number, ssrc: number, parity: keyof typeof SLOTS_WITH_BYTES) {
    this.#slotsWithBytes = SLOTS_WITH_BYTES[parity];
    this.session = session;
    this.ssrc = ssrc;
  }

  add(sequence: number, timestamp: number | undefined, isRepair: boolean): void {
    const step = sequenceDelta(sequence, this.highest ?? sequence - 1);
    if (step <= -SLOTS && isRepair) return;
    if (step > 0 || step <= -SLOTS) {
      this.#span = Math.abs(step) < SLOTS ? Math.min(this.#span + step, SLOTS) : 1;
      this.highest = sequence;
    }
    this.#sequences[sequence % SLOTS] = sequence;
    this.#timestamps[sequence % SLOTS] = timestamp ?? NO_TIMESTAMP;
  }

  /** Keeps a packet for parity to work on. */
  keep(sequence: number, bytes: Uint8Array): void {
    this.#bytes[sequence % this.#slotsWithBytes] = { sequence, bytes };
  }

  bytesOf(sequence: number): Uint8Array | undefined {
    const kept = this.#bytes[sequence % this.#slotsWithBytes];
    return kept?.sequence === sequence ? kept.bytes : undefined;
  }

  /** Whether a packet is near enough to the latest to be remembered, or to be one of the next. */
  isNear(sequence: number): boolean {
    return Math.abs(sequenceDelta(sequence, this.highest ?? sequence)) < SLOTS;
  }

  has(sequence: number): boolean {
    return this.#sequences[sequence % SLOTS] === sequence;
  }

  /** Whether a recent packet is missing, though a later one has come. */
  lacks(sequence: number): boolean {
    const age = sequenceDelta(this.highest ?? sequence, sequence);
    return age > 0 && age < this.#span && !this.has(sequence);
  }

  /**
   * The sequence number of the missing packet that had this timestamp, among those before packet `from`. A RED block
   * has no sequence number, so it is matched to a gap by the timestamps of the neighbouring packets.
   */
  placeFor(timestamp: number, from: number): number | undefined {
    let after = this.#timestamps[from % SLOTS] as number;
    let holes: number[] = [];
    for (let distance = 1; distance <= MAX_REDUNDANCY_DISTANCE; distance++) {
      const sequence = (from - distance) & 0xffff;
      const before = this.#timestamps[sequence % SLOTS] as number;
      if (!this.has(sequence)) holes.unshift(sequence);
      else if (before === NO_TIMESTAMP) continue;
      else if (timestampDelta(timestamp, before) < 0) [after, holes] = [before, []];
      else return holeAt(holes, timestampDelta(timestamp, before), timestampDelta(after, before));
    }
    return undefined;
  }
}

/** Several holes in a row are taken to be evenly spaced in time. */
function holeAt(holes: readonly number[], ticks: number, spanTicks: number): number | undefined {
  if (ticks === 0 || holes.length < 2) return ticks === 0 ? undefined : holes[0];
  const position = ((holes.length + 1) * ticks) / spanTicks;
  return Math.abs(position - Math.round(position)) <= 0.01 ? holes[Math.round(position) - 1] : undefined;
}
