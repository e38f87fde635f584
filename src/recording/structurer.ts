/** Record Structure Mode (§3.2.2): packets wait in a buffer, and leave it in order at the times of their timestamps. */

import { entry, Queue } from '../collections.js';
import { LIMITS } from '../limits.js';
import { type Alignable, align } from '../rtp/lip-sync.js';
import { MediaClock } from '../rtp/media-clock.js';
import { timestampDelta } from '../rtp/packet.js';
import type { ReportHistory } from '../rtp/report-history.js';
import type { Ordinal } from '../rtp/sequence.js';
import { isOnTime, PACKET_FLAG } from './format.js';
import { HELD_FIELD, type Held, HeldPackets } from './held-packets.js';
import type { ArrivedRtcp, ArrivedRtp, LiveSource, LiveStream, PacketStore } from './live.js';

/** Where a packet stands in its source's sequence, and on its clock. */
export interface Place {
  ordinal: Ordinal;
  timestamp: number;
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

/** What a held compound packet costs beyond its bytes. */
const RTCP_OVERHEAD_BYTES = 300;

const { ordinal: ORDINAL, clockUs: CLOCK_US, sendUs: SEND_US } = HELD_FIELD;

export class Structurer {
  readonly #store: PacketStore;
  readonly #bufferUs: number;
  readonly #lanes = new Map<LiveSource, Lane>();
  readonly #rtcp = new Queue<HeldRtcp>();
  readonly #packets = new HeldPackets();
  #rtcpBytes = 0;
  #releasedUs = -Infinity;
  #alignedUs = -Infinity;

  constructor(store: PacketStore, bufferUs: number) {
    this.#store = store;
    this.#bufferUs = bufferUs;
  }

  /** Takes a packet that is no duplicate. */
  addRtp(packet: ArrivedRtp, ordinal: Ordinal): void {
    const { rtp, stream, arrivalUs, packetFlags } = packet;
    const packets = this.#packets;
    const lane = this.#lanes.get(stream.source) ?? entry(this.#lanes, stream.source, () => new Lane(stream.source));
    const held = packets.add(packet, ordinal);
    const clock = this.#clockOf(lane, stream);
    if (ordinal > lane.highest) {
      lane.highest = ordinal;
      lane.clock = clock ?? lane.clock;
      if (isOnTime(packetFlags)) clock?.observe(rtp.timestamp, arrivalUs);
      lane.held.push(held);
    } else {
      this.#insert(lane, held, packetFlags);
    }
    this.#stayWithinLimit(arrivalUs);
  }

