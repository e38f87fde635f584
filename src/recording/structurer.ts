/** Record Structure Mode (§3.2.2): packets wait in a buffer, and leave it in order at the times of their timestamps. */

import { entry, Queue } from '../collections.js';
import { LIMITS } from '../limits.js';
import { type Alignable, align } from '../rtp/lip-sync.js';
import { MediaClock } from '../rtp/media-clock.js';
import { timestampDelta } from '../rtp/packet.js';
import type { ReportHistory } from '../rtp/report-history.js';
import type { Ordinal } from '../rtp/sequence.js';
import { isOnTime, PACKET_FLAG } from './format.js';
import type { ArrivedRtcp, ArrivedRtp, LiveSource, LiveStream, PacketStore } from './live.js';

export interface Held extends ArrivedRtp {
  ordinal: Ordinal;
  /** When it would have arrived had it not been overtaken, which is what its clock knows it by. */
  clockUs: number;
  sendUs: number;
}

interface HeldRtcp extends ArrivedRtcp {
  sendUs: number;
}

/** One source's packets, in sequence order. */
class Lane implements Alignable {
  readonly held = new Queue<Held>();
  /** By nominal rate: payload types of one rate share their timestamps. */
  readonly clocks = new Map<number, MediaClock>();
  readonly #source: LiveSource;
  clock: MediaClock | undefined;
  shiftUs = 0;
  highest: Ordinal = -Infinity;
  released: Ordinal = -Infinity;

  constructor(source: LiveSource) {
    this.#source = source;
  }

  /** Senders that give no CNAME, ffmpeg among them, are known by their address. */
  get participant(): string {
    return this.#source.cname ?? this.#source.origin?.address ?? '';
  }

  get reports(): ReportHistory {
    return this.#source.reports;
  }
}

const MOST_REACH_BACK_US = 3e6;
const ALIGN_INTERVAL_US = 500_000;
const RECENT_PACKETS = 64;
const SLAB_BYTES = 16 * 1024;

/** What a held packet costs beyond its bytes. */
const HELD_OVERHEAD_BYTES = 300;

export class Structurer {
  readonly #store: PacketStore;
  readonly #bufferUs: number;
  readonly #lanes = new Map<LiveSource, Lane>();
  readonly #rtcp = new Queue<HeldRtcp>();
  #slab = new Uint8Array(0);
  #slabUsed = 0;
  #heldBytes = 0;
  #releasedUs = -Infinity;
  #alignedUs = -Infinity;

  constructor(store: PacketStore, bufferUs: number) {
    this.#store = store;
    this.#bufferUs = bufferUs;
  }

