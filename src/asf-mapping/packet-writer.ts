/** Writes packets as Data Units (§3.3.2). packet-reader.ts reads them back. */
import {
  MAX_UNIT_BYTES,
  putUnitFields,
  UNIT_HEAD_BYTES,
  type UnitFields,
  type UnitLayout,
  writeMediaObject,
} from '../asf/draft/data-unit.js';
import { NO_BYTES } from '../io/cursor.js';
import { Writer } from '../io/writer.js';
import { csrcEnd, RTP_BIT, RTP_HEADER_BYTES, type Rtp } from '../rtp/packet.js';
import { OWN_STREAM, PACKET_EXTENSION_BYTES, PACKET_FLAG } from './format.js';

/** The flag byte of the RTP Extension Object. */
export const RTP_EXTENSION_BIT = { extension: 0x01, csrcCountShift: 1, marker: 0x20 } as const;

/** The extension's one-byte length counts its flag byte too. */
const MAX_HEADER_BYTES = 254;

const PLAIN_LAYOUT: UnitLayout = { presentationBytes: 0, extensionSizes: [] };

/** A packet's Data Unit fields, and the first three of our packet extension. */
export interface PacketFields extends UnitFields {
  packetFlags: number;
  /** From the unit's Send Time. */
  arrivalOffsetUs: number;
  origin: number;
}

function putPacketExtension(view: DataView, at: number, fields: PacketFields, packetFlags: number): number {
  view.setUint8(at, packetFlags);
  view.setInt32(at + 1, fields.arrivalOffsetUs, true);
  view.setUint16(at + 5, fields.origin, true);
  return at + 7;
}

function putRtpExtension(view: DataView, at: number, fields: PacketFields, packetFlags: number, rtp: Rtp): void {
  const next = putPacketExtension(view, at, fields, packetFlags);
  view.setUint16(next, rtp.sequence, true);
  view.setUint32(next + 2, rtp.timestamp, true);
}

/** Whether `writeRtp` follows this packet with an object of the overflow stream. */
export function overflows({ bytes, payloadStart, payloadEnd }: Rtp): boolean {
  return payloadStart - RTP_HEADER_BYTES > MAX_HEADER_BYTES || payloadEnd < bytes.length;
}

/** The flag byte of the RTP Extension Object, for a packet of whose header the bytes up to `headerEnd` go into it. */
function rtpFlagsOf({ bytes, marker }: Rtp, headerEnd: number): number {
  return (
    (headerEnd > csrcEnd(bytes) ? RTP_EXTENSION_BIT.extension : 0) |
    (((bytes[0] as number) & RTP_BIT.csrcCount) << RTP_EXTENSION_BIT.csrcCountShift) |
    (marker ? RTP_EXTENSION_BIT.marker : 0)
  );
}

function packetFlagsOf(fields: PacketFields, rtp: Rtp): number {
  const isPadded = (rtp.bytes[0] as number) & RTP_BIT.padding;
  return fields.packetFlags | (isPadded ? PACKET_FLAG.padded : 0) | (overflows(rtp) ? PACKET_FLAG.overflow : 0);
}

