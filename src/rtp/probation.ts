import { sequenceDelta } from './packet.js';
import type { NumberedPacket } from './sequence-run.js';

export const MAX_SUSPECTS = 1024;
/** Suspects that nothing has confirmed for this long are forgotten. */
const PROBATION_US = 5e6;
/** Suspects take over when no other packet has come for this long, or this many of them have come in a row. */
const TAKEOVER = { new: { us: 150_000, packets: 32 }, old: { us: 500_000, packets: MAX_SUSPECTS } } as const;

export interface Suspect extends NumberedPacket {
  /** A `repeat` is the same as a packet that has arrived. An `old` one may be, and a `new` one cannot be. */
  kind: 'repeat' | 'old' | 'new';
}

/** The packets that fit nowhere in a source's sequence, until later ones show what they are (RFC 3550, A.1). */
export class Probation {
  /** In the order of arrival. */
  suspects: Suspect[] = [];

  add(suspect: Suspect): void {
    if (this.suspects.push(suspect) > MAX_SUSPECTS) this.suspects.shift();
  }

  remove(suspect: Suspect): void {
    this.suspects = this.suspects.filter((other) => other !== suspect);
  }

  /** The sequence has gone on, so repeats were duplicates. */
  expire(nowUs: number): void {
    if (this.suspects.length > 0)
      this.suspects = this.suspects.filter(({ kind, timeUs }) => kind !== 'repeat' && nowUs - timeUs < PROBATION_US);
  }

  hasNeighbour({ sequence }: Suspect): boolean {
    return this.suspects.some((other) => Math.abs(sequenceDelta(sequence, other.sequence)) === 1);
  }

  /** Those whose numbers are near enough to be of one sequence with this one. */
  around({ sequence }: Suspect): Suspect[] {
    return this.suspects.filter((other) => Math.abs(sequenceDelta(sequence, other.sequence)) < MAX_SUSPECTS);
  }

  /** Whether the latest suspect and those around it have replaced a sequence that was last heard at `lastUs`. */
  takesOver(latest: Suspect, lastUs: number): boolean {
    if (!this.hasNeighbour(latest)) return false;
    const { us, packets } = TAKEOVER[this.around(latest).some(({ kind }) => kind === 'new') ? 'new' : 'old'];
    const inARow = this.suspects.length - 1 - this.suspects.findLastIndex(({ timeUs }) => timeUs < lastUs);
    return latest.timeUs - lastUs >= us || inARow >= packets;
  }
}
