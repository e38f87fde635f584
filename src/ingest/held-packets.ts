/**
 * The packets in structure mode's buffer. They outlive the collector's young generation, where an object for each
 * would cost more than all the rest of recording it. So they lie in slabs that are used again, and are known by number.
 */
import { RTP_TIMESTAMP_AT, readFixedFields } from '../rtp/packet.js';
import type { ExtendedSeq } from '../rtp/sequence.js';
import type { ArrivedRtp, LiveStream, Origin } from './live.js';

/** A slab's index, and a place in it. */
export type Held = number & { readonly held: unique symbol };

/** What stands before a packet's bytes. */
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

const PLACE_BITS = 14;
const SLAB_BYTES = 2 ** PLACE_BITS;
const placeOf = (held: Held): number => held & (SLAB_BYTES - 1);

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
  add({ rtp, stream, arrivalUs, origin, packetFlags }: ArrivedRtp, extendedSeq: ExtendedSeq): Held {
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
    return ((slab.index << PLACE_BITS) | at) as Held;
  }

  get(held: Held, field: Field): number {
    return this.#slabOf(held).view.getFloat64(placeOf(held) + field, true);
  }

  set(held: Held, field: Field, value: number): void {
    this.#slabOf(held).view.setFloat64(placeOf(held) + field, value, true);
  }

  timestampOf(held: Held): number {
    return this.#slabOf(held).view.getUint32(placeOf(held) + HEAD.bytes + RTP_TIMESTAMP_AT);
  }

  senderOf(held: Held): Sender {
    const { senders, view } = this.#slabOf(held);
    return senders[view.getUint16(placeOf(held) + HEAD.sender, true)] as Sender;
  }

  setFlags(held: Held, packetFlags: number): void {
    this.#slabOf(held).view.setUint8(placeOf(held) + HEAD.packetFlags, packetFlags);
  }

  /** Its bytes are good until it is removed. */
  read(held: Held): ArrivedRtp {
    const { view, memory } = this.#slabOf(held);
    const { stream, origin } = this.senderOf(held);
    const at = placeOf(held);
    const rtp = readFixedFields(
      new Uint8Array(memory, at + HEAD.bytes, view.getInt32(at + HEAD.length, true)),
      view.getInt32(at + HEAD.payloadStart, true),
      view.getInt32(at + HEAD.payloadEnd, true),
    );
    const arrivalUs = view.getFloat64(at + HEAD.arrivalUs, true);
    return { rtp, stream, arrivalUs, origin, packetFlags: view.getUint8(at + HEAD.packetFlags) };
  }

  remove(held: Held): void {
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

  #slabOf(held: Held): Slab {
    return this.#slabs[held >> PLACE_BITS] as Slab;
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