  /** Takes a compound packet whose bytes are its own. A BYE waits for the media that it ends. */
  addRtcp(packet: ArrivedRtcp): void {
    let sendUs = packet.arrivalUs;
    for (const item of packet.items) {
      const source = item.kind === 'bye' ? packet.session.sources.get(item.ssrc) : undefined;
      const lane = source && this.#lanes.get(source);
      if (lane?.held.last !== undefined) sendUs = Math.max(sendUs, this.#timeOf(lane, lane.held.last));
    }
    this.#rtcpBytes += packet.bytes.length + RTCP_OVERHEAD_BYTES;
    this.#rtcp.push({ ...packet, sendUs });
    this.#stayWithinLimit(packet.arrivalUs);
  }

  /** A packet that is still in the buffer. Its bytes are borrowed until the next packet is added. */
  find(source: LiveSource, ordinal: Ordinal): ArrivedRtp | undefined {
    const held = this.#heldAt(source, ordinal);
    return held === undefined ? undefined : this.#packets.read(held);
  }

  setFlags(source: LiveSource, ordinal: Ordinal, packetFlags: number): void {
    const held = this.#heldAt(source, ordinal);
    if (held !== undefined) this.#packets.setFlags(held, packetFlags);
  }

  /** Among the latest packets, the last that is stamped no later than `timestamp`, and the one after it. */
  around(source: LiveSource, timestamp: number): [Place, Place] | undefined {
    const queue = this.#lanes.get(source)?.held ?? new Queue<Held>();
    const placeAt = (i: number): Place => {
      const held = queue.at(i) as Held;
      return { ordinal: this.#packets.get(held, ORDINAL), timestamp: this.#packets.timestampOf(held) };
    };
    for (let i = queue.length - 2; i >= Math.max(0, queue.length - RECENT_PACKETS); i--) {
      if (timestampDelta(timestamp, placeAt(i).timestamp) >= 0) return [placeAt(i), placeAt(i + 1)];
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
      this.#packets.trim();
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
    const stepUs = this.#bufferUs / 16 + 1;
    for (let ageUs = this.#bufferUs; this.#packets.bytes + this.#rtcpBytes > LIMITS.bufferBytes; ageUs -= stepUs) {
      this.#release(nowUs - ageUs);
    }
  }

  /** Puts a packet that was overtaken in its place. */
  #insert(lane: Lane, held: Held, packetFlags: number): void {
    const packets = this.#packets;
    const ordinal = packets.get(held, ORDINAL);
    const index = lane.held.search((other) => packets.get(other, ORDINAL) > ordinal);
    const next = lane.held.at(index);
    if (next !== undefined) packets.set(held, CLOCK_US, packets.get(next, CLOCK_US));
    if (ordinal < lane.released) packets.setFlags(held, packetFlags | PACKET_FLAG.late);
    lane.held.insert(index, held);
  }

  #heldAt(source: LiveSource, ordinal: Ordinal): Held | undefined {
    const queue = this.#lanes.get(source)?.held;
    const found = queue?.at(queue.search((held) => this.#packets.get(held, ORDINAL) >= ordinal));
    return found !== undefined && this.#packets.get(found, ORDINAL) === ordinal ? found : undefined;
  }

  /** A clock whose rate was learned late catches up on the packets that are still held. */
  #clockOf(lane: Lane, { rate }: LiveStream): MediaClock | undefined {
    if (!rate) return undefined;
    let clock = lane.clocks.get(rate.nominalHz);
    if (clock) return clock;
    clock = new MediaClock(rate.actualHz, Math.min(MOST_REACH_BACK_US, this.#bufferUs / 2));
    lane.clocks.set(rate.nominalHz, clock);
    for (let i = 0; i < lane.held.length; i++) {
      const held = lane.held.at(i) as Held;
      const { stream, rtp, arrivalUs } = this.#packets.read(held);
      if (stream.rate?.nominalHz === rate.nominalHz && this.#packets.get(held, CLOCK_US) === arrivalUs)
        clock.observe(rtp.timestamp, arrivalUs);
    }
    return clock;
  }

  /** No packet is placed further than the buffer's length after its arrival, which bounds how long it is held. */
  #timeOf(lane: Lane, held: Held): number {
    const packets = this.#packets;
    const clockUs = packets.get(held, CLOCK_US);
    const clock = this.#clockOf(lane, packets.senderOf(held).stream);
    const timeUs = clock ? clock.timeOf(packets.timestampOf(held), clockUs) : clockUs;
    return Math.min(timeUs + lane.shiftUs, clockUs + this.#bufferUs);
  }

  #release(horizonUs: number): void {
    const packets = this.#packets;
    const due: (Held | HeldRtcp)[] = [];
    for (const lane of this.#lanes.values()) this.#takeDue(lane, horizonUs, due);
    while (this.#rtcp.first && this.#rtcp.first.sendUs <= horizonUs) due.push(this.#rtcp.shift() as HeldRtcp);
    // The sort is stable, and each lane's times only rise, so sequence order survives it.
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

  #sendUsOf(packet: Held | HeldRtcp): number {
    return typeof packet === 'number' ? this.#packets.get(packet, SEND_US) : packet.sendUs;
  }

  #isInOrder(due: readonly (Held | HeldRtcp)[]): boolean {
    let lastUs = -Infinity;
    for (const packet of due) {
      const sendUs = this.#sendUsOf(packet);
      if (sendUs < lastUs) return false;
      lastUs = sendUs;
    }
    return true;
  }

  /** B-frames and late packets carry timestamps that run backwards; they leave with the packet before them. */
  #takeDue(lane: Lane, horizonUs: number, due: (Held | HeldRtcp)[]): void {
    let sendUs = this.#releasedUs;
    for (let held = lane.held.first; held !== undefined; held = lane.held.first) {
      const ordinal = this.#packets.get(held, ORDINAL);
      const timeUs = ordinal < lane.released ? sendUs : this.#timeOf(lane, held);
      if (timeUs > horizonUs) return;
      sendUs = Math.max(sendUs, timeUs);
      this.#packets.set(held, SEND_US, sendUs);
      lane.released = Math.max(lane.released, ordinal);
      lane.held.shift();
      due.push(held);
    }
  }
}
