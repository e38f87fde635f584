import { ByePacket, SenderReportPacket } from 'rtp.js/packets';
import { Cursor } from '../io/cursor.js';
import { viewOf, Writer } from '../io/writer.js';

export const RTCP_TYPE = { sr: 200, rr: 201, sdes: 202, bye: 203, app: 204 } as const;

/** SDES item types 1 to 8. */
export const SDES_NAMES = ['CNAME', 'NAME', 'EMAIL', 'PHONE', 'LOC', 'TOOL', 'NOTE', 'PRIV'] as const;
export type SdesName = (typeof SDES_NAMES)[number];

export interface SenderReport {
  ssrc: number;
  /** The sender's wall clock, from the Unix epoch. */
  wallClockUs: number;
  timestamp: number;
  packets: number;
  octets: number;
}

export type RtcpItem =
  | ({ kind: 'sr'; id: number } & SenderReport)
  | { kind: 'sdes'; ssrc: number; name: SdesName; value: Buffer }
  | { kind: 'bye'; ssrc: number }
  | { kind: 'app'; packet: Buffer };

export const NTP_UNIX_OFFSET_SECONDS = 2_208_988_800;
/** The `wallClockUs` of a report whose NTP time is 0. It reads as 2036, when NTP's seconds wrap. */
export const NTP_ZERO_US: number = (2 ** 32 - NTP_UNIX_OFFSET_SECONDS) * 1e6;

/** The packets of a compound, up to the first that does not fit. `rtp.js` would refuse them all for one bad one. */
export function splitCompound(bytes: Buffer): Buffer[] {
  const packets: Buffer[] = [];
  for (let rest = bytes; rest.length >= 4 && (rest[0] as number) >> 6 === 2; ) {
    const length = 4 * (rest.readUInt16BE(2) + 1);
    if (length > rest.length) break;
    packets.push(rest.subarray(0, length));
    rest = rest.subarray(length);
  }
  return packets;
}

/** What a recorder needs from a compound packet, or undefined if not even its first packet is whole. */
export function parseRtcp(bytes: Buffer): RtcpItem[] | undefined {
  const packets = splitCompound(bytes);
  if (packets.length === 0) return undefined;
  const items: RtcpItem[] = [];
  for (const packet of packets) {
    try {
      readItems(packet, items);
    } catch {
      // A packet that is malformed inside yields the items before the fault, and is stored whole all the same.
    }
  }
  return items;
}

function readItems(packet: Buffer, items: RtcpItem[]): void {
  const type = packet[1];
  if (type === RTCP_TYPE.sr) items.push({ kind: 'sr', ...readSenderReport(packet), id: packet.readUInt32BE(10) });
  else if (type === RTCP_TYPE.sdes) readSdes(packet, items);
  else if (type === RTCP_TYPE.app && packet.length >= 12) items.push({ kind: 'app', packet });
  else if (type === RTCP_TYPE.bye) {
    for (const ssrc of new ByePacket(viewOf(packet)).getSsrcs()) items.push({ kind: 'bye', ssrc });
  }
}

export const SENDER_REPORT_BYTES = 28;

/** `rtp.js` refuses profile-specific extensions, so it is shown the sender information alone. */
export function readSenderReport(packet: Buffer): SenderReport {
  const alone = Buffer.from(packet.subarray(0, SENDER_REPORT_BYTES));
  alone.set([0x80, RTCP_TYPE.sr, 0, SENDER_REPORT_BYTES / 4 - 1]);
  const report = new SenderReportPacket(viewOf(alone));
  const seconds = (report.getNtpSeconds() - NTP_UNIX_OFFSET_SECONDS) >>> 0;
  return {
    ssrc: report.getSsrc(),
    wallClockUs: seconds * 1e6 + Math.round((report.getNtpFraction() / 2 ** 32) * 1e6),
    timestamp: report.getRtpTimestamp(),
    packets: report.getPacketCount(),
    octets: report.getOctetCount(),
  };
}

/** `rtp.js` hands SDES items over as text, which would lose binary PRIV values. */
function readSdes(packet: Buffer, items: RtcpItem[]): void {
  const input = new Cursor(packet);
  const chunks = input.u8() & 0x1f;
  input.skip(3);
  for (let chunk = 0; chunk < chunks; chunk++) {
    const ssrc = input.u32be();
    for (let type = input.u8(); type !== 0; type = input.u8()) {
      const value = input.take(input.u8());
      const name = SDES_NAMES[type - 1];
      if (name) items.push({ kind: 'sdes', ssrc, name, value });
    }
    input.skip(-input.position & 3);
  }
}

export function serialize(packet: { getView(): DataView }): Buffer {
  const view = packet.getView();
  return Buffer.from(view.buffer, view.byteOffset, view.byteLength);
}

export function buildSenderReport({ ssrc, wallClockUs, timestamp, packets, octets }: SenderReport): Buffer {
  const report = new SenderReportPacket();
  report.setSsrc(ssrc);
  report.setNtpSeconds((Math.floor(wallClockUs / 1e6) + NTP_UNIX_OFFSET_SECONDS) >>> 0);
  report.setNtpFraction(Math.floor(((wallClockUs % 1e6) / 1e6) * 2 ** 32));
  report.setRtpTimestamp(timestamp >>> 0);
  report.setPacketCount(packets >>> 0);
  report.setOctetCount(octets >>> 0);
  return serialize(report);
}

export function buildSdes(ssrc: number, values: Iterable<readonly [SdesName, Buffer]>): Buffer {
  const output = new Writer().u8(0x81).u8(RTCP_TYPE.sdes).u16be(0).u32be(ssrc);
  for (const [name, value] of values) {
    const fitting = value.subarray(0, 255);
    output
      .u8(SDES_NAMES.indexOf(name) + 1)
      .u8(fitting.length)
      .bytes(fitting);
  }
  output.zeros(4 - (output.length % 4));
  output.view.setUint16(2, output.length / 4 - 1);
  return output.written;
}

export function buildBye(ssrc: number): Buffer {
  const bye = new ByePacket();
  bye.addSsrc(ssrc);
  return serialize(bye);
}
