import { Queue } from '../collections.js';
import { REPAIR } from '../repair/packet.js';
import { ReorderQueue } from '../rtp/reorder-queue.js';
import type { ExtendedSeq } from '../rtp/sequence.js';
import type { MediaPacket } from './packet.js';
import type { SequenceUnwrapper } from './sequence-unwrapper.js';

/**
 * Delivers one source's packets in order. Unless it is told which is the first, the first are delayed as if after a loss,
 * so that the previous source on the track can finish.
 */
export class ReorderBuffer {
  /** The last that it has handed on. */
  delivered: ExtendedSeq = -Infinity;
  readonly #unwrapper: SequenceUnwrapper;
  readonly #deliver: (packet: MediaPacket, afterLoss: boolean) => void;
  readonly #held = new ReorderQueue<MediaPacket>(({ extendedSeq }) => extendedSeq);
  /** Those that the first pass found to come too late. */
  readonly #late = new Queue<MediaPacket>();
  /** The packet that it hands on without waiting. */
  #next: ExtendedSeq;

  constructor(
    unwrapper: SequenceUnwrapper,
    first: ExtendedSeq | undefined,
    latePackets: readonly MediaPacket[],
    deliver: (packet: MediaPacket, afterLoss: boolean) => void,
  ) {
    this.#unwrapper = unwrapper;
    this.#next = first ?? -Infinity;
    this.#deliver = deliver;
    for (const packet of latePackets.toSorted((a, b) => a.extendedSeq - b.extendedSeq)) this.#late.push(packet);
  }

  get isEmpty(): boolean {
    return this.#held.length === 0;
  }

  /** Of the earliest packet that it holds. */
  get oldestOffset(): number {
    let oldest = Infinity;
    for (let i = 0; i < this.#held.length; i++) oldest = Math.min(oldest, (this.#held.at(i) as MediaPacket).offset);
    return oldest;
  }

  push(packet: MediaPacket): void {
    if (packet.extendedSeq <= this.#unwrapper.overdue) return;
    if (this.#held.length === 0 && this.#isNext(packet) && !this.#hasLateUpTo(packet.extendedSeq)) {
      this.#handOn(packet);
      return;
    }
    this.#hold(packet);
    this.#takeLate(packet.extendedSeq);
    this.release();
  }

  /** Hands on all that is no longer waiting for anything. */
  release(overdue: ExtendedSeq = this.#unwrapper.overdue): void {
    this.#takeLate(overdue);
    const held = this.#held;
    while (held.first && (held.first.extendedSeq <= overdue || this.#isNext(held.first)))
      this.#handOn(held.shift() as MediaPacket);
  }

  /** A redundant block may be of a lower quality, so it gives the original time to come. */
  #isNext({ extendedSeq, repair }: MediaPacket): boolean {
    return extendedSeq === this.#next && repair !== REPAIR.redundancy;
  }

  #hasLateUpTo(extendedSeq: ExtendedSeq): boolean {
    return this.#late.length > 0 && (this.#late.first as MediaPacket).extendedSeq <= extendedSeq;
  }

  #takeLate(extendedSeq: ExtendedSeq): void {
    while (this.#hasLateUpTo(extendedSeq)) this.#hold(this.#late.shift() as MediaPacket);
  }

  #hold(packet: MediaPacket): void {
    const held = this.#held;
    if (packet.extendedSeq <= this.delivered) return;
    if (packet.extendedSeq > (held.last?.extendedSeq ?? -Infinity) || !held.find(packet.extendedSeq)) held.add(packet);
    else if (!packet.repair) held.replace(packet);
  }

  #handOn(packet: MediaPacket): void {
    const afterLoss = packet.extendedSeq !== this.delivered + 1;
    this.delivered = packet.extendedSeq;
    this.#next = packet.extendedSeq + 1;
    this.#deliver(packet, afterLoss);
  }
}
