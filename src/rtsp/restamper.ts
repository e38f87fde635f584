import { randomInt } from 'node:crypto';
import { RTP_HEADER_BYTES, sequenceDelta, timestampDelta } from '../rtp/packet.js';
import { buildSenderReport } from '../rtp/rtcp.js';

/** A jump this large in timestamp or sequence number between two packets is a discontinuity. */
const BREAK = { us: 3e6, packets: 3000 } as const;

/** How one source's numbers map to the track's. */
interface Run {
  source: number;
  sequenceOffset: number;
  lastSequence: number;
  lastTimestamp: number;
  lastUs: number;
  /** The place of `lastTimestamp` in the playlist. */
  mediaUs: number;
}

/**
 * Turns a track into one RTP stream across changes of source and seeks: one SSRC, continuous sequence numbers, and
 * timestamps that match RTP-Info and the Sender Reports. Times are playlist times.
 */
export class Restamper {
  readonly ssrc: number = randomInt(2 ** 32);
  /** Of the next packet. */
  sequence: number = randomInt(2 ** 15);
  readonly #rateHz: number;
  #line = { timeUs: 0, timestamp: randomInt(2 ** 30), scale: 1 };
  #latestUs = 0;
  #run: Run | undefined;
  #packets = 0;
  #octets = 0;

  constructor(rateHz: number) {
    this.#rateHz = rateHz;
  }

  timestampAt(timeUs: number): number {
    const line = this.#line;
    return (line.timestamp + Math.round(((timeUs - line.timeUs) * this.#rateHz) / 1e6 / line.scale)) >>> 0;
  }

  /** Starts or resumes playback at this time. Timestamps keep rising even after a seek. */
  play(timeUs: number, scale: number, isSeek: boolean): void {
    this.#line = {
      timeUs,
      timestamp: isSeek ? (this.timestampAt(this.#latestUs) + this.#rateHz) >>> 0 : this.timestampAt(timeUs),
      scale,
    };
    if (!isSeek) return;
    this.#run = undefined;
    this.#latestUs = timeUs;
  }

  /** Whether this packet would start a new run, so that the decoder needs its parameter sets again. */
  breaksAt(source: number, packet: Buffer, timeUs: number): boolean {
    const run = this.#run;
    if (run?.source !== source || Math.abs(sequenceDelta(packet.readUInt16BE(2), run.lastSequence)) > BREAK.packets)
      return true;
    return Math.abs(this.#sinceLast(run, packet.readUInt32BE(4)) - (timeUs - run.lastUs)) > BREAK.us;
  }

  /** Begins a run with this packet, and returns packets with the payloads that are to go before it. */
  begin(source: number, packet: Buffer, timeUs: number, payloads: readonly Buffer[]): Buffer[] {
    const [first, lastTimestamp] = [packet.readUInt16BE(2) - payloads.length, packet.readUInt32BE(4)];
    this.#run = {
      source,
      sequenceOffset: this.sequence - first,
      lastSequence: first,
      lastTimestamp,
      lastUs: timeUs,
      mediaUs: timeUs,
    };
    return payloads.map((payload, i) => {
      const made = Buffer.concat([packet.subarray(0, RTP_HEADER_BYTES), payload]);
      made.writeUInt32BE((0x8000_0000 | ((packet.readUInt8(1) & 0x7f) << 16) | ((first + i) & 0xffff)) >>> 0);
      return made;
    });
  }

  /** Changes a packet of the current run in place. */
  restamp(packet: Buffer, timeUs: number): Buffer {
    const run = this.#run as Run;
    const timestamp = packet.readUInt32BE(4);
    run.mediaUs += this.#sinceLast(run, timestamp);
    run.lastTimestamp = timestamp;
    run.lastSequence = packet.readUInt16BE(2);
    run.lastUs = timeUs;
    const sequence = (run.lastSequence + run.sequenceOffset) & 0xffff;
    if (sequenceDelta(sequence, this.sequence) >= 0) this.sequence = (sequence + 1) & 0xffff;
    this.#latestUs = Math.max(this.#latestUs, run.mediaUs);
    this.#packets++;
    this.#octets += packet.length - RTP_HEADER_BYTES;
    packet.writeUInt16BE(sequence, 2);
    packet.writeUInt32BE(this.timestampAt(run.mediaUs), 4);
    packet.writeUInt32BE(this.ssrc, 8);
    return packet;
  }

  /** The playlist time of one of the current source's original timestamps. */
  placeOf(source: number, timestamp: number): number | undefined {
    const run = this.#run;
    return run?.source === source ? run.mediaUs + this.#sinceLast(run, timestamp) : undefined;
  }

  report(timeUs: number, wallClockUs: number): Buffer {
    return buildSenderReport({
      ssrc: this.ssrc,
      wallClockUs,
      timestamp: this.timestampAt(timeUs),
      packets: this.#packets,
      octets: this.#octets,
    });
  }

  #sinceLast({ lastTimestamp }: Run, timestamp: number): number {
    return (timestampDelta(timestamp, lastTimestamp) * 1e6) / this.#rateHz;
  }
}
