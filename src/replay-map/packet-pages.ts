import type { PlayableFile } from '../asf/playable/file.js';
import { FIRST_DATA_AT } from '../asf/playable/packet-writer.js';
import { type ByteSource, CHUNK_BYTES } from '../io/store.js';
import { copyBytes } from '../io/writer.js';

/** Enough for streams that lie some way apart in the file. */
const MAX_PAGES = 8;

/** A playable file's frames by address, through a few pages of packets that are kept in memory. */
export class PacketPages {
  /**
   * The fastest target for `copy`. It shares one buffer with the pages, and a copy within a buffer needs no view, so it
   * takes about half as long.
   */
  readonly room: Buffer;
  /** The room, and then the pages. */
  readonly #memory: Buffer;
  readonly #source: ByteSource;
  readonly #start: number;
  readonly #packetBytes: number;
  /** The addresses in a packet. */
  readonly #stride: number;
  readonly #packets: number;
  readonly #pagePackets: number;
  /** Where each page is in the memory, by its number and from the oldest on. */
  readonly #pages = new Map<number, number>();
  readonly #freePlaces: number[];

  constructor({ source, dataStart, dataEnd = dataStart, properties: { packetBytes } }: PlayableFile) {
    this.#source = source;
    this.#start = dataStart;
    this.#packetBytes = packetBytes;
    this.#stride = packetBytes - FIRST_DATA_AT;
    this.#packets = Math.floor((dataEnd - dataStart) / packetBytes);
    this.#pagePackets = Math.ceil(CHUNK_BYTES / packetBytes);
    const pageBytes = this.#pagePackets * packetBytes;
    const length = Math.min(MAX_PAGES, Math.ceil(this.#packets / this.#pagePackets));
    this.#freePlaces = Array.from({ length }, (_, i) => CHUNK_BYTES + i * pageBytes);
    this.#memory = Buffer.allocUnsafeSlow(CHUNK_BYTES + this.#freePlaces.length * pageBytes);
    this.room = this.#memory.subarray(0, CHUNK_BYTES);
  }

  has(address: number, length: number): boolean {
    return address >= 0 && address + length <= this.#packets * this.#stride;
  }

  /** Copies up to the end of one packet and returns the length, or 0 if its page must be loaded first. */
  copy(address: number, length: number, target: Buffer, at: number): number {
    const packet = Math.floor(address / this.#stride);
    const number = Math.floor(packet / this.#pagePackets);
    const place = this.#pages.get(number);
    if (place === undefined) return 0;
    const within = address - packet * this.#stride;
    const start = place + (packet - number * this.#pagePackets) * this.#packetBytes + FIRST_DATA_AT + within;
    const copied = Math.min(length, this.#stride - within);
    if (target === this.room) this.#memory.copyWithin(at, start, start + copied);
    else copyBytes(this.#memory, start, start + copied, target, at);
    return copied;
  }

  async load(address: number): Promise<void> {
    const number = Math.floor(address / this.#stride / this.#pagePackets);
    const pageBytes = this.#pagePackets * this.#packetBytes;
    if (this.#freePlaces.length === 0) this.#dropOldest();
    const place = this.#freePlaces.at(-1) as number;
    const spare = this.#memory.subarray(place, place + pageBytes);
    const page = await this.#source.read(this.#start + number * pageBytes, pageBytes, spare);
    if (page.buffer !== spare.buffer) spare.set(page);
    this.#freePlaces.pop();
    this.#pages.set(number, place);
  }

  #dropOldest(): void {
    const [number, place] = this.#pages.entries().next().value as [number, number];
    this.#pages.delete(number);
    this.#freePlaces.push(place);
  }
}
