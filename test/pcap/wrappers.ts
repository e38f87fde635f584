/** Tunnels, TURN and TCP, built byte by byte from their specifications. An interop test has tshark read them. */
import { ip, LINKS, tcp, udp } from '../support/captures.js';
import { be16, be32, concat, hex, range } from '../support/packets.js';

const typeOf = (packet) => (packet[0] >> 4 === 4 ? 0x0800 : 0x86dd);
export const ethernet = (bytes, type = typeOf(bytes), first = 2) =>
  concat(first, hex('0102030405 020102030406'), be16(type), bytes);
const outer = (protocol, body, v6 = false) => ip(body, { from: 101, to: 102, protocol, v6 });
const overUdp = (toPort, ...parts) => outer(17, udp(concat(...parts), { fromPort: 50_000, toPort }));
const gre = (flags, type, ...parts) => outer(47, concat(be16(flags), be16(type), ...parts));
const gtp = (flags, ...parts) => overUdp(2152, flags, 0xff, be16(concat(...parts).length), be32(7), ...parts);
const LABELS = hex('00064040 000c8140');

/** Each puts an IP packet inside another. */
export const TUNNELS = {
  GRE: (p) => gre(0, typeOf(p), p),
  'GRE with checksum, key and sequence': (p) => gre(0xb000, typeOf(p), be32(0), be32(7), be32(1), p),
  'GRE with Ethernet': (p) => gre(0x2000, 0x6558, be32(7), ethernet(p)),
  'GRE in UDP': (p) => overUdp(4754, be16(0x8000), be16(typeOf(p)), be32(0), p),
  'ERSPAN I': (p) => gre(0, 0x88be, ethernet(p)),
  'ERSPAN II': (p) => gre(0x1000, 0x88be, be32(1), hex('10010001 00000000'), ethernet(p)),
  'ERSPAN III': (p) => gre(0x1000, 0x22eb, be32(1), hex('20010001 00000000 00000006'), ethernet(p)),
  'ERSPAN III with a subheader': (p) =>
    gre(0x1000, 0x22eb, be32(1), hex('20010001 00000000 00000007 0c000000 00000000'), ethernet(p)),
  VXLAN: (p) => overUdp(4789, hex('08000000 00000100'), ethernet(p)),
  'VXLAN with a group policy': (p) => overUdp(4789, hex('88000001 00000100'), ethernet(p)),
  'VXLAN-GPE': (p) => overUdp(4790, hex('0c0000'), p[0] >> 4 === 4 ? 1 : 2, hex('00000100'), p),
  Geneve: (p) => overUdp(6081, hex('02006558 00000100 ffff0101 00000000'), ethernet(p)),
  'GTP-U': (p) => gtp(0x30, p),
  'GTP-U with a sequence number': (p) => gtp(0x32, hex('00010000'), p),
  'GTP-U with extension headers': (p) => gtp(0x34, hex('00000040 01086885 01000900'), p),
  'MPLS in GRE': (p) => gre(0, 0x8847, LABELS, p),
  'MPLS in UDP': (p) => overUdp(6635, hex('80064140'), p),
  'a pseudowire': (p) => gre(0, 0x8847, LABELS, be32(0), ethernet(p)),
  PPPoE: (p) =>
    gre(
      0,
      0x6558,
      ethernet(concat(hex('11000001'), be16(p.length + 2), be16(p[0] >> 4 === 4 ? 0x21 : 0x57), p), 0x8864),
    ),
  'IP in IPv4': (p) => outer(p[0] >> 4 === 4 ? 4 : 41, p),
  'IP in IPv6': (p) => outer(p[0] >> 4 === 4 ? 4 : 41, p, true),
  TZSP: (p) => overUdp(37_008, hex('01000001 00 0a01c8 01'), ethernet(p)),
};

export const barePseudowire = (p, first) => gre(0, 0x8847, LABELS, ethernet(p, typeOf(p), first));

const padded = (bytes) => concat(bytes, Buffer.alloc(-bytes.length & 3));
const attribute = (type, value) => padded(concat(be16(type), be16(value.length), value));
const stun = (type, ...attributes) =>
  concat(be16(type), be16(concat(attributes).length), hex('2112a442'), Buffer.alloc(12, 7), attributes);
/** 10.0.0.N:7000. */
const peer = (host) => attribute(0x12, concat(0, 1, be16(7000 ^ 0x2112), be32((0x0a000000 + host) ^ 0x2112a442)));

export const channelData = (channel, bytes) => padded(concat(be16(channel), be16(bytes.length), bytes));
export const indication = (type, host, bytes) => stun(type, peer(host), attribute(0x13, bytes));
export const channelBind = (channel, host) => stun(9, attribute(0x0c, be32(channel << 16)), peer(host));
export const interleaved = (channel, bytes) => concat('$', channel, be16(bytes.length), bytes);

export const FRAMINGS = {
  RTSP: (bytes, lane = 0) => interleaved(2 * lane, bytes),
  'RFC 4571': (bytes) => concat(be16(bytes.length), bytes),
  ChannelData: (bytes, lane = 0) => channelData(0x4000 + lane, bytes),
  'Data indications': (bytes, lane = 0) => indication(0x17, 9 + lane, bytes),
};

/** Sequence numbers wrap soon after the start of a stream. */
export const FIRST_SEQUENCE = 2 ** 32 - 1000;

export function segment(stream, start, end, { fromPort = 554, toPort = 40_000, ...hosts } = {}) {
  const bytes = tcp(stream.subarray(start, end), FIRST_SEQUENCE + start, { fromPort, toPort });
  return ip(bytes, { ...hosts, protocol: 6 });
}

export const segments = (stream, size, ends) =>
  range(Math.ceil(stream.length / size)).map((i) => segment(stream, i * size, (i + 1) * size, ends));

export const timed = (packets) => packets.map((packet, ms) => ({ ms, packet }));
export const frameOf = LINKS.Ethernet[1];
