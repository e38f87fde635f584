/** Transport stream packets (ITU-T H.222.0, 2.4.3.2), a whole number of which make an RTP payload (RFC 2250, 2). */
import { NO_BYTES } from '../io/cursor.js';
import { Span } from '../io/span.js';
import type { PayloadFormat } from '../sdp/payload-format.js';

export const PACKET_BYTES = 188;
export const HEADER_BYTES = 4;
export const SYNC_BYTE = 0x47;
/** With the 16 bytes of Reed-Solomon parity that DVB equipment may leave on. */
const LONG_PACKET_BYTES = 204;
const NULL_PID = 0x1fff;

const ADAPTATION_FLAG = { discontinuity: 0x80, randomAccess: 0x40, pcr: 0x10 } as const;
/** The flags and a PCR. */
const PCR_FIELD_BYTES = 7;

export function isTransportFormat({ encoding }: PayloadFormat): boolean {
  return encoding === 'MP2T';
}

export function packetBytesOf(payloadBytes: number): number {
  return payloadBytes % LONG_PACKET_BYTES === 0 && payloadBytes % PACKET_BYTES !== 0 ? LONG_PACKET_BYTES : PACKET_BYTES;
}

/** Whether a datagram is nothing but transport stream packets, as when they are sent without RTP. */
export function isTransportStream(bytes: Uint8Array): boolean {
  const packetBytes = packetBytesOf(bytes.length);
  if (bytes.length === 0 || bytes.length % packetBytes !== 0) return false;
  for (let at = 0; at < bytes.length; at += packetBytes) if (bytes[at] !== SYNC_BYTE) return false;
  return true;
}

/** Steps through a payload's packets and stands for the current one, so that a packet costs no object. */
export class PacketCursor {
  /** The packet's place in the payload, from 0. */
  index = 0;
  pid = 0;
  #bytes: Buffer = NO_BYTES;
  #at = 0;
  #end = 0;
  #packetBytes = PACKET_BYTES;
  /** The length of the adaptation field after its length byte, or -1 if there is no such field. */
  #adaptationBytes = -1;

  open({ bytes, start, end }: Span): this {
    this.#bytes = bytes;
    this.#packetBytes = packetBytesOf(end - start);
    this.#at = start - this.#packetBytes;
    this.#end = end;
    this.index = -1;
    return this;
  }

  /** Skips null packets, and those that are malformed or marked as damaged. False at the end. */
  next(): boolean {
    for (this.#at += this.#packetBytes; this.#at + PACKET_BYTES <= this.#end; this.#at += this.#packetBytes) {
      this.index++;
      if (this.#u8(0) !== SYNC_BYTE || this.#u8(1) & 0x80) continue;
      this.pid = ((this.#u8(1) & 0x1f) << 8) | this.#u8(2);
      this.#adaptationBytes = this.#u8(3) & 0x20 ? this.#u8(HEADER_BYTES) : -1;
      if (this.pid !== NULL_PID && this.#adaptationBytes < PACKET_BYTES - HEADER_BYTES) return true;
    }
    return false;
  }

  /** A PES packet or a section begins in it. */
  get isUnitStart(): boolean {
    return (this.#u8(1) & 0x40) !== 0;
  }

  get isScrambled(): boolean {
    return this.#u8(3) >> 6 !== 0;
  }

  get hasPayload(): boolean {
    return (this.#u8(3) & 0x10) !== 0;
  }

  get continuityCounter(): number {
    return this.#u8(3) & 0x0f;
  }

  get isDiscontinuity(): boolean {
    return (this.#flags & ADAPTATION_FLAG.discontinuity) !== 0;
  }

  get isRandomAccess(): boolean {
    return (this.#flags & ADAPTATION_FLAG.randomAccess) !== 0;
  }

  /** Its adaptation field fills up room, which a multiplexer needs only where a PES packet ends. */
  get isStuffed(): boolean {
    const length = this.#adaptationBytes;
    if (length < 0) return false;
    const usedBytes = this.#flags & ADAPTATION_FLAG.pcr ? PCR_FIELD_BYTES : 1;
    return this.#flags === 0 || (length > usedBytes && this.#u8(HEADER_BYTES + length) === 0xff);
  }

  /** The low 32 bits of the programme clock's 90 kHz base, which wrap as an RTP timestamp does. */
  get pcr(): number | undefined {
    if (!(this.#flags & ADAPTATION_FLAG.pcr) || this.#adaptationBytes < PCR_FIELD_BYTES) return undefined;
    return ((this.#bytes.readUInt32BE(this.#at + 6) << 1) | (this.#u8(10) >> 7)) >>> 0;
  }

  get payload(): Span {
    return new Span(this.#bytes, this.#at + HEADER_BYTES + 1 + this.#adaptationBytes, this.#at + PACKET_BYTES);
  }

  get #flags(): number {
    return this.#adaptationBytes > 0 ? this.#u8(HEADER_BYTES + 1) : 0;
  }

  #u8(at: number): number {
    return this.#bytes[this.#at + at] as number;
  }
}

/** More than fit in a datagram. */
const POSITIONS_PER_PAYLOAD = 512;

/** A packet's place in the whole stream: its RTP packet's extended sequence number, and a fraction for its index. */
export function positionOf(extendedSeq: number, { index }: PacketCursor): number {
  return extendedSeq + index / POSITIONS_PER_PAYLOAD;
}
