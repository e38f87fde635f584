/** RTCP feedback messages (RFC 4585, 6): what a receiver can ask of a sender. */
import { GenericFeedbackPacket, NackPacket, PliPacket } from 'rtp.js/packets';
import { serialize } from './rtcp.js';

/** `rtp.js` has no class for FIR, so it is built as payload-specific feedback of message type 4. */
const PSFB = 206;
const FIR: number = 4;

/** RFC 4585, 6.2.1: each item names a packet, and any of the sixteen after it. `sequences` are in order. */
export function buildNack(ssrc: number, source: number, sequences: readonly number[]): Buffer {
  const items: { pid: number; bitmask: number }[] = [];
  for (const sequence of sequences) {
    const last = items.at(-1);
    const step = (sequence - (last?.pid ?? sequence)) & 0xffff;
    if (last && step >= 1 && step <= 16) last.bitmask |= 1 << (step - 1);
    else items.push({ pid: sequence, bitmask: 0 });
  }
  const packet = new NackPacket();
  packet.setSenderSsrc(ssrc);
  packet.setMediaSsrc(source);
  packet.setItems(items);
  return serialize(packet);
}

/** Picture Loss Indication (RFC 4585, 6.3.1). */
export function buildPli(ssrc: number, source: number): Buffer {
  const packet = new PliPacket();
  packet.setSenderSsrc(ssrc);
  packet.setMediaSsrc(source);
  return serialize(packet);
}

/** Full Intra Request (RFC 5104, 4.3.1). Its entry names the source, and the header's media SSRC stays 0. */
export function buildFir(ssrc: number, source: number, sequence: number): Buffer {
  const entry = new DataView(new ArrayBuffer(8));
  entry.setUint32(0, source);
  entry.setUint8(4, sequence);
  const packet = new GenericFeedbackPacket(undefined, PSFB, FIR);
  packet.setSenderSsrc(ssrc);
  packet.setBody(entry);
  return serialize(packet);
}
