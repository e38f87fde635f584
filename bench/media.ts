/** Endless streams of valid media, at no cost but a copy. */
import { type Colour, FlatEncoder, packetize } from '../captures/h264.js';
import { MASTER } from './srtp.js';

export type Media = 'pcmu' | 'h264';

export interface PacketKind {
  media: Media;
  /** Each packet has a header extension like a WebRTC sender's. */
  hasExtension?: boolean;
  isSrtp?: boolean;
}

export interface Payload {
  bytes: Buffer;
  marker: boolean;
  /** How far the timestamp moves on after it. */
  ticks: number;
}

export const FORMATS = {
  pcmu: { payloadType: 0, rateHz: 8000, sdp: (port: number): string => `m=audio ${port} RTP/AVP 0\n` },
  h264: {
    payloadType: 96,
    rateHz: 90_000,
    sdp: (port: number): string =>
      `m=video ${port} RTP/AVP 96\na=rtpmap:96 H264/90000\na=fmtp:96 packetization-mode=1\n`,
  },
} as const;

export function sdpFor(streams: readonly (readonly [Media, number])[]): string {
  return `v=0\no=- 0 0 IN IP4 127.0.0.1\ns=Benchmark\nc=IN IP4 127.0.0.1\nt=0 0\n${streams.map(([media, port]) => FORMATS[media].sdp(port)).join('')}`;
}

/** The elements of `EXTENSION`, with identifiers from 1. */
const EXTENSION_URIS = [
  'urn:ietf:params:rtp-hdrext:ssrc-audio-level',
  'http://www.webrtc.org/experiments/rtp-hdrext/abs-send-time',
  'http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01',
  'urn:ietf:params:rtp-hdrext:sdes:mid',
];
/** The one-byte form of RFC 8285. The send time and the transport-wide sequence number change with each packet. */
const EXTENSION = { bytes: Buffer.from('bede0003109e22000000310000403000', 'hex'), sendTimeAt: 7, sequenceAt: 11 };

/** Describes one stream, with its header extensions and its key. */
export function sdpOfKind({ media, hasExtension, isSrtp }: PacketKind, port: number): string {
  const extmaps = hasExtension ? EXTENSION_URIS.map((uri, i) => `a=extmap:${i + 1} ${uri}\n`) : [];
  const plain = sdpFor([[media, port]]) + extmaps.join('');
  if (!isSrtp) return plain;
  return `${plain.replace('RTP/AVP', 'RTP/SAVP')}a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${MASTER.toString('base64')}\n`;
}

/** Payloads to repeat: 20 ms of PCMU, or a second of H.264 at 25 frames, in 1,200-byte packets, at about this rate. */
export function cycleOf(media: Media, megabitsPerSecond = 8): Payload[] {
  if (media === 'pcmu')
    return [{ bytes: Buffer.from(Array.from({ length: 160 }, (_, i) => 32 + i)), marker: false, ticks: 160 }];
  const [columns, rows] = [20, 12];
  const changed = Math.round(((megabitsPerSecond * 1e6) / 8 / 386 - columns * rows) / 24);
  const encoder = new FlatEncoder(columns, rows);
  const grey: Colour = [128, 128, 128];
  return Array.from({ length: 25 }, (_, frame) => {
    const colour: Colour = [30 + 8 * frame, 100, 150];
    const picture = Array.from({ length: columns * rows }, (_, i) => (i < changed ? colour : grey));
    const payloads = encoder.encode(picture, frame === 0).flatMap((nal) => packetize(nal));
    return payloads.map((bytes, i) => ({
      bytes,
      marker: i === payloads.length - 1,
      ticks: i === payloads.length - 1 ? 3600 : 0,
    }));
  }).flat();
}

/** One sender's packets, in turn. */
export class Sender {
  readonly #cycle: readonly Payload[];
  readonly #payloadType: number;
  readonly #ssrc: number;
  readonly #hasExtension: boolean;
  readonly headerBytes: number;
  #count = 0;
  /** The RTP timestamp of the next packet, without wrapping. */
  ticks = 0;

  constructor(media: Media, cycle: readonly Payload[], ssrc: number, hasExtension = false) {
    this.#cycle = cycle;
    this.#payloadType = FORMATS[media].payloadType;
    this.#ssrc = ssrc;
    this.#hasExtension = hasExtension;
    this.headerBytes = 12 + (hasExtension ? EXTENSION.bytes.length : 0);
  }

  /** Writes the next packet at `at` and returns its length. */
  write(target: Buffer, at: number): number {
    const { bytes, marker, ticks } = this.#cycle[this.#count % this.#cycle.length] as Payload;
    target.writeUInt16BE((this.#hasExtension ? 0x9000 : 0x8000) | (marker ? 0x80 : 0) | this.#payloadType, at);
    target.writeUInt16BE(this.#count++ & 0xffff, at + 2);
    target.writeUInt32BE(this.ticks >>> 0, at + 4);
    target.writeUInt32BE(this.#ssrc, at + 8);
    if (this.#hasExtension) {
      target.set(EXTENSION.bytes, at + 12);
      target.writeUIntBE(this.#count & 0xffffff, at + 12 + EXTENSION.sendTimeAt, 3);
      target.writeUInt16BE(this.#count & 0xffff, at + 12 + EXTENSION.sequenceAt);
    }
    target.set(bytes, at + this.headerBytes);
    this.ticks += ticks;
    return this.headerBytes + bytes.length;
  }
}
