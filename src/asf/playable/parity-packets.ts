/** N+1 parity that another writer has put among its data packets (ASF 01.20.05, 5.2.1). We never write it. */
import { isError } from '../../errors.js';
import { Cursor } from '../../io/cursor.js';
import { xorInto } from '../../io/xor.js';
import { CORRECTION_TYPE, correctionOf, type ErrorCorrection, PACKET_BIT, readPacket } from './packet-reader.js';

/** A packet's Number has 4 bits, but the specification lets a writer leave it at 1. */
const MAX_CYCLE_PACKETS = 64;

export interface ParityCounts {
  /** Packets that were unreadable or missing, and have been rebuilt. */
  rebuiltPackets: number;
  /** Cycles that do not match their parity, and in which no one packet can be blamed. */
  damagedCycles: number;
}

/** Passes packets on, with those rebuilt that their cycle's parity packet can give back. */
export async function* withParity(packets: AsyncIterable<Buffer>, counts: ParityCounts): AsyncGenerator<Buffer> {
  const held: Buffer[] = [];
  for await (const packet of packets) {
    const correction = correctionOf(packet);
    if (correction?.type === CORRECTION_TYPE.parity) {
      mendCycle(held, packet, correction, counts);
      yield* held.splice(0);
      yield packet;
    } else if (held.push(packet) > MAX_CYCLE_PACKETS) {
      yield held.shift() as Buffer;
    }
  }
  yield* held;
}

function mendCycle(held: Buffer[], parity: Buffer, own: ErrorCorrection, counts: ParityCounts): void {
  const residue = Buffer.from(parity);
  const members: { index: number; number: number }[] = [];
  let unreadable: number | undefined;
  for (const [index, packet] of [...held.entries()].reverse()) {
    const correction = correctionOf(packet);
    if (!isReadable(packet)) {
      unreadable ??= index;
    } else if (correction?.type === CORRECTION_TYPE.data && correction.cycle === own.cycle) {
      xorInto(residue.subarray(own.bytes), packet.subarray(own.bytes));
      members.unshift({ index, number: correction.number });
    } else {
      break;
    }
  }
  if (residue.subarray(own.bytes).every((byte) => byte === 0)) return;

  // A packet that is not in the file at all shows as a jump in the Numbers, which run up to the parity's own.
  const missingAt = members.find(({ number }, i) => number !== i + 1)?.index ?? held.length;
  const index = unreadable ?? (members.length === own.number - 2 ? missingAt : undefined);
  const number = own.number > 1 ? 1 + members.filter((member) => member.index < (index ?? 0)).length : own.number;
  residue[0] = (parity[0] as number) & ~PACKET_BIT.opaque;
  residue[1] = (number << 4) | CORRECTION_TYPE.data;
  if (index !== undefined && isReadable(residue)) {
    held.splice(index, unreadable === undefined ? 0 : 1, residue);
    counts.rebuiltPackets++;
  } else if (members.length > 0) {
    counts.damagedCycles++;
  }
}

function isReadable(packet: Buffer): boolean {
  try {
    return readPacket(new Cursor(packet)) !== undefined;
  } catch (error) {
    if (!isError(error, 'DAMAGED')) throw error;
    return false;
  }
}
