import { ReceiverReportPacket, ReceptionReport } from 'rtp.js/packets';
import { clamp } from '../collections.js';
import { serialize } from './rtcp.js';

export interface ReceptionBlock {
  ssrc: number;
  /** Since the last report, from 0 to 1. */
  lostShare: number;
  lost: number;
  /** With the count of wraps in its upper half. */
  highest: number;
  jitterTicks: number;
  /** The source's last Sender Report. */
  report: { id: number; ageUs: number } | undefined;
}

export function buildReceiverReport(ssrc: number, blocks: readonly ReceptionBlock[]): Buffer {
  const packet = new ReceiverReportPacket();
  packet.setSsrc(ssrc);
  for (const { ssrc: source, lostShare, lost, highest, jitterTicks, report } of blocks) {
    const block = new ReceptionReport();
    block.setSsrc(source);
    block.setFractionLost(clamp(Math.floor(256 * lostShare), 0, 255));
    block.setTotalLost(Math.min(lost, 0x7f_ffff));
    block.setHighestSeqNumber(highest >>> 0);
    block.setJitter(jitterTicks >>> 0);
    block.setLastSRTimestamp(report?.id ?? 0);
    block.setDelaySinceLastSR((((report?.ageUs ?? 0) * 65_536) / 1e6) >>> 0);
    packet.addReport(block);
  }
  return serialize(packet);
}
