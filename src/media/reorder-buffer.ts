import { Queue } from '../collections.js';
import { REPAIR } from '../repair/packet.js';
import { ReorderQueue } from '../rtp/reorder-queue.js';
import type { Ordinal } from '../rtp/sequence.js';
import type { MediaPacket } from './packet.js';
import type { Sequencer } from './sequencer.js';

/**
 * Hands on one source's packets in sequence order. Its first packets wait as those behind a hole do, so that the
 * source that it follows has ended by then.
 */
export class ReorderBuffer {
  /** The last that it has handed on. */
  delivered: Ordinal = -Infinity;
  readonly #sequencer: Sequencer;
  readonly #deliver: (packet: MediaPacket, afterLoss: boolean) => void;
  readonly #held = new ReorderQueue<MediaPacket>(({ ordinal }) => ordinal);
  /** Those that the first pass found to come too late. */
  readonly #late = new Queue<MediaPacket>();

  constructor(
    sequencer: Sequencer,
    latePackets: readonly MediaPacket[],
    deliver: (packet: MediaPacket, afterLoss: boolean) => void,
  ) {
    this.#sequencer = sequencer;
    this.#deliver = deliver;
    for (const packet of latePackets.toSorted((a, b) => a.ordinal - b.ordinal)) this.#late.push(packet);
  }

  get isEmpty(): boolean {
    return this.#held.length === 0;
  }

  /** Of the earliest packet that it holds. */
  get oldestOffset(): number {
    let oldest = Infinity;
    for (const { offset } of this.#held) oldest = Math.min(oldest, offset);
    return oldest;
  }

  push(packet: MediaPacket): void {
    if (packet.ordinal <= this.#sequencer.overdue) return;
    if (this.#held.length === 0 && this.#isNext(packet) && !this.#hasLateUpTo(packet.ordinal)) {
      this.#handOn(packet);
      return;
    }
    this.#hold(packet);
    this.#takeLate(packet.ordinal);
    this.release();
  }

  /** Hands on all that is no longer waiting for anything. */
  release(overdue: Ordinal = this.#sequencer.overdue): void {
    this.#takeLate(overdue);
    const held = this.#held;
    while (held.first && (held.first.ordinal <= overdue || this.#isNext(held.first)))
      this.#handOn(held.shift() as MediaPacket);
  }

  /** A redundant block may be of a lower quality, so it gives the original time to come. */
  #isNext({ ordinal, repair }: MediaPacket): boolean {
    return ordinal === this.delivered + 1 && repair !== REPAIR.redundancy;
  }

  #hasLateUpTo(ordinal: Ordinal): boolean {
    return this.#late.length > 0 && (this.#late.first as MediaPacket).ordinal <= ordinal;
  }

  #takeLate(ordinal: Ordinal): void {
    while (this.#hasLateUpTo(ordinal)) this.#hold(this.#late.shift() as MediaPacket);
  }

  #hold(packet: MediaPacket): void {
    const held = this.#held;
    if (packet.ordinal <= this.delivered) return;
    if (packet.ordinal > (held.last?.ordinal ?? -Infinity) || !held.find(packet.ordinal)) held.add(packet);
    else if (!packet.repair) held.replace(packet);
  }

  #handOn(packet: MediaPacket): void {
    const afterLoss = packet.ordinal !== this.delivered + 1;
    this.delivered = packet.ordinal;
    this.#deliver(packet, afterLoss);
  }
}
