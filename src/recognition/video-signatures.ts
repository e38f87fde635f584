/** Video is known by its payload headers, and by frames that start just where the timestamp changes. */
import { AV1 } from '../codecs/av1.js';
import { TRAIT, type VideoCodec, type VideoDepacketizer } from '../codecs/codec.js';
import { H264 } from '../codecs/h264.js';
import { H265 } from '../codecs/h265.js';
import { VP8 } from '../codecs/vp8.js';
import { VP9 } from '../codecs/vp9.js';
import { median } from '../collections.js';
import type { Span } from '../io/span.js';
import { MOST, NEARLY_ALL, type Pair, type SampledPacket, shareOf, TS_SYNC_BYTE } from './sample.js';
import { formatOf, type Signature } from './signature.js';

const RATE_HZ = 90_000;
/** A keyframe whose headers parse is strong evidence. A sample from between keyframes needs more of other kinds. */
const MIN_PACKETS = { withKeyframe: 8, without: 24 } as const;
const MIN_FRAME_STARTS = 3;
/** 240 frames a second. Smaller steps are those of an audio clock. */
const MIN_FRAME_TICKS = RATE_HZ / 240;

interface VideoSyntax {
  parameters?: string;
  parses(packet: SampledPacket): boolean;
  /** Whether a packet can follow another of the same frame. */
  follows?(pair: Pair): boolean;
}

function video(encoding: string, codec: VideoCodec, { parameters = '', parses, follows }: VideoSyntax): Signature {
  const format = formatOf('video', encoding, RATE_HZ, { parameters });
  const has = (trait: number, { payload }: SampledPacket): boolean => (codec.traitsOf(payload) & trait) !== 0;
  return {
    format,
    parses,
    coheres(sample) {
      const { packets, pairs } = sample;
      const starts = pairs.filter(({ ticks }) => ticks !== 0);
      const within = pairs.filter(({ ticks }) => ticks === 0);
      if (packets.length < MIN_PACKETS.withKeyframe) return false;
      if (shareOf(starts, ({ after }) => has(TRAIT.start, after)) < MOST) return false;
      if (follows && shareOf(within, follows) < NEARLY_ALL) return false;
      if (sample.yieldsFrames({ ...format, payloadType: 0 })) return true;
      const pictures = shareOf(packets, (packet) => has(TRAIT.picture, packet)) * packets.length;
      return (
        packets.length >= MIN_PACKETS.without &&
        starts.length >= MIN_FRAME_STARTS &&
        pictures >= starts.length / 2 &&
        shareOf(starts, ({ before }) => before.marker) >= MOST &&
        (median(starts.map(({ ticks }) => Math.abs(ticks))) ?? 0) >= MIN_FRAME_TICKS
      );
    },
  };
}

/** Whether the units of an aggregation packet fill it exactly. */
function isAggregate(payload: Span, headerBytes: number, isUnit: (unit: Span) => boolean): boolean {
  for (let at = headerBytes; at < payload.length; at += 2 + payload.u16(at))
    if (!isUnit(payload.slice(at + 2, at + 2 + payload.u16(at)))) return false;
  return payload.length > headerBytes;
}

/** Some cameras leave the start code in. */
function withoutStartCode(payload: Span): Span {
  return payload.length > 4 && payload.u32(0) === 1 ? payload.slice(4) : payload;
}

/** Slices, SEI, parameter sets, delimiters, filler, and the units of the scalable extension (H.264, table 7-1). */
const H264_TYPES = new Set([1, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15, 20]);
const isH264Unit = (unit: Span): boolean => H264_TYPES.has(unit.u8(0) & 0x9f);

/** RFC 6184, 5.6 to 5.8. */
function isH264(payload: Span): boolean {
  const type = payload.u8(0) & 0x9f;
  if (type === 24) return isAggregate(payload, 1, isH264Unit);
  return type === 28 ? H264_TYPES.has(payload.u8(1) & 0x1f) : isH264Unit(payload);
}

/** The types that H.265's table 7-1 does not reserve, and that in which Dolby Vision is sent. */
const isH265Type = (type: number): boolean =>
  type <= 9 || (type >= 16 && type <= 21) || (type >= 32 && type <= 40) || type === 62;
/** The forbidden bit is clear, the layer is the base layer, and the temporal id is not 0. */
const isH265Header = (unit: Span): boolean => (unit.u16(0) & 0x81f8) === 0 && unit.u8(1) > 0;
const isH265Unit = (unit: Span): boolean => isH265Header(unit) && isH265Type(unit.u8(0) >> 1);

