/** pcapng: any number of sections and interfaces, each with its own byte order, link type and resolution. */
import { AsfrecError } from '../errors.js';
import { Span } from '../io/span.js';
import type { RecordReader } from './datagram.js';
import type { FrameDecoder } from './layers.js';

const BLOCK = { section: 0x0a0d0d0a, interface: 1, oldPacket: 2, simplePacket: 3, packet: 6 } as const;
const OPTION = { resolution: 9, offset: 14 } as const;
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
/** A block's type, and its length both before and after it. */
const FRAMING_BYTES = 12;
const PACKET_DATA_AT = 28;
const MAX_INTERFACES = 65_536;

interface Interface {
  link: number;
  unitsPerSecond: number;
  offsetUs: number;
}

export function isPcapng(head: Buffer): boolean {
  return head.readUInt32LE() === BLOCK.section;
}

function check(condition: unknown, fault: string): asserts condition {
  if (!condition) throw new AsfrecError('DAMAGED', fault);
}

export class PcapngReader implements RecordReader {
  readonly #decoder: FrameDecoder;
  #interfaces: Interface[] = [];
  #isLittleEndian = true;
  /** A Simple Packet Block has no time, and takes that of the packet before it. */
  #timeUs = 0;

  constructor(decoder: FrameDecoder) {
    this.#decoder = decoder;
  }

  needs(bytes: Buffer, at: number): number {
    if (at + FRAMING_BYTES > bytes.length) return FRAMING_BYTES;
    if (bytes.readUInt32LE(at) === BLOCK.section)
      this.#isLittleEndian = bytes.readUInt32LE(at + 8) === BYTE_ORDER_MAGIC;
    const length = this.#u32(bytes, at + 4);
    check(length >= FRAMING_BYTES && length % 4 === 0, `a block claims a length of ${length} bytes`);
    return length;
  }

  read(bytes: Buffer, at: number, length: number): void {
    const type = this.#u32(bytes, at);
    const end = at + length - 4;
    check(this.#u32(bytes, end) === length, "a block's two lengths differ");
    if (type === BLOCK.packet || type === BLOCK.oldPacket) this.#readPacket(bytes, at, end, type);
    else if (type === BLOCK.section) this.#interfaces = [];
    else if (type === BLOCK.interface) this.#addInterface(bytes.subarray(at + 8, end));
    else if (type === BLOCK.simplePacket) {
      check(this.#interfaces[0] && length > FRAMING_BYTES, 'a packet has no interface');
      this.#decoder.decode(
        this.#interfaces[0].link,
        new Span(bytes, at + 12, Math.min(end, at + 12 + this.#u32(bytes, at + 8))),
        this.#timeUs,
      );
    }
  }

  #readPacket(bytes: Buffer, at: number, end: number, type: number): void {
    const start = at + PACKET_DATA_AT;
    check(start <= end && start + this.#u32(bytes, at + 20) <= end, 'a packet is longer than its block');
    const from = this.#interfaces[type === BLOCK.packet ? this.#u32(bytes, at + 8) : this.#u16(bytes, at + 8)];
    check(from, 'a packet has no interface');
    // Nanoseconds since 1970 do not fit in a double, so the upper word's whole microseconds are taken out first.
    const [high, low, unitsPerUs] = [
      this.#u32(bytes, at + 12) * 2 ** 32,
      this.#u32(bytes, at + 16),
      from.unitsPerSecond / 1e6,
    ];
    const rest = high % unitsPerUs;
    this.#timeUs = Math.round((high - rest) / unitsPerUs) + Math.floor((rest + low) / unitsPerUs) + from.offsetUs;
    this.#decoder.decode(from.link, new Span(bytes, start, start + this.#u32(bytes, at + 20)), this.#timeUs);
  }

  #addInterface(body: Buffer): void {
    check(body.length >= 8 && this.#interfaces.length < MAX_INTERFACES, 'an interface is not described');
    const added = { link: this.#u16(body, 0), unitsPerSecond: 1e6, offsetUs: 0 };
    for (let at = 8; at + 4 <= body.length; ) {
      const value = body.subarray(at + 4, at + 4 + this.#u16(body, at + 2));
      const [code, first = 6] = [this.#u16(body, at), value[0]];
      if (code === OPTION.resolution) added.unitsPerSecond = first & 0x80 ? 2 ** (first & 0x7f) : 10 ** first;
      if (code === OPTION.offset && value.length === 8)
        added.offsetUs = 1e6 * Number(this.#isLittleEndian ? value.readBigInt64LE() : value.readBigInt64BE());
      at += 4 + 4 * Math.ceil(value.length / 4);
    }
    this.#interfaces.push(added);
  }

  #u16(bytes: Buffer, at: number): number {
    return this.#isLittleEndian ? bytes.readUInt16LE(at) : bytes.readUInt16BE(at);
  }

  #u32(bytes: Buffer, at: number): number {
    return this.#isLittleEndian ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);
  }
}
