import { Queue } from '../collections.js';
import type { Ordinal } from './sequence.js';

/** One source's packets that are waiting, in sequence order. */
export class ReorderQueue<Packet> extends Queue<Packet> {
  readonly #ordinalOf: (packet: Packet) => Ordinal;

  constructor(ordinalOf: (packet: Packet) => Ordinal) {
    super();
    this.#ordinalOf = ordinalOf;
  }

  /** Puts a packet in its place, after any that has the same ordinal. Returns the one that now follows it. */
  add(packet: Packet): Packet | undefined {
    const ordinal = this.#ordinalOf(packet);
    const { last } = this;
    if (last === undefined || this.#ordinalOf(last) <= ordinal) {
      this.push(packet);
      return undefined;
    }
    const index = this.#indexFrom(ordinal + 1);
    this.insert(index, packet);
    return this.at(index + 1);
  }

  /** Puts a packet in the place of the one that has its ordinal, and returns that. Does nothing if there is none. */
  replace(packet: Packet): Packet | undefined {
    const ordinal = this.#ordinalOf(packet);
    const old = this.find(ordinal);
    if (old !== undefined) this.set(this.#indexFrom(ordinal), packet);
    return old;
  }

  find(ordinal: Ordinal): Packet | undefined {
    const found = this.at(this.#indexFrom(ordinal));
    return found !== undefined && this.#ordinalOf(found) === ordinal ? found : undefined;
  }

  #indexFrom(ordinal: Ordinal): number {
    return this.search((other) => this.#ordinalOf(other) >= ordinal);
  }
}