/** RFC 7798, 4.4. */
function isH265(payload: Span): boolean {
  const type = payload.u8(0) >> 1;
  if (!isH265Header(payload)) return false;
  if (type === 48) return isAggregate(payload, 2, isH265Unit);
  return isH265Type(type === 49 ? payload.u8(2) & 0x3f : type);
}

/** What follows the payload descriptor in a frame's first packet. */
function frameHead(codec: VideoCodec, payload: Span): Span {
  const depacketizer = codec.open({ ...formatOf('video', '', RATE_HZ), payloadType: 0 }) as VideoDepacketizer;
  return depacketizer.assemble([payload])[0]?.parts[0] as Span;
}

/** RFC 7741, 4.2 and 4.3: reserved bits are clear, and a frame in one packet holds its first partition. */
function isVp8({ payload, marker }: SampledPacket): boolean {
  if (payload.u8(0) & 0x48 || (payload.u8(0) & 0x80 && payload.u8(1) & 0x0f)) return false;
  if (!VP8.traitsOf(payload)) return true;
  const head = frameHead(VP8, payload);
  const partitionBytes = (head.u8(0) >> 5) + (head.u8(1) << 3) + (head.u8(2) << 11);
  return !(head.u8(0) & 0x08) && partitionBytes > 0 && (!marker || partitionBytes <= head.length);
}

const VP9_BIT = { begins: 0x08, ends: 0x04 } as const;
const VP9_FRAME_MARKER = 0b10;

/** RFC 9628, 4.1 and 4.2: the marker ends a frame, and a frame opens with its own two marker bits. */
function isVp9({ payload, marker }: SampledPacket): boolean {
  if (marker && !(payload.u8(0) & VP9_BIT.ends)) return false;
  return !(payload.u8(0) & VP9_BIT.begins) || frameHead(VP9, payload).u8(0) >> 6 === VP9_FRAME_MARKER;
}

const AV1_BIT = { continued: 0x80, continues: 0x40, count: 0x30, newSequence: 0x08, reserved: 0x07 } as const;

/** The aggregation header, and the header of the first OBU if that starts here. */
function isAv1({ payload, marker }: SampledPacket): boolean {
  const flags = payload.u8(0);
  if (flags & AV1_BIT.reserved || (marker && flags & AV1_BIT.continues)) return false;
  if (flags & AV1_BIT.continued) return !(flags & AV1_BIT.newSequence);
  let at = 1;
  const hasLength = (flags & AV1_BIT.count) >> 4 !== 1;
  if (hasLength) while (payload.u8(at++) & 0x80);
  const type = payload.u8(at) >> 3;
  return !(payload.u8(at) & 1) && ((type >= 1 && type <= 8) || type === 15);
}

/** Whether a flag of one packet is set just when another flag of the next packet is. */
function chained(beforeBit: number, afterBit: number): (pair: Pair) => boolean {
  return ({ before, after }) => !(before.payload.u8(0) & beforeBit) === !(after.payload.u8(0) & afterBit);
}

const TS_PACKET_BYTES = 188;
const MIN_TS_PAYLOADS = 4;

/** RFC 2250, 2: whole transport packets, each with the sync byte and with a payload or an adaptation field. */
export const MPEG_TS: Signature = {
  format: formatOf('video', 'MP2T', RATE_HZ),
  parses({ payload }) {
    for (let at = 0; at < payload.length; at += TS_PACKET_BYTES)
      if (payload.u8(at) !== TS_SYNC_BYTE || !(payload.u8(at + 3) & 0x30)) return false;
    return payload.length % TS_PACKET_BYTES === 0;
  },
  coheres: ({ packets }) => packets.length >= MIN_TS_PAYLOADS,
};

export const VIDEO_SIGNATURES: readonly Signature[] = [
  video('H265', H265, { parses: ({ payload }) => isH265(withoutStartCode(payload)) }),
  video('H264', H264, {
    parameters: 'packetization-mode=1',
    parses: ({ payload }) => isH264(withoutStartCode(payload)),
  }),
  video('VP8', VP8, { parses: isVp8, follows: ({ after }) => !VP8.traitsOf(after.payload) }),
  video('AV1', AV1, { parses: isAv1, follows: chained(AV1_BIT.continues, AV1_BIT.continued) }),
  video('VP9', VP9, { parses: isVp9, follows: chained(VP9_BIT.ends, VP9_BIT.begins) }),
];
