/** PES packets, which carry an elementary stream and its timestamps (ITU-T H.222.0, 2.4.3.6). */
import { join, MALFORMED, Span, sliceParts, unlessMalformed } from '../io/span.js';
import { fingerprintOf } from '../rtp/sequence.js';
import { PACKET_BYTES, type PacketCursor } from './packet.js';

/** The start code, the stream's id and the length. */
const PREFIX_BYTES = 6;
const FIXED_HEADER_BYTES = 9;
const MAX_HEADER_BYTES = FIXED_HEADER_BYTES + 255;
const MAX_PES_BYTES = 16 * 1024 * 1024;
/** The continuity counter has four bits. */
const COUNTER_PERIOD = 16;

export interface PesHeader {
  headerBytes: number;
  /** Of the data after the header. Undefined if it is left open, as video's may be. */
  dataBytes: number | undefined;
  isScrambled: boolean;
  /** The low 32 of their 33 bits, which wrap as an RTP timestamp does. The DTS is the PTS unless it was sent. */
  stamps: { pts: number; dts: number } | undefined;
}

/** Undefined if it is malformed, or cut off before the end of its timestamps. */
export function readPesHeader(head: Span): PesHeader | undefined {
  return unlessMalformed(() => {
    if (head.u32(0) >>> 8 !== 1 || head.u8(6) >> 6 !== 2) throw MALFORMED;
    const [length, flags, headerBytes] = [head.u16(4), head.u8(7), FIXED_HEADER_BYTES + head.u8(8)];
    const pts = flags & 0x80 ? readTimestamp(head, FIXED_HEADER_BYTES) : undefined;
    const dataBytes = PREFIX_BYTES + length - headerBytes;
    return {
      headerBytes,
      dataBytes: dataBytes >= 0 ? dataBytes : undefined,
      isScrambled: (head.u8(6) & 0x30) !== 0,
      stamps:
        pts === undefined ? undefined : { pts, dts: flags & 0x40 ? readTimestamp(head, FIXED_HEADER_BYTES + 5) : pts },
    };
  });
}

/** Three bits, fifteen and fifteen, each followed by a marker bit. */
function readTimestamp(head: Span, at: number): number {
  return (((head.u8(at) >> 1) << 30) | ((head.u16(at + 1) >> 1) << 15) | (head.u16(at + 3) >> 1)) >>> 0;
}

/** The data of a PES packet, or of a part of one between losses. */
export interface Pes {
  /** Of its first transport stream packet. */
  position: number;
  /** The lowest that was given with any of its packets. */
  offset: number;
  stamps: PesHeader['stamps'];
  parts: Span[];
  /** Data is missing before it, and after it. */
  afterLoss: boolean;
  isCutOff: boolean;
}

interface OpenPes extends Pick<Pes, 'position' | 'offset' | 'parts' | 'afterLoss'> {
  hasStart: boolean;
  bytes: number;
  isStuffed: boolean;
}

/** Puts together the PES packets of one PID, without copying them. It takes the PID's packets in order. */
export class PesAssembler {
  readonly #deliver: (pes: Pes) => void;
  #open: OpenPes | undefined;
  #afterLoss = true;
  /** Of the latest packet. */
  #counter = -1;
  #fingerprint = 0;
  /** The most packets, of any PID, that RTP's sequence numbers show to be missing since then. */
  #missing = 0;

  constructor(deliver: (pes: Pes) => void) {
    this.#deliver = deliver;
  }

  get oldestOffset(): number {
    return this.#open?.offset ?? Infinity;
  }

  /** Up to this many packets are missing here. The continuity counter tells whether any was this PID's. */
  noteLoss(packets: number): void {
    this.#missing += packets;
  }

  push(packet: PacketCursor, position: number, offset: number): void {
    if (!packet.hasPayload) return;
    const { payload, continuityCounter, isUnitStart } = packet;
    const fingerprint = fingerprintOf(0, payload.bytes, payload.start, payload.end);
    const step = (continuityCounter - this.#counter) & (COUNTER_PERIOD - 1);
    if (step === 0 && this.#missing === 0 && fingerprint === this.#fingerprint) return;
    // Some multiplexers never move the counter on.
    const follows =
      this.#missing === 0 ? step <= 1 || packet.isDiscontinuity : step === 1 && this.#missing < COUNTER_PERIOD;
    this.#counter = continuityCounter;
    this.#fingerprint = fingerprint;
    this.#missing = 0;
    if (!follows || packet.isScrambled || (this.#open?.bytes ?? 0) > MAX_PES_BYTES) this.end();
    else if (isUnitStart) this.#close(true);
    if (packet.isScrambled) return;
    this.#open ??= {
      position,
      offset,
      parts: [],
      afterLoss: this.#afterLoss,
      hasStart: isUnitStart,
      bytes: 0,
      isStuffed: false,
    };
    const open = this.#open;
    open.parts.push(payload);
    open.bytes += payload.length;
    open.offset = Math.min(open.offset, offset);
    open.isStuffed = packet.isStuffed;
  }

  /** Delivers the open PES packet if it shows that it is complete, rather than wait for the next to begin. */
  flush(): void {
    if (this.#open && isComplete(this.#open, headerOf(this.#open), false)) this.#close(true);
  }

  /** Nothing follows the packets so far. `isBoundary` says that a PES packet is known to end here. */
  end(isBoundary = false): void {
    this.#close(isBoundary);
    this.#afterLoss = true;
  }

  #close(isBoundary: boolean): void {
    const open = this.#open;
    if (!open) return;
    this.#open = undefined;
    const header = headerOf(open);
    this.#afterLoss = true;
    if (open.hasStart && (!header || header.isScrambled)) return;
    const { headerBytes = 0, dataBytes = Infinity, stamps } = header ?? {};
    const isCutOff = !isComplete(open, header, isBoundary);
    // Bytes beyond the length are stuffing, unless there are so many that the length must have overflowed.
    const end = open.bytes - headerBytes - dataBytes < PACKET_BYTES ? headerBytes + dataBytes : Infinity;
    const { position, offset, afterLoss } = open;
    this.#afterLoss = isCutOff;
    this.#deliver({ position, offset, stamps, parts: sliceParts(open.parts, headerBytes, end), afterLoss, isCutOff });
  }
}

function headerOf({ hasStart, parts }: OpenPes): PesHeader | undefined {
  return hasStart ? readPesHeader(new Span(join(parts, MAX_HEADER_BYTES))) : undefined;
}

function isComplete({ bytes, isStuffed }: OpenPes, header: PesHeader | undefined, isBoundary: boolean): boolean {
  return header?.dataBytes === undefined ? isBoundary || isStuffed : bytes >= header.headerBytes + header.dataBytes;
}
