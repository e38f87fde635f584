/**
 * Storage for the packets in structure mode's jitter buffer. They outlive the garbage collector's young generation, so
 * an object per packet would cost more than all the rest of recording it. Instead they are copied into reusable slabs
 * and identified by numeric handles.
 */
import { RTP_TIMESTAMP_AT, readFixedFields } from '../rtp/packet.js';
import type { ExtendedSeq } from '../rtp/sequence.js';
import type { ArrivedRtp, LiveStream, Origin } from './live.js';

/** A packet's handle: its slab's index and its offset in that slab. */
export type PacketHandle = number & { readonly held: unique symbol };

/** The offsets of the fields in the header that precedes a packet's bytes. */
const HEAD = {
  extendedSeq: 0,
  arrivalUs: 8,
  dueArrivalUs: 16,
  sendUs: 24,
  length: 32,
  payloadStart: 36,
  payloadEnd: 40,
  sender: 44,
  packetFlags: 46,
  bytes: 48,
} as const;

/** `dueArrivalUs` is when a packet would have arrived had it not been overtaken. */
export const HELD_FIELD = {
  extendedSeq: HEAD.extendedSeq,
  dueArrivalUs: HEAD.dueArrivalUs,
  sendUs: HEAD.sendUs,
} as const;
type Field = (typeof HELD_FIELD)[keyof typeof HELD_FIELD];

const OFFSET_BITS = 14;
const SLAB_BYTES = 2 ** OFFSET_BITS;
const offsetOf = (held: PacketHandle): number => held & (SLAB_BYTES - 1);

interface Sender {
  stream: LiveStream;
  origin: Origin;
}

class Slab {
  readonly index: number;
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly memory: ArrayBuffer;
  readonly senders: Sender[] = [];
  used = 0;
  packets = 0;

  constructor(index: number, size: number) {
    this.index = index;
    this.memory = new ArrayBuffer(size);
    this.bytes = new Uint8Array(this.memory);
    this.view = new DataView(this.memory);
  }
}

export class HeldPackets {
  /** The size of the slabs that hold packets. */
  bytes = 0;
  readonly #slabs: (Slab | undefined)[] = [];
  readonly #freeIndexes: number[] = [];
  readonly #spare: Slab[] = [];
  #current: Slab | undefined;

  /** Copies a packet whose bytes are borrowed. */
  add({ rtp, stream, arrivalUs, origin, packetFlags }: ArrivedRtp, extendedSeq: ExtendedSeq): PacketHandle {
    const { length } = rtp.bytes;
    const slab = this.#roomFor(HEAD.bytes + length);
    const { view, senders, used: at } = slab;
    const last = senders.at(-1);
    if (last?.stream !== stream || last.origin !== origin) senders.push({ stream, origin });
    view.setFloat64(at + HEAD.extendedSeq, extendedSeq, true);
    view.setFloat64(at + HEAD.arrivalUs, arrivalUs, true);
    view.setFloat64(at + HEAD.dueArrivalUs, arrivalUs, true);
    view.setInt32(at + HEAD.length, length, true);
    view.setInt32(at + HEAD.payloadStart, rtp.payloadStart, true);
    view.setInt32(at + HEAD.payloadEnd, rtp.payloadEnd, true);
    view.setUint16(at + HEAD.sender, senders.length - 1, true);
    view.setUint8(at + HEAD.packetFlags, packetFlags);
    slab.bytes.set(rtp.bytes, at + HEAD.bytes);
    slab.used += HEAD.bytes + length;
    slab.packets++;
    return ((slab.index << OFFSET_BITS) | at) as PacketHandle;
  }

  get(held: PacketHandle, field: Field): number {
    return this.#slabOf(held).view.getFloat64(offsetOf(held) + field, true);
  }

  set(held: PacketHandle, field: Field, value: number): void {
    this.#slabOf(held).view.setFloat64(offsetOf(held) + field, value, true);
  }

  timestampOf(held: PacketHandle): number {
    return this.#slabOf(held).view.getUint32(offsetOf(held) + HEAD.bytes + RTP_TIMESTAMP_AT);
  }

  senderOf(held: PacketHandle): Sender {
    const { senders, view } = this.#slabOf(held);
    return senders[view.getUint16(offsetOf(held) + HEAD.sender, true)] as Sender;
  }

  setFlags(held: PacketHandle, packetFlags: number): void {
    this.#slabOf(held).view.setUint8(offsetOf(held) + HEAD.packetFlags, packetFlags);
  }

  /** Its bytes are good until it is removed. */
  read(held: PacketHandle): ArrivedRtp {
    const { view, memory } = this.#slabOf(held);
    const { stream, origin } = this.senderOf(held);
    const at = offsetOf(held);
    const rtp = readFixedFields(
      new Uint8Array(memory, at + HEAD.bytes, view.getInt32(at + HEAD.length, true)),
      view.getInt32(at + HEAD.payloadStart, true),
      view.getInt32(at + HEAD.payloadEnd, true),
    );
    const arrivalUs = view.getFloat64(at + HEAD.arrivalUs, true);
    return { rtp, stream, arrivalUs, origin, packetFlags: view.getUint8(at + HEAD.packetFlags) };
  }

  remove(held: PacketHandle): void {
    const slab = this.#slabOf(held);
    if (--slab.packets > 0) return;
    if (slab === this.#current) this.#current = undefined;
    this.bytes -= slab.bytes.length;
    slab.used = slab.senders.length = 0;
    if (slab.bytes.length === SLAB_BYTES) this.#spare.push(slab);
    else this.#discard(slab);
  }

  /** Gives back the slabs that a burst has left over. */
  trim(): void {
    for (const slab of this.#spare.splice(1 + this.bytes / SLAB_BYTES / 4)) this.#discard(slab);
  }

  #slabOf(held: PacketHandle): Slab {
    return this.#slabs[held >> OFFSET_BITS] as Slab;
  }

  /** A packet that is larger than a slab gets one of its own size. */
  #roomFor(size: number): Slab {
    if (this.#current && this.#current.used + size <= SLAB_BYTES) return this.#current;
    const slab =
      (size <= SLAB_BYTES && this.#spare.pop()) ||
      new Slab(this.#freeIndexes.pop() ?? this.#slabs.length, Math.max(size, SLAB_BYTES));
    this.#slabs[slab.index] = slab;
    this.bytes += slab.bytes.length;
    this.#current = slab;
    return slab;
  }

  #discard({ index }: Slab): void {
    this.#slabs[index] = undefined;
    this.#freeIndexes.push(index);
  }
}
