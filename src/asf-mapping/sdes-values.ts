import type { SdesName } from '../rtp/rtcp.js';

export type SdesValue = readonly [name: SdesName, value: Buffer];

/** A source's PRIV items with further prefixes take turns in one place. */
const MAX_VALUES = 24;

/** A source's current SDES. It has one value of each item, and one PRIV for each prefix (RFC 3550, 6.5.8). */
export class SdesValues {
  readonly #values = new Map<string, SdesValue>();

  /** In the order in which they first came. */
  get all(): SdesValue[] {
    return [...this.#values.values()];
  }

  get(name: Exclude<SdesName, 'PRIV'>): Buffer | undefined {
    return this.#values.get(name)?.[1];
  }

  /** Keeps a copy. Returns false if it already had that value. */
  set(name: SdesName, value: Buffer): boolean {
    const key = this.#keyOf(name, value);
    if (this.#values.get(key)?.[1].equals(value)) return false;
    this.#values.set(key, [name, Buffer.from(value)]);
    return true;
  }

  #keyOf(name: SdesName, value: Buffer): string {
    const prefixEnd = 1 + (value[0] ?? 0);
    if (name !== 'PRIV' || prefixEnd > value.length) return name;
    const key = `PRIV ${value.toString('latin1', 1, prefixEnd)}`;
    return this.#values.has(key) || this.#values.size < MAX_VALUES ? key : name;
  }
}
