import { NO_BYTES } from '../io/cursor.js';
import { Span } from '../io/span.js';
import { copyBytes } from '../io/writer.js';
import type { Datagram } from '../pcap/datagram.js';

const MAX_BACKLOG = { packets: 128, bytes: 128 * 1024 } as const;

interface Slot extends Pick<Datagram, 'timeUs' | 'from' | 'to' | 'isTruncated'> {
  bytes: Buffer;
  length: number;
}

/** Copies of packets whose fate is not known yet. Their memory is used again after `clear`. */
export class Backlog {
  length = 0;
  bytes = 0;
  readonly #slots: Slot[] = [];

  /** More can be added all the same. */
  get isFull(): boolean {
    return this.length >= MAX_BACKLOG.packets || this.bytes >= MAX_BACKLOG.bytes;
  }

  /** Infinity if it is empty. */
  get firstUs(): number {
    return this.length > 0 ? (this.#slots[0] as Slot).timeUs : Infinity;
  }

  add({ from, to, payload, isTruncated }: Datagram, timeUs: number): void {
    const { length } = payload;
    this.#slots[this.length] ??= { timeUs, from, to, isTruncated, bytes: NO_BYTES, length };
    const slot = this.#slots[this.length++] as Slot;
    if (slot.bytes.length < length) slot.bytes = Buffer.allocUnsafe(length);
    copyBytes(payload.bytes, payload.start, payload.end, slot.bytes, 0);
    slot.timeUs = timeUs;
    slot.from = from;
    slot.to = to;
    slot.isTruncated = isTruncated;
    slot.length = length;
    this.bytes += length;
  }

  clear(): void {
    this.length = this.bytes = 0;
  }

  /** Empties it, and gives its packets and their memory to the caller. */
  take(): Datagram[] {
    const slots = this.#slots.splice(0).slice(0, this.length);
    this.clear();
    return slots.map(({ timeUs, from, to, isTruncated, bytes, length }) => {
      return { timeUs, from, to, payload: new Span(bytes, 0, length), isTruncated, isMessage: false };
    });
  }
}
