import type { PlayableFile } from '../asf/playable/file.js';
import { FIRST_DATA_AT } from '../asf/playable/packet-writer.js';
import { type ByteSource, CHUNK_BYTES } from '../io/store.js';
import { copyBytes } from '../io/writer.js';

/** Enough for streams that lie some way apart in the file. */
const MAX_PAGES = 8;

/** A playable file's frames by address, through a few pages of packets that are kept in memory. */
export class PacketPages {
  readonly #source: ByteSource;
  readonly #start: number;
  readonly #packetBytes: number;
  /** The addresses in a packet. */
  readonly #stride: number;
  readonly #packets: number;
  readonly #pagePackets: number;
  readonly #pages = new Map<number, Buffer>();

  constructor({ source, dataStart, dataEnd = dataStart, properties: { packetBytes } }: PlayableFile) {
    this.#source = source;
    this.#start = dataStart;
    this.#packetBytes = packetBytes;
    this.#stride = packetBytes - FIRST_DATA_AT;
    this.#packets = Math.floor((dataEnd - dataStart) / packetBytes);
    this.#pagePackets = Math.ceil(CHUNK_BYTES / packetBytes);
  }

  has(address: number, length: number): boolean {
    return address >= 0 && address + length <= this.#packets * this.#stride;
  }

  /** Copies up to the end of one packet and returns the length, or 0 if its page must be loaded first. */
  copy(address: number, length: number, target: Buffer, at: number): number {
    const packet = Math.floor(address / this.#stride);
    const number = Math.floor(packet / this.#pagePackets);
    const page = this.#pages.get(number);
    if (!page) return 0;
    const within = address - packet * this.#stride;
    const start = (packet - number * this.#pagePackets) * this.#packetBytes + FIRST_DATA_AT + within;
    const copied = Math.min(length, this.#stride - within);
    copyBytes(page, start, start + copied, target, at);
    return copied;
  }

  async load(address: number): Promise<void> {
    const number = Math.floor(address / this.#stride / this.#pagePackets);
    const pageBytes = this.#pagePackets * this.#packetBytes;
    const [oldest = -1] = this.#pages.size >= MAX_PAGES ? this.#pages.keys() : [];
    const spare = this.#pages.get(oldest);
    this.#pages.delete(oldest);
    this.#pages.set(number, await this.#source.read(this.#start + number * pageBytes, pageBytes, spare));
  }
}
