/** Turns Data Units back into packets (§3.6). */

import type { MediaObject } from '../asf/draft/assembler.js';
import { skipExtensions } from '../asf/draft/data-unit.js';
import { TIMING } from '../asf/draft/header.js';
import { entry } from '../collections.js';
import { Cursor, NO_BYTES } from '../io/cursor.js';
import { Span } from '../io/span.js';
import { Writer } from '../io/writer.js';
import { RTP_BIT, RTP_HEADER_BYTES } from '../rtp/packet.js';
import { fingerprintOf } from '../rtp/sequence.js';
import { PACKET_FLAG, STREAM_TYPE } from './format.js';
import { RTP_EXTENSION_BIT } from './packet-writer.js';
import { decodeSdesItems, type SdesItem } from './sdes-stream.js';
import { type RtpStream, type Stream, ticksPerSecond } from './streams.js';

interface Stored {
  object: MediaObject;
  /** From the start of the recording. */
  arrivalUs: number;
  packetFlags: number;
  /** The number of the sender's address, or 0. */
  origin: number;
}

export interface StoredRtp extends Stored {
  kind: 'rtp';
  stream: RtpStream;
  sequence: number;
  timestamp: number;
  marker: boolean;
  /** Where the RTP Extension Object's length byte is in `object.bytes`, or -1. */
  rtpExtensionAt: number;
  overflow: Buffer | undefined;
}

export interface StoredRtcp extends Stored {
  kind: 'rtcp';
  session: number;
}

export interface StoredSdes {
  kind: 'sdes';
  object: MediaObject;
  items: SdesItem[];
}

export type StoredPacket = StoredRtp | StoredRtcp | StoredSdes;

export function dataOf({ bytes, dataStart, dataEnd }: MediaObject): Buffer {
  return bytes.subarray(dataStart, dataEnd);
}

export function payloadOf({ object }: StoredRtp): Span {
  return new Span(object.bytes, object.dataStart, object.dataEnd);
}

export function fingerprintOfStored({ timestamp, object }: StoredRtp): number {
  return fingerprintOf(timestamp, object.bytes, object.dataStart, object.dataEnd);
}

function littleEndian16(bytes: Buffer, at: number): number {
  return (bytes[at] as number) | ((bytes[at + 1] as number) << 8);
}

function littleEndian32(bytes: Buffer, at: number): number {
  return littleEndian16(bytes, at) | (littleEndian16(bytes, at + 2) << 16);
}

/** Turns a file's objects, taken in order, into packets. */
export class PacketReader {
  #awaitingOverflow: StoredRtp | undefined;
  /** For streams without our extension: how many objects precede the latest, and its presentation time's base. */
  readonly #counted = new Map<number, { objects: number; firstTicks: number }>();

  /** Undefined if the object is no packet, or not yet a whole one. */
  read(object: MediaObject, stream: Stream): StoredPacket | undefined {
    const waiting = this.#awaitingOverflow;
    this.#awaitingOverflow = undefined;
    if (stream.rtp) {
      const packet = this.#readRtp(object, stream, stream.rtp);
      if (!(packet.packetFlags & PACKET_FLAG.overflow)) return packet;
      this.#awaitingOverflow = packet;
      return undefined;
    }
    const { type } = stream.properties;
    if (type === STREAM_TYPE.overflow) {
      if (waiting) waiting.overflow = dataOf(object);
      return waiting;
    }
    if (type === STREAM_TYPE.sdes)
      return { kind: 'sdes', object, items: decodeSdesItems(dataOf(object), object.offset) };
    return type === STREAM_TYPE.rtcp && stream.packetExtension >= 0 ? readRtcp(object, stream) : undefined;
  }