/** It allocates nothing, unless the packet or its header is too large for one Data Unit. */
export function writeRtp(output: Writer, layout: UnitLayout, fields: PacketFields, rtp: Rtp): void {
  const { bytes, payloadStart, payloadEnd } = rtp;
  const headBytes = UNIT_HEAD_BYTES + layout.presentationBytes + 2 + PACKET_EXTENSION_BYTES.rtp;
  const headerBytes = payloadStart - RTP_HEADER_BYTES;
  const size = headBytes + payloadEnd - RTP_HEADER_BYTES;
  if (headerBytes > MAX_HEADER_BYTES || size > MAX_UNIT_BYTES) {
    writeLargeRtp(output, layout, fields, rtp);
    return;
  }
  const paddingBytes = bytes.length - payloadEnd;
  const overflowSize = paddingBytes > 0 ? UNIT_HEAD_BYTES + 2 + paddingBytes : 0;
  const at = output.reserve(size + overflowSize);
  const { view, buffer } = output;
  // Copying the whole packet avoids making a view of its payload. The unit's fields then overwrite the RTP header.
  const copyAt = at + headBytes - RTP_HEADER_BYTES;
  buffer.set(bytes, copyAt);
  view.setUint16(at, size, true);
  const extensionAt = putUnitFields(view, at + 2, layout, fields);
  view.setUint8(extensionAt, 1 + headerBytes);
  view.setUint8(extensionAt + 1, rtpFlagsOf(rtp, payloadStart));
  for (let i = 0; i < headerBytes; i += 4)
    view.setInt32(extensionAt + 2 + i, view.getInt32(copyAt + RTP_HEADER_BYTES + i, true), true);
  putRtpExtension(view, extensionAt + 2 + headerBytes, fields, packetFlagsOf(fields, rtp), rtp);
  if (paddingBytes > 0) putPadding(output, at + size, overflowSize, fields, rtp);
}

/** An object of the overflow stream that holds no header bytes. */
function putPadding({ view, buffer }: Writer, at: number, size: number, fields: PacketFields, rtp: Rtp): void {
  const { sendTimeMs, objectNumber } = fields;
  const unit = { stream: OWN_STREAM.overflow, sendTimeMs, flags: 0, objectNumber, presentationTime: 0 };
  view.setUint16(at, size, true);
  const dataAt = putUnitFields(view, at + 2, PLAIN_LAYOUT, unit);
  view.setUint16(dataAt, 0, true);
  const { bytes, payloadEnd } = rtp;
  for (let i = payloadEnd; i < bytes.length; i++) buffer[dataAt + 2 + i - payloadEnd] = bytes[i] as number;
}

function writeLargeRtp(output: Writer, layout: UnitLayout, fields: PacketFields, rtp: Rtp): void {
  const { bytes, payloadStart, payloadEnd } = rtp;
  // A header extension that does not fit is left out whole, so a reader of the drafts alone still gets valid RTP.
  const headerEnd = payloadStart - RTP_HEADER_BYTES > MAX_HEADER_BYTES ? csrcEnd(bytes) : payloadStart;
  const extension = new Writer(headerEnd + PACKET_EXTENSION_BYTES.rtp);
  extension
    .u8(1 + headerEnd - RTP_HEADER_BYTES)
    .u8(rtpFlagsOf(rtp, headerEnd))
    .bytes(bytes, RTP_HEADER_BYTES, headerEnd);
  const ownAt = extension.reserve(PACKET_EXTENSION_BYTES.rtp);
  putRtpExtension(extension.view, ownAt, fields, packetFlagsOf(fields, rtp), rtp);
  writeMediaObject(output, layout, {
    ...fields,
    extension: extension.written,
    data: bytes.subarray(payloadStart, payloadEnd),
  });

  if (overflows(rtp)) {
    const overflow = new Writer()
      .u16(payloadStart - headerEnd)
      .bytes(bytes, headerEnd, payloadStart)
      .bytes(bytes, payloadEnd);
    writePlain(output, OWN_STREAM.overflow, fields.sendTimeMs, fields.objectNumber, overflow.written);
  }
}

export function writeRtcp(output: Writer, fields: PacketFields, session: number, data: Uint8Array): void {
  const extension = new Writer(PACKET_EXTENSION_BYTES.rtcp).zeros(PACKET_EXTENSION_BYTES.rtcp);
  extension.view.setUint16(putPacketExtension(extension.view, 0, fields, fields.packetFlags), session, true);
  writeMediaObject(output, PLAIN_LAYOUT, { ...fields, extension: extension.written, data });
}

/** An object of a stream that has neither presentation times nor extensions. */
export function writePlain(
  output: Writer,
  stream: number,
  sendTimeMs: number,
  objectNumber: number,
  data: Uint8Array,
): void {
  const fields = { stream, sendTimeMs, flags: 0, objectNumber, presentationTime: 0 };
  writeMediaObject(output, PLAIN_LAYOUT, { ...fields, extension: NO_BYTES, data });
}
