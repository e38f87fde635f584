/** A playable ASF built byte by byte from its specification. */
import { be16, be32, concat, hex } from './packets.js';

export const u16 = (value) => be16(value).reverse();
export const u32 = (value) => be32(value).reverse();
export const u64 = (value) => concat(u32(value % 2 ** 32), u32(value / 2 ** 32));
export const wide = (text) => Buffer.from(text, 'utf16le');
export const guid = (text) => concat(text.split('-').map((group, i) => (i < 3 ? hex(group).reverse() : hex(group))));
export const object = (id, ...fields) => concat(guid(id), u64(24 + concat(...fields).length), ...fields);

const NONE = Buffer.alloc(16);
const stream = (type, correction, number, specific, correctionData) =>
  object(
    'b7dc0791-a9b7-11cf-8ee6-00c00c205365',
    guid(type),
    guid(correction),
    u64(0),
    u32(specific.length),
    u32(correctionData.length),
    u16(number),
    u32(0),
    specific,
    correctionData,
  );

const STREAMS = [
  stream(
    'f8699e40-5b4d-11cf-a8fd-00805f5c442b',
    'bfc3cd50-618f-11cf-8bb2-00aa00b4e220',
    1,
    concat(u16(0x161), u16(1), u32(8000), u32(1000), u16(1), u16(16), u16(0)),
    concat(4, u16(64), u16(16), u16(1), 0),
  ),
  stream(
    'bc19efc0-5b4d-11cf-a8fd-00805f5c442b',
    '20fb5700-5b55-11cf-a8fd-00805f5c442b',
    2,
    concat(u32(320), u32(240), 2, u16(40), u32(40), u32(320), u32(240), u16(1), u16(24), 'WMV3', Buffer.alloc(20)),
    concat(),
  ),
];

/** 64 bytes, with a one-byte Padding Length. */
function packet(start, ...payloads) {
  const body = concat(u32(0), u16(0), ...payloads);
  const padding = 64 - hex(start).length - 1 - body.length;
  return concat(hex(start), padding, body, Buffer.alloc(padding));
}

export const PACKETS = [
  // One fragment of a keyframe, after error correction data.
  packet('820000 08 5d', 0x82, 0, u32(0), 8, u32(5), u32(500), 'abc'),
  // Its second fragment, and three compressed objects.
  packet(
    '09 5d',
    0x82,
    0x82,
    0,
    u32(3),
    8,
    u32(5),
    u32(500),
    u16(2),
    'de',
    1,
    0,
    u32(500),
    1,
    20,
    u16(8),
    2,
    'ab',
    1,
    'c',
    2,
    'de',
  ),
  // Parity.
  concat(hex('92 12 00'), Buffer.alloc(61, 0x55)),
  // A single compressed payload.
  packet('08 5d', 1, 3, u32(560), 1, 20, 2, 'fg', 2, 'hi'),
  // A Sequence field, and an 8-bit offset.
  packet('0a 55 07', 2, 1, 0, 8, u32(2), u32(540), 'xy'),
];

export const data = (packets) => Buffer.concat(packets);

export function asf({ header = [], extension = [], trailing = [], packets = PACKETS, broadcast = false } = {}) {
  const objects = [
    object(
      '8cabdca1-a947-11cf-8ee4-00c00c205365',
      NONE,
      u64(0),
      u64(0),
      u64(packets.length),
      u64(6e6),
      u64(0),
      u64(500),
      u32(broadcast ? 1 : 2),
      u32(64),
      u32(64),
      u32(1),
    ),
    ...STREAMS,
    object('5fbf03b5-a92e-11cf-8ee3-00c00c205365', NONE, u16(6), u32(concat(extension).length), extension),
    ...header,
  ];
  const body = object('75b22636-668e-11cf-a6d9-00aa0062ce6c', NONE, u64(packets.length), u16(0x101), data(packets));
  if (broadcast) body.fill(0, 16, 24);
  return concat(object('75b22630-668e-11cf-a6d9-00aa0062ce6c', u32(objects.length), 1, 2, objects), body, trailing);
}
