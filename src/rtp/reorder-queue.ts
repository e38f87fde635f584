import { Queue } from '../collections.js';
import type { ExtendedSeq } from './sequence.js';

/** One source's packets that are waiting, in sequence order. */
export class ReorderQueue<Packet> extends Queue<Packet> {
  readonly #extendedSeqOf: (packet: Packet) => ExtendedSeq;

  constructor(extendedSeqOf: (packet: Packet) => ExtendedSeq) {
    super();
    this.#extendedSeqOf = extendedSeqOf;
  }

  /**
   * Inserts a packet in order, after any with the same extended sequence number. Returns the packet that follows it.
   */
  add(packet: Packet): Packet | undefined {
    const extendedSeq = this.#extendedSeqOf(packet);
    const { last } = this;
    if (last === undefined || this.#extendedSeqOf(last) <= extendedSeq) {
      this.push(packet);
      return undefined;
    }
    const index = this.#indexFrom(extendedSeq + 1);
    this.insert(index, packet);
    return this.at(index + 1);
  }

  /**
   * Replaces the packet that has the same extended sequence number, and returns the old one. Does nothing if there is
   * none.
   */
  replace(packet: Packet): Packet | undefined {
    const extendedSeq = this.#extendedSeqOf(packet);
    const old = this.find(extendedSeq);
    if (old !== undefined) this.set(this.#indexFrom(extendedSeq), packet);
    return old;
  }

  find(extendedSeq: ExtendedSeq): Packet | undefined {
    const found = this.at(this.#indexFrom(extendedSeq));
    return found !== undefined && this.#extendedSeqOf(found) === extendedSeq ? found : undefined;
  }

  #indexFrom(extendedSeq: ExtendedSeq): number {
    return this.search((other) => this.#extendedSeqOf(other) >= extendedSeq);
  }
}
