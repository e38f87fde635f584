/** Packets built byte by byte from the RFCs, with none of the product's code. */

export const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex');
export const be16 = (value) => Buffer.of(value >> 8, value);
export const be32 = (value) => Buffer.of(value >>> 24, value >>> 16, value >>> 8, value);
export const concat = (...parts) =>
  Buffer.concat(parts.flat().map((part) => (typeof part === 'number' ? Buffer.of(part) : Buffer.from(part))));
export const range = (length) => Array.from({ length }, (_, i) => i);

export function rtp({
  pt = 0,
  ssrc = 1,
  seq = 0,
  ts = 0,
  marker = false,
  csrcs = [],
  extension,
  padding,
  payload,
  version = 2,
} = {}) {
  const header = Buffer.allocUnsafe(12);
  header[0] = (version << 6) | (padding ? 0x20 : 0) | (extension ? 0x10 : 0) | csrcs.length;
  header[1] = (marker ? 0x80 : 0) | pt;
  header.writeUInt16BE(seq & 0xffff, 2);
  header.writeUInt32BE(ts >>> 0, 4);
  header.writeUInt32BE(ssrc >>> 0, 8);
  return Buffer.concat([
    header,
    ...csrcs.map(be32),
    ...(extension ? [be16(extension.profile), be16(extension.data.length / 4), extension.data] : []),
    payload ?? Buffer.alloc(160, seq),
    ...(padding ? [padding, Buffer.of(padding.length + 1)] : []),
  ]);
}

/** A packet with a plain header as the primary block of RED (RFC 2198), after a redundant block if one is given. */
export function inRed(packet, pt, older) {
  const { bytes } = packet;
  const head = older
    ? concat(
        0x80 | (older.bytes[1] & 0x7f),
        be16(((tsOf(packet) - tsOf(older)) << 2) | ((older.bytes.length - 12) >> 8)),
        older.bytes.length - 12,
      )
    : [];
  const blocks = concat(head, bytes[1] & 0x7f, older?.bytes.subarray(12) ?? [], bytes.subarray(12));
  return { ...packet, bytes: concat(bytes[0], (bytes[1] & 0x80) | pt, bytes.subarray(2, 12), blocks) };
}

function rtcp(type, count, ...body) {
  const bytes = concat(...body);
  return concat(0x80 | count, type, be16(bytes.length / 4), bytes);
}

/** `seconds` is the sender's wall clock, from an arbitrary day. */
export function sr(ssrc, seconds, ts) {
  const fraction = Math.floor((seconds - Math.floor(seconds)) * 2 ** 32);
  return rtcp(
    200,
    0,
    be32(ssrc),
    be32(3_900_000_000 + Math.floor(seconds)),
    be32(fraction),
    be32(ts),
    be32(0),
    be32(0),
  );
}

const SDES_TYPES = { CNAME: 1, NAME: 2, EMAIL: 3, PHONE: 4, LOC: 5, TOOL: 6, NOTE: 7, PRIV: 8 };

export function sdes(ssrc, items) {
  const body = concat(
    Object.entries(items).map(([name, value]) => concat(SDES_TYPES[name], Buffer.byteLength(value), value)),
  );
  return rtcp(202, 1, be32(ssrc), body, Buffer.alloc(4 - (body.length % 4)));
}

export const bye = (ssrc) => rtcp(203, 1, be32(ssrc));
export const app = (ssrc, name, data) => rtcp(204, 3, be32(ssrc), name, data);

export function sdp(...lines) {
  return ['v=0', 'o=- 0 0 IN IP4 127.0.0.1', 's=Test', 'c=IN IP4 127.0.0.1', 't=0 0', ...lines, ''].join('\r\n');
}

/** 20 ms packets as they would arrive with no jitter. `ms` is the arrival. */
export function audio(count, { startMs = 0, seq = 0, ts = 0, step = 160, session = 0, payload, ...fields } = {}) {
  return range(count).map((i) => ({
    ms: startMs + 20 * i,
    session,
    bytes: rtp({ ...fields, seq: seq + i, ts: ts + Math.round(step * i), payload: payload?.(i) }),
  }));
}

export const report = (ms, parts, session = 0) => ({ ms, session, channel: 'rtcp', bytes: concat(parts) });
export const inOrder = (...lists) => lists.flat().sort((a, b) => a.ms - b.ms);
export const seqOf = ({ bytes }) => bytes.readUInt16BE(2);
export const tsOf = ({ bytes }) => bytes.readUInt32BE(4);
export const hexOf = (packets) => packets.map(({ bytes }) => Buffer.from(bytes).toString('hex'));

/** Repeatable numbers from 0 up to 1. */
export function random(seed) {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return state / 2 ** 32;
  };
}
