import { libc } from './libc.js';
import { ADDRESS_BYTES } from './socket.js';

/** `struct mmsghdr`. */
const HEADER = {
  name: 0,
  nameLength: 8,
  vector: 16,
  vectorLength: 24,
  control: 32,
  controlLength: 40,
  length: 56,
  bytes: 64,
} as const;
/** What each header points to: an `iovec`, an address, and a control message with a `timespec`. */
const EXTRA = { vector: 0, name: 16, control: 48, seconds: 64, nanoseconds: 72, bytes: 80 } as const;
const CONTROL_BYTES = 32;
const DATAGRAM_BYTES = 65_536;
/** A stride that is no power of two keeps the slots from sharing the same few lines of the cache. */
const STRIDE = DATAGRAM_BYTES + 1472;

/** Room for many datagrams, laid out for `recvmmsg` and `sendmmsg`. */
export class Slots {
  readonly count: number;
  readonly bytes: Buffer;
  readonly #address: number;
  readonly #view: DataView;
  /** A stream's packets often have one size, so each slot keeps its last view. */
  readonly #datagrams: Uint8Array[];

  constructor(count: number, hasTimestamps = true) {
    this.count = count;
    ({ address: this.#address, bytes: this.bytes, view: this.#view } = libc().allocate(this.dataAt(count)));
    this.#datagrams = Array.from({ length: count }, () => new Uint8Array(0));
    const put = (at: number, value: number): void => this.#view.setBigUint64(at, BigInt(value), true);
    for (let slot = 0; slot < count; slot++) {
      const [header, extra] = [slot * HEADER.bytes, this.#extraAt(slot)];
      put(header + HEADER.name, this.#address + extra + EXTRA.name);
      put(header + HEADER.nameLength, ADDRESS_BYTES);
      put(header + HEADER.vector, this.#address + extra + EXTRA.vector);
      put(header + HEADER.vectorLength, 1);
      put(header + HEADER.control, hasTimestamps ? this.#address + extra + EXTRA.control : 0);
      put(header + HEADER.controlLength, hasTimestamps ? CONTROL_BYTES : 0);
      put(extra + EXTRA.vector, this.#address + this.dataAt(slot));
      this.setLength(slot, DATAGRAM_BYTES);
    }
  }

  /** The address to hand to the kernel. */
  headerOf(slot: number): number {
    return this.#address + slot * HEADER.bytes;
  }

  /** The offset of the slot's data in `bytes`. */
  dataAt(slot: number): number {
    return this.#extraAt(this.count) + slot * STRIDE;
  }

  nameOf(slot: number): Buffer {
    return this.bytes.subarray(this.#extraAt(slot) + EXTRA.name).subarray(0, ADDRESS_BYTES);
  }

  setLength(slot: number, length: number): void {
    this.#view.setUint32(this.#extraAt(slot) + EXTRA.vector + 8, length, true);
  }

  /** Whether the sender is the one whose address has these words. */
  isFrom(slot: number, words: Int32Array): boolean {
    const at = this.#extraAt(slot) + EXTRA.name;
    for (let i = 0; i < words.length; i++) if (this.#view.getInt32(at + 4 * i, true) !== words[i]) return false;
    return words.length > 0;
  }

  /** The kernel's wall-clock timestamp, in microseconds since `baseSeconds`. */
  arrivalUsOf(slot: number, baseSeconds: number): number {
    const at = this.#extraAt(slot);
    return (
      (this.#view.getUint32(at + EXTRA.seconds, true) - baseSeconds) * 1e6 +
      ((this.#view.getUint32(at + EXTRA.nanoseconds, true) / 1000) | 0)
    );
  }

  /** Returns the slot's datagram, and resets the slot for the next `recvmmsg`. */
  take(slot: number): Uint8Array {
    const header = slot * HEADER.bytes;
    const length = this.#view.getUint32(header + HEADER.length, true);
    this.#view.setUint32(header + HEADER.nameLength, ADDRESS_BYTES, true);
    this.#view.setUint32(header + HEADER.controlLength, CONTROL_BYTES, true);
    if (this.#datagrams[slot]?.length !== length)
      this.#datagrams[slot] = new Uint8Array(this.#view.buffer, this.dataAt(slot), length);
    return this.#datagrams[slot] as Uint8Array;
  }

  #extraAt(slot: number): number {
    return this.count * HEADER.bytes + slot * EXTRA.bytes;
  }
}
