/** Media objects as data packets of a fixed size, each with multiple payloads (ASF 01.20.05, 5.2.3.3). */
import type { Span } from '../../io/span.js';
import { CHUNK_BYTES } from '../../io/store.js';
import { copyBytes, viewOf } from '../../io/writer.js';
import { KEY_FRAME_BIT } from './packet-reader.js';

/** Two bytes of error correction data, both 0; multiple payloads and a 16-bit Padding Length; the usual widths. */
const PACKET_START = Buffer.of(0x82, 0, 0, 0x11, 0x5d);
const AT = { padding: 5, sendTime: 7, duration: 11, payloadFlags: 13, payloads: 14 } as const;
const WORD_LENGTHS = 0x80;

export const PAYLOAD_HEAD_BYTES = 17;
const MAX_PAYLOADS = 63;

/**
 * Where the data of a packet's first payload starts. A fragment fills its packet and goes on at this place in the
 * next. So with this much left out of every packet, an object is one run of bytes, and its start is its _address_. Only
 * the padding after a whole number of audio blocks breaks the run.
 */
export const FIRST_DATA_AT = AT.payloads + PAYLOAD_HEAD_BYTES;

export interface ObjectHead {
  stream: number;
  key: boolean;
  objectNumber: number;
  size: number;
  /** Each payload is a multiple of this (9.1.2), unless a packet cannot hold as much. */
  blockBytes: number;
  /** With the preroll. */
  timeMs: number;
  /** It must not fall from one object to the next. */
  sendTimeMs: number;
}

/** Output buffers start small and double, so that thousands of short files do not each allocate a large one. */
const FIRST_PIECE_BYTES = CHUNK_BYTES / 4;
const PIECE_BYTES = 4 * CHUNK_BYTES;

export class PacketWriter {
  /** How many packets have been started. */
  packets = 0;
  /** Where the latest object goes on after padding: the offset into it, and the address of that byte. */
  readonly breaks: { offset: number; address: number }[] = [];
  readonly #packetBytes: number;
  #full: Buffer[] = [];
  readonly #spares: Buffer[] = [];
  #buffer: Buffer;
  #view: DataView;
  /** In `#buffer`: the open packet, and the next byte to write. */
  #start = 0;
  #at = 0;
  #payloads = 0;
  #sendTimeMs = 0;

  constructor(packetBytes: number) {
    this.#packetBytes = packetBytes;
    this.#buffer = Buffer.allocUnsafeSlow(packetBytes * Math.ceil(FIRST_PIECE_BYTES / packetBytes));
    this.#view = viewOf(this.#buffer);
  }

  get hasOutput(): boolean {
    return this.#full.length > 0;
  }

  /** The number of the packet that holds an address. */
  packetAt(address: number): number {
    return Math.floor(address / (this.#packetBytes - FIRST_DATA_AT));
  }

  /** Returns the object's address. */
  write(object: ObjectHead, parts: readonly Span[]): number {
    let room = this.#beginPayload(object, 0);
    const address = this.#address;
    if (this.breaks.length > 0) this.breaks.length = 0;
    let written = 0;
    for (const { bytes, start, end } of parts) {
      for (let from = start; from < end; ) {
        if (room === 0) room = this.#continueObject(object, written);
        const length = Math.min(room, end - from);
        copyBytes(bytes, from, from + length, this.#buffer, this.#at);
        this.#at += length;
        from += length;
        written += length;
        room -= length;
      }
    }
    return address;
  }

  /** Pads the open packet, so that the next object starts a new one. */
  flush(): void {
    if (this.#payloads > 0) this.#endPacket();
  }

  /** Returns the written packets, in large buffers. With `all`, the last packet is padded and included. */
  take(all = false): Buffer[] {
    if (all) this.flush();
    const full = all ? [...this.#full, this.#buffer.subarray(0, this.#start)] : this.#full;
    this.#full = [];
    return full;
  }

  /** Takes back a piece that has been stored, to fill it again. */
  recycle(piece: Buffer): void {
    if (piece.length >= PIECE_BYTES && piece.length === this.#buffer.length) this.#spares.push(piece);
  }

  /** Of the next byte to write. */
  get #address(): number {
    return (this.packets - 1) * (this.#packetBytes - FIRST_DATA_AT) + this.#at - this.#start - FIRST_DATA_AT;
  }

  #continueObject(object: ObjectHead, offset: number): number {
    const end = this.#address;
    const length = this.#beginPayload(object, offset);
    if (this.#address !== end) this.breaks.push({ offset, address: this.#address });
    return length;
  }

  /** Returns the length of the payload. */
  #beginPayload(object: ObjectHead, offset: number): number {
    const blockBytes = object.blockBytes <= this.#packetBytes - FIRST_DATA_AT ? object.blockBytes : 1;
    const isFull =
      this.#payloads === MAX_PAYLOADS ||
      this.#at + PAYLOAD_HEAD_BYTES + blockBytes > this.#start + this.#packetBytes ||
      object.sendTimeMs - this.#sendTimeMs > 0xffff;
    if (this.#payloads > 0 && isFull) this.#endPacket();
    if (this.#payloads++ === 0) this.#beginPacket(object.sendTimeMs);
    const view = this.#view;
    const at = this.#at;
    this.#at += PAYLOAD_HEAD_BYTES;
    const room = this.#start + this.#packetBytes - this.#at;
    const length = Math.min(object.size - offset, room - (room % blockBytes));
    view.setUint16(this.#start + AT.duration, object.sendTimeMs - this.#sendTimeMs, true);
    view.setUint8(at, object.stream | (object.key ? KEY_FRAME_BIT : 0));
    view.setUint8(at + 1, object.objectNumber);
    view.setUint32(at + 2, offset, true);
    view.setUint8(at + 6, 8);
    view.setUint32(at + 7, object.size, true);
    view.setUint32(at + 11, object.timeMs, true);
    view.setUint16(at + 15, length, true);
    return length;
  }

  #beginPacket(sendTimeMs: number): void {
    copyBytes(PACKET_START, 0, PACKET_START.length, this.#buffer, this.#start);
    this.#view.setUint32(this.#start + AT.sendTime, sendTimeMs, true);
    this.#sendTimeMs = sendTimeMs;
    this.#at = this.#start + AT.payloads;
    this.packets++;
  }

  #endPacket(): void {
    const end = this.#start + this.#packetBytes;
    this.#view.setUint16(this.#start + AT.padding, end - this.#at, true);
    this.#view.setUint8(this.#start + AT.payloadFlags, WORD_LENGTHS | this.#payloads);
    if (this.#at < end) this.#buffer.fill(0, this.#at, end);
    this.#payloads = 0;
    this.#start = end;
    if (end < this.#buffer.length) return;
    this.#full.push(this.#buffer);
    this.#buffer = this.#spares.pop() ?? Buffer.allocUnsafeSlow(end < PIECE_BYTES ? 2 * end : end);
    this.#view = viewOf(this.#buffer);
    this.#start = 0;
  }
}