  /** Takes a packet that is no duplicate. */
  addRtp({ rtp, stream, arrivalUs, origin, packetFlags }: ArrivedRtp, ordinal: Ordinal): void {
    const lane = this.#lanes.get(stream.source) ?? entry(this.#lanes, stream.source, () => new Lane(stream.source));
    const kept = { ...rtp, bytes: this.#keep(rtp.bytes) };
    const packet = { rtp: kept, stream, arrivalUs, origin, packetFlags, ordinal, clockUs: arrivalUs, sendUs: 0 };
    const clock = this.#clockOf(lane, stream);
    if (ordinal > lane.highest) {
      lane.highest = ordinal;
      lane.clock = clock ?? lane.clock;
      if (isOnTime(packetFlags)) clock?.observe(rtp.timestamp, arrivalUs);
      lane.held.push(packet);
    } else {
      const index = lane.held.search((other) => other.ordinal > ordinal);
      packet.clockUs = lane.held.at(index)?.clockUs ?? arrivalUs;
      if (ordinal < lane.released) packet.packetFlags |= PACKET_FLAG.late;
      lane.held.insert(index, packet);
    }
    this.#stayWithinLimit(arrivalUs);
  }

  /** Takes a compound packet whose bytes are its own. A BYE waits for the media that it ends. */
  addRtcp(packet: ArrivedRtcp): void {
    let sendUs = packet.arrivalUs;
    for (const item of packet.items) {
      const source = item.kind === 'bye' ? packet.session.sources.get(item.ssrc) : undefined;
      const lane = source && this.#lanes.get(source);
      if (lane?.held.last) sendUs = Math.max(sendUs, this.#timeOf(lane, lane.held.last));
    }
    this.#heldBytes += packet.bytes.length + HELD_OVERHEAD_BYTES;
    this.#rtcp.push({ ...packet, sendUs });
    this.#stayWithinLimit(packet.arrivalUs);
  }

  /** A packet that is still in the buffer. */
  find(source: LiveSource, ordinal: Ordinal): Held | undefined {
    const held = this.#lanes.get(source)?.held;
    const found = held?.at(held.search((packet) => packet.ordinal >= ordinal));
    return found?.ordinal === ordinal ? found : undefined;
  }

  /** Among the latest packets, the last that is stamped no later than `timestamp`, and the one after it. */
  around(source: LiveSource, timestamp: number): [Held, Held] | undefined {
    const held = this.#lanes.get(source)?.held ?? new Queue<Held>();
    for (let i = held.length - 2; i >= Math.max(0, held.length - RECENT_PACKETS); i--) {
      const before = held.at(i) as Held;
      if (timestampDelta(timestamp, before.rtp.timestamp) >= 0) return [before, held.at(i + 1) as Held];
    }
    return undefined;
  }

  /** Skew changes the send times of the packets that are still in the buffer. */
  retime(stream: LiveStream): void {
    const lane = this.#lanes.get(stream.source);
    if (lane && stream.rate) this.#clockOf(lane, stream)?.setRate(stream.rate.actualHz);
  }

  advance(nowUs: number): void {
    const horizonUs = nowUs - this.#bufferUs;
    if (nowUs - this.#alignedUs >= ALIGN_INTERVAL_US) {
      this.#alignedUs = nowUs;
      align(this.#lanes.values(), nowUs);
      for (const { clocks } of this.#lanes.values()) {
        for (const clock of clocks.values()) clock.forgetBefore(horizonUs - this.#bufferUs);
      }
    }
    this.#release(horizonUs);
  }

  forget(source: LiveSource): void {
    if (this.#lanes.get(source)?.held.length === 0) this.#lanes.delete(source);
  }

  close(nowUs: number): void {
    align(this.#lanes.values(), nowUs);
    this.#release(Infinity);
  }

  #stayWithinLimit(nowUs: number): void {
    for (let ageUs = this.#bufferUs; this.#heldBytes > LIMITS.bufferBytes; ageUs -= this.#bufferUs / 16 + 1) {
      this.#release(nowUs - ageUs);
    }
  }

  /** Copies borrowed bytes. Slabs spare the collector an allocation for each packet. */
  #keep(bytes: Uint8Array): Uint8Array {
    if (this.#slabUsed + bytes.length > this.#slab.length) {
      this.#slab = Buffer.allocUnsafeSlow(Math.max(SLAB_BYTES, bytes.length));
      this.#slabUsed = 0;
    }
    const copy = new Uint8Array(this.#slab.buffer, this.#slabUsed, bytes.length);
    copy.set(bytes);
    this.#slabUsed += bytes.length;
    this.#heldBytes += bytes.length + HELD_OVERHEAD_BYTES;
    return copy;
  }

  /** A clock whose rate was learned late catches up on the packets that are still held. */
  #clockOf(lane: Lane, { rate }: LiveStream): MediaClock | undefined {
    if (!rate) return undefined;
    let clock = lane.clocks.get(rate.nominalHz);
    if (clock) return clock;
    clock = new MediaClock(rate.actualHz, Math.min(MOST_REACH_BACK_US, this.#bufferUs / 2));
    lane.clocks.set(rate.nominalHz, clock);
    for (let i = 0; i < lane.held.length; i++) {
      const { stream, rtp, arrivalUs, clockUs } = lane.held.at(i) as Held;
      if (stream.rate?.nominalHz === rate.nominalHz && clockUs === arrivalUs) clock.observe(rtp.timestamp, arrivalUs);
    }
    return clock;
  }

  /** No packet is placed further than the buffer's length after its arrival, which bounds how long it is held. */
  #timeOf(lane: Lane, { stream, rtp, clockUs }: Held): number {
    const timeUs = this.#clockOf(lane, stream)?.timeOf(rtp.timestamp, clockUs) ?? clockUs;
    return Math.min(timeUs + lane.shiftUs, clockUs + this.#bufferUs);
  }

  #release(horizonUs: number): void {
    const due: (Held | HeldRtcp)[] = [];
    for (const lane of this.#lanes.values()) this.#takeDue(lane, horizonUs, due);
    while (this.#rtcp.first && this.#rtcp.first.sendUs <= horizonUs) due.push(this.#rtcp.shift() as HeldRtcp);
    // The sort is stable, and each lane's times only rise, so sequence order survives it.
    if (!due.every((packet, i) => packet.sendUs >= (due[i - 1]?.sendUs ?? -Infinity)))
      due.sort((a, b) => a.sendUs - b.sendUs);
    for (const packet of due) {
      this.#releasedUs = Math.max(this.#releasedUs, packet.sendUs);
      if ('rtp' in packet) this.#store.rtp(packet, this.#releasedUs);
      else this.#store.rtcp(packet, this.#releasedUs);
      this.#heldBytes -= ('rtp' in packet ? packet.rtp : packet).bytes.length + HELD_OVERHEAD_BYTES;
    }
  }

  /** B-frames and late packets carry timestamps that run backwards; they leave with the packet before them. */
  #takeDue(lane: Lane, horizonUs: number, due: (Held | HeldRtcp)[]): void {
    let sendUs = this.#releasedUs;
    for (let packet = lane.held.first; packet; packet = lane.held.first) {
      const timeUs = packet.ordinal < lane.released ? sendUs : this.#timeOf(lane, packet);
      if (timeUs > horizonUs) return;
      sendUs = Math.max(sendUs, timeUs);
      packet.sendUs = sendUs;
      lane.released = Math.max(lane.released, packet.ordinal);
      lane.held.shift();
      due.push(packet);
    }
  }
}
