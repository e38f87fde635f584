import type { PlayableFile } from '../asf/playable/file.js';
import { FIRST_DATA_AT } from '../asf/playable/packet-writer.js';
import { type Hole, readWithHoles } from '../io/damage.js';
import { type ByteSource, CHUNK_BYTES } from '../io/store.js';
import { copyBytes } from '../io/writer.js';

/** Enough for streams that lie some way apart in the file. */
const MAX_PAGES = 8;

/** What the replay map needs to know of its file. */
export type MappedFile = Pick<PlayableFile, 'source' | 'dataStart' | 'dataEnd' | 'trailing'> & {
  properties: { packetBytes: number };
};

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
  /** Of the pages that have any. */
  readonly #holes = new Map<number, Hole[]>();

  constructor({ source, dataStart, dataEnd = dataStart, properties: { packetBytes } }: MappedFile) {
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

  /** The damage in what `copy` has just copied, if any. */
  holeIn(address: number, length: number): Hole | undefined {
    if (this.#holes.size === 0) return undefined;
    const packet = Math.floor(address / this.#stride);
    const position = this.#start + packet * this.#packetBytes + FIRST_DATA_AT + (address % this.#stride);
    const holes = this.#holes.get(Math.floor(packet / this.#pagePackets));
    return holes?.find(({ start, end }) => start < position + length && end > position);
  }

  async load(address: number): Promise<void> {
    const number = Math.floor(address / this.#stride / this.#pagePackets);
    const pageBytes = this.#pagePackets * this.#packetBytes;
    if (this.#freePlaces.length === 0) this.#dropOldest();
    const place = this.#freePlaces.at(-1) as number;
    const spare = this.#memory.subarray(place, place + pageBytes);
    const length = Math.min(pageBytes, this.#packets * this.#packetBytes - number * pageBytes);
    const { bytes: page, holes } = await readWithHoles(this.#source, this.#start + number * pageBytes, length, spare);
    if (holes.length > 0) this.#holes.set(number, holes);
    if (page.buffer !== spare.buffer) spare.set(page);
    this.#freePlaces.pop();
    this.#pages.set(number, place);
  }

  #dropOldest(): void {
    const [number, place] = this.#pages.entries().next().value as [number, number];
    this.#pages.delete(number);
    this.#holes.delete(number);
    this.#freePlaces.push(place);
  }
}
