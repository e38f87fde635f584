/** A packet as repair sees it, whether it comes from a socket or from a file. */
import type { Span } from '../io/span.js';
import { RTP_BIT, type Rtp } from '../rtp/packet.js';

/** How a lost packet was recovered. The values are those of a stored packet's flags. */
export const REPAIR = { retransmission: 0x10, redundancy: 0x20, parity: 0x30, duplicatePath: 0x40 } as const;

/** Repair makes new packets by copying one of these with other fields. The payload itself is never copied. */
export interface RepairPacket<Carrier = unknown> {
  session: number;
  ssrc: number;
  payloadType: number;
  sequence: number;
  timestamp: number;
  marker: boolean;
  payload: Span;
  arrivalUs: number;
  /** 0, or one of `REPAIR`. */
  repair: number;
  /** Set if parity has rebuilt it, header and all. */
  recovered: Rtp | undefined;
  /** What it arrived in. */
  carrier: Carrier;
}

/**
 * Copies a packet with changes. The fields are listed because an object spread costs more than all the rest of repair.
 */
export function changed<Carrier>(packet: RepairPacket<Carrier>, changes: Partial<RepairPacket>): RepairPacket<Carrier> {
  return {
    session: changes.session ?? packet.session,
    ssrc: changes.ssrc ?? packet.ssrc,
    payloadType: changes.payloadType ?? packet.payloadType,
    sequence: changes.sequence ?? packet.sequence,
    timestamp: changes.timestamp ?? packet.timestamp,
    marker: changes.marker ?? packet.marker,
    payload: changes.payload ?? packet.payload,
    arrivalUs: changes.arrivalUs ?? packet.arrivalUs,
    repair: changes.repair ?? packet.repair,
    recovered: changes.recovered ?? packet.recovered,
    carrier: packet.carrier,
  };
}

/** The packet as its sender made it. It takes its CSRCs and header extension from the `carrier` that it came in. */
export function toRtp(packet: RepairPacket, carrier: Rtp): Rtp {
  if (packet.recovered) return packet.recovered;
  const { ssrc, payloadType, sequence, timestamp, marker, payload } = packet;
  const { payloadStart, payloadEnd } = carrier;
  if (ssrc === carrier.ssrc && payload.length === payloadEnd - payloadStart) return carrier;
  const bytes = Buffer.concat([carrier.bytes.subarray(0, payloadStart), payload.view]);
  bytes[0] = (bytes[0] as number) & ~RTP_BIT.padding;
  bytes[1] = (marker ? RTP_BIT.marker : 0) | payloadType;
  bytes.writeUInt16BE(sequence, 2);
  bytes.writeUInt32BE(timestamp, 4);
  bytes.writeUInt32BE(ssrc, 8);
  return { bytes, payloadType, marker, sequence, timestamp, ssrc, payloadStart, payloadEnd: bytes.length };
}
