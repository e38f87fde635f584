/** The sections that tables are sent in (ITU-T H.222.0, 2.4.4). */
import { NO_BYTES } from '../io/cursor.js';
import { HEADER_BYTES, PACKET_BYTES, type PacketCursor, SYNC_BYTE } from './packet.js';

/** The table's id and the section's length. */
const HEAD_BYTES = 3;
const STUFFING = 0xff;
const CRC_POLYNOMIAL = 0x04c1_1db7;

/** Annex A: over a whole section, its CRC included, the remainder is 0. */
export function hasValidCrc(section: Uint8Array): boolean {
  let crc = -1;
  for (const byte of section) {
    crc ^= byte << 24;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc < 0 ? CRC_POLYNOMIAL : 0);
  }
  return crc === 0;
}

/** Puts together the sections of one PID. It does not look for loss, since that fails a section's CRC. */
export class SectionAssembler {
  /** The start of a section, whose 12-bit length bounds it. */
  #open: Buffer = NO_BYTES;

  /** The sections that the packet completes. They own their bytes. */
  push(packet: PacketCursor): Buffer[] {
    const payload = packet.payload.view;
    if (!packet.isUnitStart) return this.#open.length > 0 ? this.#add(payload) : [];
    const start = 1 + (payload[0] ?? 0);
    const earlier = this.#open.length > 0 ? this.#add(payload.subarray(1, start)) : [];
    this.#open = NO_BYTES;
    return [...earlier, ...this.#add(payload.subarray(start))];
  }

  #add(bytes: Buffer): Buffer[] {
    const sections: Buffer[] = [];
    let rest = Buffer.concat([this.#open, bytes]);
    while (rest.length >= HEAD_BYTES && rest[0] !== STUFFING) {
      const length = HEAD_BYTES + (rest.readUInt16BE(1) & 0x0fff);
      if (length > rest.length) break;
      sections.push(rest.subarray(0, length));
      rest = rest.subarray(length);
    }
    this.#open = rest[0] === STUFFING ? NO_BYTES : rest;
    return sections;
  }
}

/** A section as packets of `packetBytes` each. */
export function packetsOfSection(pid: number, section: Buffer, packetBytes: number): Buffer[] {
  const data = Buffer.concat([Buffer.of(0), section]);
  const room = PACKET_BYTES - HEADER_BYTES;
  return Array.from({ length: Math.ceil(data.length / room) }, (_, i) => {
    const packet = Buffer.alloc(packetBytes, STUFFING);
    packet.set([SYNC_BYTE, (i === 0 ? 0x40 : 0) | (pid >> 8), pid & 0xff, 0x10 | (i & 0x0f)]);
    data.copy(packet, HEADER_BYTES, i * room, (i + 1) * room);
    return packet;
  });
}
