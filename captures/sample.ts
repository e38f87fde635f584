/** The sample session: a bouncing square in H.264, and a scale in PCMU, from one participant. */
import { buildSdes, buildSenderReport } from '../src/rtp/rtcp.js';
import { type Colour, FlatEncoder, packetize } from './h264.js';

export interface SamplePacket {
  timeUs: number;
  /** From the first port: audio, its RTCP, video, its RTCP. */
  portOffset: number;
  bytes: Buffer;
}

export const SAMPLE_START_US = Date.UTC(2026, 0, 1) * 1000;

export function sampleSdp(port: number): string {
  const lines = [
    'v=0',
    'o=- 0 0 IN IP4 127.0.0.1',
    's=asfrec sample',
    'c=IN IP4 127.0.0.1',
    't=0 0',
    `m=audio ${port} RTP/AVP 0`,
  ];
  return [
    ...lines,
    `m=video ${port + 2} RTP/AVP 96`,
    'a=rtpmap:96 H264/90000',
    'a=fmtp:96 packetization-mode=1',
    '',
  ].join('\r\n');
}

function rtpPacket(
  payloadType: number,
  ssrc: number,
  sequence: number,
  timestamp: number,
  marker: boolean,
  payload: Uint8Array,
): Buffer {
  const packet = Buffer.allocUnsafe(12 + payload.length);
  packet.writeUInt16BE(0x8000 | (marker ? 0x80 : 0) | payloadType);
  packet.writeUInt16BE(sequence & 0xffff, 2);
  packet.writeUInt32BE(timestamp >>> 0, 4);
  packet.writeUInt32BE(ssrc, 8);
  packet.set(payload, 12);
  return packet;
}

export function samplePackets(seconds: number): SamplePacket[] {
  return [...track(0, 0xa0d10, 8000, audio(seconds)), ...track(96, 0x51de0, 90_000, video(seconds))].sort(
    (a, b) => a.timeUs - b.timeUs,
  );
}

interface Payload {
  timeUs: number;
  marker: boolean;
  bytes: Buffer;
}

/** Sequence numbers and timestamps start just before they wrap, which a recorder must handle. */
function* track(
  payloadType: number,
  ssrc: number,
  rateHz: number,
  payloads: Iterable<Payload>,
): Generator<SamplePacket> {
  const portOffset = payloadType === 0 ? 0 : 2;
  const sdes = buildSdes(ssrc, new Map([['CNAME', Buffer.from('sample@localhost')]]));
  const sent = { packets: 0, octets: 0 };
  let reportUs = 0;
  for (const { timeUs, marker, bytes } of payloads) {
    const timestamp = Math.round((timeUs * rateHz) / 1e6) - rateHz;
    if (timeUs >= reportUs) {
      reportUs += 1e6;
      const report = buildSenderReport({ ssrc, wallClockUs: SAMPLE_START_US + timeUs, timestamp, ...sent });
      yield { timeUs, portOffset: portOffset + 1, bytes: Buffer.concat([report, sdes]) };
    }
    yield {
      timeUs,
      portOffset,
      bytes: rtpPacket(payloadType, ssrc, 65_500 + sent.packets++, timestamp, marker, bytes),
    };
    sent.octets += bytes.length;
  }
}

const SCALE_SEMITONES = [0, 2, 4, 5, 7, 9, 11, 12];

function* audio(seconds: number): Generator<Payload> {
  for (let packet = 0; packet < seconds * 50; packet++) {
    const samples = Array.from({ length: 160 }, (_, i) => {
      const time = (packet * 160 + i) / 8000;
      const pitchHz = 262 * 2 ** ((SCALE_SEMITONES[Math.floor(time * 2) % 8] as number) / 12);
      return muLaw(8000 * Math.exp(-8 * (time % 0.5)) * Math.sin(2 * Math.PI * pitchHz * time));
    });
    yield { timeUs: packet * 20_000, marker: packet === 0, bytes: Buffer.from(samples) };
  }
}

/** G.711's µ-law. */
function muLaw(sample: number): number {
  const biased = Math.min(Math.round(Math.abs(sample)), 32_635) + 132;
  const segment = 24 - Math.clz32(biased);
  return ~((sample < 0 ? 0x80 : 0) | (segment << 4) | ((biased >> (segment + 3)) & 0x0f)) & 0xff;
}

const [COLUMNS, ROWS] = [10, 6];
const BLUE: Colour = [50, 170, 115];
const AMBER: Colour = [190, 45, 170];

function* video(seconds: number): Generator<Payload> {
  const encoder = new FlatEncoder(COLUMNS, ROWS);
  const bounce = (step: number, size: number): number => size - 1 - Math.abs((step % (2 * size - 2)) - (size - 1));
  for (let frame = 0; frame < seconds * 25; frame++) {
    const square = bounce(frame, ROWS) * COLUMNS + bounce(frame, COLUMNS);
    const picture = Array.from({ length: COLUMNS * ROWS }, (_, i) => (i === square ? AMBER : BLUE));
    const payloads = encoder.encode(picture, frame % 25 === 0).flatMap((nal) => packetize(nal));
    for (const [i, bytes] of payloads.entries())
      yield { timeUs: frame * 40_000, marker: i === payloads.length - 1, bytes };
  }
}
