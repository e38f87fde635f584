import { sequenceDelta, timestampDelta } from './packet.js';
import { PacketHistory } from './packet-history.js';

/** A packet's place in its source's order. It does not wrap, and it goes on rising when the sender restarts. */
export type ExtendedSeq = number;

/** What sequence tracking needs of a packet. */
export interface NumberedPacket {
  sequence: number;
  timestamp: number;
  fingerprint: number;
  timeUs: number;
}

/** A source's packets between two restarts. */
export class SequenceRun {
  lowest: ExtendedSeq;
  highest: ExtendedSeq;
  highestSequence: number;
  highestTimestamp = 0;
  readonly startUs: number;
  readonly history: PacketHistory;
  /** How far the timestamp moved at the latest packet, and whether it had moved as far at the one before. */
  #stride = 0;
  #isSteady = false;

  constructor(lowest: ExtendedSeq, sequence: number, startUs: number, historyUs: number) {
    this.history = new PacketHistory(lowest, historyUs);
    this.lowest = lowest;
    this.highest = lowest - 1;
    this.highestSequence = sequence - 1;
    this.startUs = startUs;
  }

  extend(sequence: number): ExtendedSeq {
    return this.highest + sequenceDelta(sequence, this.highestSequence);
  }

  /** Whether the timestamps move evenly, and this one is that of the next packet. */
  isNextTimestamp(timestamp: number): boolean {
    return this.#isSteady && timestampDelta(timestamp, this.highestTimestamp) === this.#stride;
  }

  /** Returns by how many packets the run has grown, those that are missing included. */
  add(extendedSeq: ExtendedSeq, { sequence, timestamp, fingerprint, timeUs }: NumberedPacket): number {
    const { lowest, highest, history } = this;
    if (extendedSeq > highest) {
      if (extendedSeq > highest + 1) history.addHole(highest + 1, extendedSeq - 1, this.highestTimestamp, timestamp);
      const stride = timestampDelta(timestamp, this.highestTimestamp);
      this.#isSteady = stride === this.#stride && stride > 0 && extendedSeq === highest + 1;
      this.#stride = stride;
      this.highest = extendedSeq;
      this.highestSequence = sequence;
      this.highestTimestamp = timestamp;
    } else if (extendedSeq < lowest) {
      if (extendedSeq < lowest - 1) history.addHole(extendedSeq + 1, lowest - 1, timestamp, timestamp);
      this.lowest = extendedSeq;
    } else {
      history.fillHole(extendedSeq);
    }
    history.remember(extendedSeq, fingerprint, this.highest, timeUs);
    return this.highest - highest + lowest - this.lowest;
  }
}
