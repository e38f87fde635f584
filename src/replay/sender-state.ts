import { RTP_HEADER_BYTES, timestampDelta } from '../rtp/packet.js';
import { buildSenderReport } from '../rtp/rtcp.js';

/** RFC 3550, 6.2. */
const REPORT_INTERVAL_US = 5e6;

/** What a sender must remember to write its Sender Reports (RFC 3550, 6.4.1). */
export class SenderState {
  readonly ssrc: number;
  #packets = 0;
  #octets = 0;
  #reportedUs = -Infinity;
  /** Of the packets since the last report, the one sent earliest relative to its timestamp. It had the least delay. */
  #anchor: { timestamp: number; timeUs: number; rateHz: number } | undefined;
  #isAnchorOld = false;

  constructor(ssrc: number) {
    this.ssrc = ssrc;
  }

  sent(packet: Buffer, timeUs: number, rateHz: number): void {
    const timestamp = packet.readUInt32BE(4);
    this.#packets++;
    this.#octets += packet.length - RTP_HEADER_BYTES;
    if (this.#isAnchorOld || timestampDelta(timestamp, this.timestampAt(timeUs)) > 0 || !this.#anchor) {
      this.#anchor = { timestamp, timeUs, rateHz };
      this.#isAnchorOld = false;
    }
  }

  timestampAt(timeUs: number): number {
    const anchor = this.#anchor;
    return anchor ? (anchor.timestamp + Math.round(((timeUs - anchor.timeUs) * anchor.rateHz) / 1e6)) >>> 0 : 0;
  }

  isReportDue(timeUs: number): boolean {
    return timeUs - this.#reportedUs >= REPORT_INTERVAL_US;
  }

  /** `startUs` is the wall clock at time zero. */
  report(timeUs: number, startUs: number): Buffer {
    this.#reportedUs = timeUs;
    this.#isAnchorOld = true;
    const counts = { packets: this.#packets, octets: this.#octets };
    return buildSenderReport({
      ssrc: this.ssrc,
      wallClockUs: startUs + timeUs,
      timestamp: this.timestampAt(timeUs),
      ...counts,
    });
  }
}
