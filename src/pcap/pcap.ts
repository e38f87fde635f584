/** The classic pcap format, in either byte order, with micro- or nanoseconds. */
import { Span } from '../io/span.js';
import { Writer } from '../io/writer.js';
import type { RecordReader } from './datagram.js';
import { type FrameDecoder, LINK } from './layers.js';

const MAGIC = { microseconds: 0xa1b2c3d4, nanoseconds: 0xa1b23c4d, longRecords: 0xa1b2cd34 } as const;
const HEADER_BYTES = 24;
const SNAP_LENGTH = 262_144;

const isMagic = (value: number): boolean => Object.values<number>(MAGIC).includes(value);

export function isPcap(head: Buffer): boolean {
  return isMagic(head.readUInt32LE()) || isMagic(head.readUInt32BE());
}

export class PcapReader implements RecordReader {
  readonly #decoder: FrameDecoder;
  #link: number | undefined;
  #isLittleEndian = true;
  #unitsPerUs = 1;
  #recordBytes = 16;

  constructor(decoder: FrameDecoder) {
    this.#decoder = decoder;
  }

  needs(bytes: Buffer, at: number): number {
    if (this.#link === undefined) return HEADER_BYTES;
    return this.#recordBytes + (at + this.#recordBytes <= bytes.length ? this.#u32(bytes, at + 8) : 0);
  }

  read(bytes: Buffer, at: number, length: number): void {
    if (this.#link !== undefined) {
      const timeUs = this.#u32(bytes, at) * 1e6 + Math.floor(this.#u32(bytes, at + 4) / this.#unitsPerUs);
      this.#decoder.decode(this.#link, new Span(bytes, at + this.#recordBytes, at + length), timeUs);
      return;
    }
    this.#isLittleEndian = isMagic(bytes.readUInt32LE(at));
    if (this.#u32(bytes, at) === MAGIC.nanoseconds) this.#unitsPerUs = 1000;
    if (this.#u32(bytes, at) === MAGIC.longRecords) this.#recordBytes = 24;
    this.#link = this.#u32(bytes, at + 20) & 0xffff;
  }

  #u32(bytes: Buffer, at: number): number {
    return this.#isLittleEndian ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);
  }
}

export function pcapHeader(): Buffer {
  return new Writer().u32(MAGIC.microseconds).u16(2).u16(4).zeros(8).u32(SNAP_LENGTH).u32(LINK.ethernet).written;
}

export function writePcapRecord(output: Writer, timeUs: number, writeFrame: () => void): void {
  const lengthsAt = output
    .u32(Math.floor(timeUs / 1e6))
    .u32(timeUs % 1e6)
    .reserve(8);
  writeFrame();
  for (const at of [lengthsAt, lengthsAt + 4]) output.view.setUint32(at, output.length - lengthsAt - 8, true);
}
