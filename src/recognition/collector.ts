import type { SampledPacket } from './sample.js';

/** Shorter payloads are not fragments. Telephone events share a timestamp too, and all of theirs are needed. */
const MIN_FRAGMENT_BYTES = 64;

/**
 * Gathers a sample in which no frame has more than its first few packets and its last. What tells video is where frames
 * begin and end, and one picture may have a thousand packets.
 */
export class SampleCollector {
  readonly packets: SampledPacket[] = [];
  /** Of the payloads that it holds. */
  bytes = 0;
  /** How many packets it has been given. */
  seen = 0;
  readonly #perFrame: number;
  #inFrame = 0;

  constructor(perFrame: number) {
    this.#perFrame = perFrame;
  }

  /** False if the packet has taken the place of the one before it. */
  add(packet: SampledPacket): boolean {
    const last = this.packets.at(-1);
    this.seen++;
    this.#inFrame = last?.timestamp === packet.timestamp ? this.#inFrame + 1 : 1;
    const replaces = last && this.#inFrame > this.#perFrame && last.payload.length >= MIN_FRAGMENT_BYTES;
    if (replaces) this.bytes -= (this.packets.pop() as SampledPacket).payload.length;
    this.packets.push(packet);
    this.bytes += packet.payload.length;
    return !replaces;
  }
}
