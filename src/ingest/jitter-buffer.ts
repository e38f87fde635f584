/** Record Structure Mode (§3.2.2): packets wait in a buffer, and leave it in order at the times of their timestamps. */

import { PACKET_FLAG } from '../asf-mapping/format.js';
import { entry, Queue } from '../collections.js';
import { LIMITS } from '../limits.js';
import { ReorderQueue } from '../rtp/reorder-queue.js';
import { type ExtendedSeq, fingerprintOfRtp } from '../rtp/sequence.js';
import type { ClockChoice } from '../timing/fit.js';
import { align } from '../timing/lip-sync.js';
import { reportedSource } from './collisions.js';
import { HELD_FIELD, HeldPackets, type PacketHandle } from './held-packets.js';
import type { ArrivedRtcp, ArrivedRtp, LiveSource, PacketStore } from './live.js';
import { SendClock } from './send-clock.js';

interface HeldRtcp extends ArrivedRtcp {
  sendUs: number;
}

/** What the buffer holds of one source. */
interface SourceBuffer {
  queue: ReorderQueue<PacketHandle>;
  /** Packets that fit nowhere in the sequence, in the order of arrival. */
  suspects: Queue<PacketHandle>;
  clock: SendClock;
  released: ExtendedSeq;
}

const ALIGN_INTERVAL_US = 500_000;
/** What a held compound packet costs beyond its bytes. */
const RTCP_OVERHEAD_BYTES = 300;

const { extendedSeq: EXTENDED_SEQ, dueArrivalUs: DUE_ARRIVAL_US, sendUs: SEND_US } = HELD_FIELD;

export class JitterBuffer {
  readonly #store: PacketStore;
  readonly #bufferUs: number;
  readonly #choice: ClockChoice;
  readonly #sources = new Map<LiveSource, SourceBuffer>();
  readonly #rtcp = new Queue<HeldRtcp>();
  readonly #packets = new HeldPackets();
  #rtcpBytes = 0;
  #releasedUs = -Infinity;
  #alignedUs = -Infinity;

  constructor(store: PacketStore, bufferUs: number, choice: ClockChoice) {
    this.#store = store;
    this.#bufferUs = bufferUs;
    this.#choice = choice;
  }

  /** Takes a packet that is no duplicate. A suspect has no extended sequence number. */
  addRtp(packet: ArrivedRtp, extendedSeq: ExtendedSeq | undefined): void {
    const buffer = this.#sources.get(packet.stream.source) ?? this.#open(packet.stream.source);
    const held = this.#packets.add(packet, extendedSeq ?? 0);
    if (extendedSeq === undefined) buffer.suspects.push(held);
    else this.#enqueue(buffer, held, packet, extendedSeq);
    this.#stayWithinLimit(packet.arrivalUs);
  }

  /** Queues the source's suspect packets, now that a later packet has confirmed their sequence numbers. */
  confirm(source: LiveSource): void {
    const buffer = this.#sources.get(source);
    for (let count = buffer?.suspects.length ?? 0; buffer && count > 0; count--) {
      const held = buffer.suspects.shift() as PacketHandle;
      const packet = this.#packets.read(held);
      const extendedSeq = source.sequence.placeOf(packet.rtp.sequence, fingerprintOfRtp(packet.rtp));
      if (extendedSeq === undefined) {
        buffer.suspects.push(held);
      } else if (buffer.queue.find(extendedSeq) === undefined) {
        this.#packets.set(held, EXTENDED_SEQ, extendedSeq);
        this.#enqueue(buffer, held, packet, extendedSeq);
      } else {
        this.#packets.remove(held);
      }
    }
  }

  /** Takes a compound packet, whose bytes must not be borrowed. A BYE is held until its source's media has left. */
  addRtcp(packet: ArrivedRtcp): void {
    let sendUs = packet.arrivalUs;
    for (const item of packet.items) {
      const source = item.kind === 'bye' ? reportedSource(packet.session, item.ssrc, packet.origin) : undefined;
      const buffer = source && this.#sources.get(source);
      if (buffer?.queue.last !== undefined)
        sendUs = Math.max(sendUs, this.#timeOf(buffer, buffer.queue.last, Infinity));
    }
    this.#rtcpBytes += packet.bytes.length + RTCP_OVERHEAD_BYTES;
    this.#rtcp.push({ ...packet, sendUs });
    this.#stayWithinLimit(packet.arrivalUs);
  }

  /** A packet that is still in the buffer. Its bytes are borrowed until the next packet is added. */
  find(source: LiveSource, extendedSeq: ExtendedSeq): ArrivedRtp | undefined {
    const held = this.#sources.get(source)?.queue.find(extendedSeq);
    return held === undefined ? undefined : this.#packets.read(held);
  }

  /** Puts a packet in the place of one that `find` has found. */
  replace(packet: ArrivedRtp, extendedSeq: ExtendedSeq): void {
    const { queue } = this.#sources.get(packet.stream.source) as SourceBuffer;
    const held = this.#packets.add(packet, extendedSeq);
    const old = queue.replace(held) as PacketHandle;
    this.#packets.set(held, DUE_ARRIVAL_US, this.#packets.get(old, DUE_ARRIVAL_US));
    this.#packets.remove(old);
  }

  advance(nowUs: number): void {
    if (nowUs - this.#alignedUs >= ALIGN_INTERVAL_US) {
      this.#alignedUs = nowUs;
      this.#refit(nowUs);
      this.#packets.trim();
    }
    this.#release(nowUs - this.#bufferUs, nowUs);
  }

  forget(source: LiveSource): void {
    const buffer = this.#sources.get(source);
    if (buffer && buffer.queue.length + buffer.suspects.length === 0) this.#sources.delete(source);
  }

  /** Releases all that it holds. */
  flush(nowUs: number): void {
    for (const { clock } of this.#sources.values()) clock.fit(nowUs);
    this.#refit(nowUs);
    this.#release(Infinity, Infinity);
  }

  #open(source: LiveSource): SourceBuffer {
    return entry(this.#sources, source, () => ({
      queue: new ReorderQueue((held: PacketHandle) => this.#packets.get(held, EXTENDED_SEQ)),
      suspects: new Queue<PacketHandle>(),
      clock: new SendClock(source, this.#bufferUs, this.#choice),
      released: -Infinity,
    }));
  }

  #enqueue(
    { queue, clock, released }: SourceBuffer,
    held: PacketHandle,
    packet: ArrivedRtp,
    extendedSeq: ExtendedSeq,
  ): void {
    const packets = this.#packets;
    const next = queue.add(held);
    if (next !== undefined) packets.set(held, DUE_ARRIVAL_US, packets.get(next, DUE_ARRIVAL_US));
    if (extendedSeq < released) packets.setFlags(held, packet.packetFlags | PACKET_FLAG.late);
    else clock.observe(packet, extendedSeq);
  }