  #readRtp(
    object: MediaObject,
    { layout, rtpExtension, packetExtension, properties }: Stream,
    stream: RtpStream,
  ): StoredRtp {
    const { bytes, extensionStart } = object;
    const lengthAt = rtpExtension < 0 ? -1 : skipExtensions(bytes, extensionStart, layout, rtpExtension);
    const rtpExtensionAt = lengthAt >= 0 && bytes[lengthAt] !== 0 ? lengthAt : -1;
    const packet: StoredRtp = {
      kind: 'rtp',
      object,
      arrivalUs: object.sendTimeMs * 1000,
      packetFlags: 0,
      origin: 0,
      stream,
      sequence: 0,
      timestamp: 0,
      marker: rtpExtensionAt >= 0 && ((bytes[rtpExtensionAt + 1] as number) & RTP_EXTENSION_BIT.marker) !== 0,
      rtpExtensionAt,
      overflow: undefined,
    };
    if (packetExtension < 0) {
      this.#inferHeader(packet, properties);
    } else {
      const at = readPacketExtension(packet, skipExtensions(bytes, extensionStart, layout, packetExtension));
      packet.sequence = littleEndian16(bytes, at);
      packet.timestamp = littleEndian32(bytes, at + 2) >>> 0;
    }
    return packet;
  }

  /**
   * Derives the sequence number and timestamp as the recording draft does, without our extension: from records 71 and
   * 72, the Object Number and the presentation time.
   */
  #inferHeader(packet: StoredRtp, properties: Stream['properties']): void {
    const { object, stream } = packet;
    const { kind } = properties.timing;
    const inTicks = (timeMs: number): number => Math.round((timeMs * ticksPerSecond(properties)) / 1000);
    const ticks =
      object.presentationTime + inTicks((kind === TIMING.full ? 0 : object.sendTimeMs) + (object.delayMs ?? 0));
    const counted = entry(this.#counted, stream.number, () => ({ objects: 0, firstTicks: ticks }));
    counted.objects += ((object.objectNumber - counted.objects) << 24) >> 24;
    packet.sequence = (stream.firstSequence + counted.objects) & 0xffff;
    packet.timestamp = (stream.firstTimestamp + ticks - counted.firstTicks) >>> 0;
  }
}

/** Reads the fields that RTP and RTCP share, and returns where the others start. */
function readPacketExtension(packet: Stored, at: number): number {
  const { bytes } = packet.object;
  packet.packetFlags = bytes[at] as number;
  packet.arrivalUs += littleEndian32(bytes, at + 1);
  packet.origin = littleEndian16(bytes, at + 5);
  return at + 7;
}

function readRtcp(object: MediaObject, { layout, packetExtension }: Stream): StoredRtcp {
  const packet: StoredRtcp = {
    kind: 'rtcp',
    object,
    arrivalUs: object.sendTimeMs * 1000,
    packetFlags: 0,
    origin: 0,
    session: 0,
  };
  const at = readPacketExtension(packet, skipExtensions(object.bytes, object.extensionStart, layout, packetExtension));
  packet.session = littleEndian16(object.bytes, at);
  return packet;
}

/** The length of the packet on the wire. */
export function rtpLength({ object, rtpExtensionAt, overflow }: StoredRtp): number {
  const headerBytes = rtpExtensionAt < 0 ? 0 : (object.bytes[rtpExtensionAt] as number) - 1;
  return RTP_HEADER_BYTES + headerBytes + object.dataEnd - object.dataStart + (overflow ? overflow.length - 2 : 0);
}

/** The packet as it was on the wire. */
export function rebuildRtp(packet: StoredRtp): Buffer {
  const { object, stream, rtpExtensionAt } = packet;
  const { bytes } = object;
  const overflow = packet.overflow && new Cursor(packet.overflow, object.offset);
  const headerOverflow = overflow?.take(overflow.u16()) ?? NO_BYTES;
  const rtpFlags = rtpExtensionAt < 0 ? 0 : (bytes[rtpExtensionAt + 1] as number);
  const hasExtension = rtpFlags & RTP_EXTENSION_BIT.extension || headerOverflow.length > 0;

  const output = new Writer(rtpLength(packet));
  output.u8(
    (stream.version << 6) |
      (packet.packetFlags & PACKET_FLAG.padded ? RTP_BIT.padding : 0) |
      (hasExtension ? RTP_BIT.extension : 0) |
      ((rtpFlags >> RTP_EXTENSION_BIT.csrcCountShift) & RTP_BIT.csrcCount),
  );
  output.u8((packet.marker ? RTP_BIT.marker : 0) | stream.format.payloadType);
  output.u16be(packet.sequence).u32be(packet.timestamp).u32be(stream.ssrc);
  if (rtpExtensionAt >= 0)
    output.bytes(bytes, rtpExtensionAt + 2, rtpExtensionAt + 1 + (bytes[rtpExtensionAt] as number));
  output.bytes(headerOverflow).bytes(bytes, object.dataStart, object.dataEnd);
  return output.bytes(overflow?.rest() ?? NO_BYTES).buffer;
}
