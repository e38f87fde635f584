/** Coordination of Video Orientation (3GPP TS 26.114, 7.4.5): a header extension that says how a phone is held. */
import { csrcEnd, RTP_BIT } from './packet.js';

export const ORIENTATION_URI = 'urn:3gpp:video-orientation';

/** The degrees by which a player turns the picture clockwise. */
export type Rotation = 0 | 90 | 180 | 270;

export const rotationOf = (degrees: number): Rotation => (90 * (Math.round(degrees / 90) % 4)) as Rotation;

const ONE_BYTE_PROFILE = 0xbede;
const TWO_BYTE_PROFILE = 0x1000;
const LAST_ONE_BYTE_ID = 15;

/** What the element with this id says, in either form of RFC 8285. Undefined if the packet has no such element. */
export function rotationIn(packet: Buffer, id: number): Rotation | undefined {
  let at = csrcEnd(packet);
  if (!((packet[0] as number) & RTP_BIT.extension) || at + 4 > packet.length) return undefined;
  const profile = packet.readUInt16BE(at);
  const isOneByte = profile === ONE_BYTE_PROFILE;
  if (!isOneByte && (profile & 0xfff0) !== TWO_BYTE_PROFILE) return undefined;
  const end = Math.min(packet.length, at + 4 + 4 * packet.readUInt16BE(at + 2));
  for (at += 4; at + 1 < end; ) {
    const first = packet[at++] as number;
    if (first === 0) continue;
    const own = isOneByte ? first >> 4 : first;
    const length = isOneByte ? (first & 15) + 1 : (packet[at++] as number);
    if ((isOneByte && own === LAST_ONE_BYTE_ID) || at + length > end) return undefined;
    if (own === id && length > 0) return (90 * ((packet[at] as number) & 3)) as Rotation;
    at += length;
  }
  return undefined;
}