  #refit(nowUs: number): void {
    const clocks = [...this.#sources.values()].map(({ clock }) => clock);
    for (const clock of clocks) clock.advance(nowUs);
    align(clocks, nowUs);
  }

  #stayWithinLimit(nowUs: number): void {
    const stepUs = this.#bufferUs / 16 + 1;
    for (let ageUs = this.#bufferUs; this.#packets.bytes + this.#rtcpBytes > LIMITS.bufferBytes; ageUs -= stepUs) {
      this.#release(nowUs - ageUs, Infinity);
    }
  }

  /** No packet is placed further than the buffer's length after its arrival, which bounds how long it is held. */
  #timeOf({ clock }: SourceBuffer, held: PacketHandle, nowUs: number): number {
    const packets = this.#packets;
    const arrivalUs = packets.get(held, DUE_ARRIVAL_US);
    const { stream } = packets.senderOf(held);
    const timeUs = clock.timeOf(stream, packets.get(held, EXTENDED_SEQ), packets.timestampOf(held), arrivalUs, nowUs);
    return timeUs === Infinity ? timeUs : Math.min(timeUs, arrivalUs + this.#bufferUs);
  }

  #release(horizonUs: number, nowUs: number): void {
    const packets = this.#packets;
    const due: (PacketHandle | HeldRtcp)[] = [];
    for (const buffer of this.#sources.values()) {
      this.#takeDue(buffer, horizonUs, nowUs, due);
      this.#takeSuspects(buffer, horizonUs, due);
    }
    while (this.#rtcp.first && this.#rtcp.first.sendUs <= horizonUs) due.push(this.#rtcp.shift() as HeldRtcp);
    // The sort is stable, and each source's times only rise, so sequence order survives it.
    if (!this.#isInOrder(due)) due.sort((a, b) => this.#sendUsOf(a) - this.#sendUsOf(b));
    for (const packet of due) {
      this.#releasedUs = Math.max(this.#releasedUs, this.#sendUsOf(packet));
      if (typeof packet === 'number') {
        this.#store.rtp(packets.read(packet), this.#releasedUs);
        packets.remove(packet);
      } else {
        this.#store.rtcp(packet, this.#releasedUs);
        this.#rtcpBytes -= packet.bytes.length + RTCP_OVERHEAD_BYTES;
      }
    }
  }

  #sendUsOf(packet: PacketHandle | HeldRtcp): number {
    return typeof packet === 'number' ? this.#packets.get(packet, SEND_US) : packet.sendUs;
  }

  #isInOrder(due: readonly (PacketHandle | HeldRtcp)[]): boolean {
    let lastUs = -Infinity;
    for (const packet of due) {
      const sendUs = this.#sendUsOf(packet);
      if (sendUs < lastUs) return false;
      lastUs = sendUs;
    }
    return true;
  }

  /** B-frames and late packets carry timestamps that run backwards; they leave with the packet before them. */
  #takeDue(buffer: SourceBuffer, horizonUs: number, nowUs: number, due: (PacketHandle | HeldRtcp)[]): void {
    const { queue, released } = buffer;
    let sendUs = this.#releasedUs;
    for (let held = queue.first; held !== undefined; held = queue.first) {
      const extendedSeq = this.#packets.get(held, EXTENDED_SEQ);
      const timeUs = extendedSeq < buffer.released ? sendUs : this.#timeOf(buffer, held, nowUs);
      if (timeUs > horizonUs) break;
      sendUs = Math.max(sendUs, timeUs);
      this.#packets.set(held, SEND_US, sendUs);
      buffer.released = Math.max(buffer.released, extendedSeq);
      queue.shift();
      due.push(held);
    }
    if (buffer.released > released) buffer.clock.finalize(buffer.released);
  }

  /** A suspect packet that is never confirmed is still stored, at its arrival time. */
  #takeSuspects({ suspects }: SourceBuffer, horizonUs: number, due: (PacketHandle | HeldRtcp)[]): void {
    for (let held = suspects.first; held !== undefined; held = suspects.first) {
      const arrivalUs = this.#packets.get(held, DUE_ARRIVAL_US);
      if (arrivalUs > horizonUs) return;
      suspects.shift();
      const { rtp, stream } = this.#packets.read(held);
      this.#packets.set(held, SEND_US, arrivalUs);
      if (stream.source.sequence.isDuplicate(rtp.sequence, fingerprintOfRtp(rtp))) this.#packets.remove(held);
      else due.push(held);
    }
  }
}
