import { Queue } from '../collections.js';
import type { ExtendedSeq } from './sequence.js';

/** One source's packets that are waiting, in sequence order. */
export class ReorderQueue<Packet> extends Queue<Packet> {
  readonly #extend: (packet: Packet) => ExtendedSeq;

  constructor(extend: (packet: Packet) => ExtendedSeq) {
    super();
    this.#extend = extend;
  }

  /** Puts a packet in its place, after any that has the same extended sequence number. Returns the one that now follows it. */
  add(packet: Packet): Packet | undefined {
    const extendedSeq = this.#extend(packet);
    const { last } = this;
    if (last === undefined || this.#extend(last) <= extendedSeq) {
      this.push(packet);
      return undefined;
    }
    const index = this.#indexFrom(extendedSeq + 1);
    this.insert(index, packet);
    return this.at(index + 1);
  }

  /** Puts a packet in the place of the one that has its extended sequence number, and returns that. Does nothing if there is none. */
  replace(packet: Packet): Packet | undefined {
    const extendedSeq = this.#extend(packet);
    const old = this.find(extendedSeq);
    if (old !== undefined) this.set(this.#indexFrom(extendedSeq), packet);
    return old;
  }

  find(extendedSeq: ExtendedSeq): Packet | undefined {
    const found = this.at(this.#indexFrom(extendedSeq));
    return found !== undefined && this.#extend(found) === extendedSeq ? found : undefined;
  }

  #indexFrom(extendedSeq: ExtendedSeq): number {
    return this.search((other) => this.#extend(other) >= extendedSeq);
  }
}
