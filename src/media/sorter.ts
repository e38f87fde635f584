import { Queue } from '../collections.js';
import { fingerprintOfStored, type StoredRtp } from '../recording/packet-reader.js';
import { type Ordinal, SequenceTracker } from '../rtp/sequence.js';
import type { SourceHistory } from './history.js';
import type { Cutoff, Lane } from './lanes.js';

/** Puts one source's packets in sequence order, without duplicates, and hands each to the lane of its stream. */
export class Sorter {
  readonly history: SourceHistory;
  readonly lanes: readonly Lane[];
  readonly #sequence = new SequenceTracker();
  /** Packets behind a hole. */
  readonly #held = new Queue<{ packet: StoredRtp; lane: Lane | undefined; ordinal: Ordinal }>();
  #next: Ordinal;

  constructor(history: SourceHistory, lanes: readonly Lane[]) {
    this.history = history;
    this.lanes = lanes;
    this.#next = history.sequence.lowest;
  }

  /** Of the earliest packet that it or its lanes hold. */
  get oldestOffset(): number {
    let oldest = Infinity;
    for (const { packet } of this.#held) oldest = Math.min(oldest, packet.object.offset);
    for (const lane of this.lanes) oldest = Math.min(oldest, lane.oldestOffset);
    return oldest;
  }

  /** A packet with no lane, such as a telephone event, still fills its place in the sequence. */
  push(packet: StoredRtp, lane: Lane | undefined): void {
    const arrival = this.#sequence.add(packet.sequence, fingerprintOfStored(packet), packet.object.sendTimeMs * 1000);
    const { ordinal } = this.#sequence;
    const held = this.#held;
    if (arrival === 'duplicate' || ordinal < this.#next) return;
    if (ordinal > this.#next) {
      held.insert(
        held.search((other) => other.ordinal > ordinal),
        { packet, lane, ordinal },
      );
      return;
    }
    this.#deliver(packet, lane, ordinal);
    if (held.length > 0) this.#release({ sendTimeMs: 0, offset: 0 });
  }

  /** Gives up on the holes that have been waited for long enough. */
  expire(cutoff: Cutoff): void {
    this.#release(cutoff);
    // A lane that is behind a hole is not idle, so only its bytes can be too old.
    for (const lane of this.lanes) lane.expire(this.#held.length > 0 ? { ...cutoff, sendTimeMs: 0 } : cutoff);
  }

  end(): void {
    this.#release({ sendTimeMs: Infinity, offset: Infinity });
    for (const lane of this.lanes) lane.end();
  }

  #release(cutoff: Cutoff): void {
    for (let first = this.#held.first; first; first = this.#held.first) {
      const { packet, lane, ordinal } = first;
      if (
        ordinal > this.#next &&
        packet.object.sendTimeMs >= cutoff.sendTimeMs &&
        packet.object.offset >= cutoff.offset
      )
        return;
      this.#held.shift();
      this.#deliver(packet, lane, ordinal);
    }
  }

  #deliver(packet: StoredRtp, lane: Lane | undefined, ordinal: Ordinal): void {
    if (ordinal > this.#next) for (const each of this.lanes) each.afterLoss = true;
    this.#next = ordinal + 1;
    if (packet.object.dataEnd > packet.object.dataStart) lane?.push(packet);
  }
}
