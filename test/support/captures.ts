/** Captures built byte by byte from their formats' descriptions, with none of the product's code. */
import { scanAndImport } from '../../src/import/single-pass.js';
import { MemoryStore } from '../../src/io/store.js';
import { parseSdp } from '../../src/sdp/description.js';
import { be16, be32, concat, hex, range } from './packets.js';
import { DEFAULTS, finalized } from './record.js';

export const START_SECONDS = 1_780_000_000;

/** Host N is 10.0.0.N, or fd00::N. */
const address = (host, v6) => (v6 ? concat(0xfd, Buffer.alloc(14), host) : concat(10, 0, 0, host));

export const udp = (bytes, { fromPort = 4000, toPort = 5004 } = {}) =>
  concat(be16(fromPort), be16(toPort), be16(8 + bytes.length), be16(0), [bytes]);
export const tcp = (text, sequence, { fromPort, toPort }) =>
  concat(be16(fromPort), be16(toPort), be32(sequence), be32(0), 0x50, 0x18, Buffer.alloc(6), text);

export function ip(body, { from = 1, to = 2, v6 = false, protocol = 17, fragment } = {}) {
  const addresses = [address(from, v6), address(to, v6)];
  const { id = 0, offset = 0, more = false } = fragment ?? {};
  if (!v6)
    return concat(
      0x45,
      0,
      be16(20 + body.length),
      be16(id),
      be16((more ? 0x2000 : 0) | (offset / 8)),
      64,
      protocol,
      be16(0),
      addresses,
      body,
    );
  const extension = fragment
    ? concat(protocol, 0, be16(offset | Number(more)), be32(id))
    : concat(protocol, 0, hex('010400000000'));
  return concat(hex('60000000'), be16(8 + body.length), fragment ? 44 : 0, 64, addresses, extension, body);
}

export function fragments(body, size, options) {
  return range(Math.ceil(body.length / size)).map((i) => {
    const fragment = { id: options.id, offset: i * size, more: (i + 1) * size < body.length };
    return ip(body.subarray(i * size, (i + 1) * size), { ...options, fragment });
  });
}

const etherType = (packet) => be16(packet[0] >> 4 === 4 ? 0x0800 : 0x86dd);

export const LINKS = {
  Ethernet: [1, (packet) => concat(Buffer.alloc(12), etherType(packet), packet, 'trailer')],
  'two VLAN tags': [1, (packet) => concat(Buffer.alloc(12), hex('88a8 0001 8100 0002'), etherType(packet), packet)],
  SLL: [113, (packet) => concat(Buffer.alloc(14), etherType(packet), packet)],
  SLL2: [276, (packet) => concat(etherType(packet), Buffer.alloc(18), packet)],
  'BSD loopback': [0, (packet) => concat(packet[0] >> 4 === 4 ? 2 : 30, 0, 0, 0, packet)],
  'raw IP': [101, (packet) => packet],
};

/** IP packets for what `support/packets` describes; session N is at port 5004 + 2N. */
export function onWire(packets, options = {}) {
  return packets.map(({ ms, session = 0, channel, bytes }) => {
    const step = 2 * session + (channel === 'rtcp' ? 1 : 0);
    return {
      ms,
      packet: ip(
        udp(bytes, { fromPort: (options.fromPort ?? 4000) + step, toPort: (options.toPort ?? 5004) + step }),
        options,
      ),
    };
  });
}

const ordered = (bigEndian) =>
  [be16, be32].map((write) => (value) => (bigEndian ? write(value) : write(value).reverse()));

export function pcap(frames, { link = 'Ethernet', bigEndian = false, nanoseconds = false, snap = 262_144 } = {}) {
  const [[type, wrap], [u16, u32]] = [LINKS[link], ordered(bigEndian)];
  const records = frames.map(({ ms, packet }) => {
    const [frame, us] = [wrap(packet), Math.round(ms * 1000)];
    const time = [u32(START_SECONDS + Math.floor(us / 1e6)), u32((us % 1e6) * (nanoseconds ? 1000 : 1))];
    return concat(time, u32(Math.min(snap, frame.length)), u32(frame.length), frame.subarray(0, snap));
  });
  return concat(
    u32(nanoseconds ? 0xa1b23c4d : 0xa1b2c3d4),
    u16(2),
    u16(4),
    Buffer.alloc(8),
    u32(snap),
    u32(type),
    records,
  );
}

/** Frames take turns on an Ethernet interface with microseconds and a raw one with nanoseconds. */
export function pcapng(frames, { bigEndian = false } = {}) {
  const [u16, u32] = ordered(bigEndian);
  const block = (type, ...fields) => {
    const body = concat(...fields);
    const padded = concat(body, Buffer.alloc(-body.length & 3));
    return concat(u32(type), u32(12 + padded.length), padded, u32(12 + padded.length));
  };
  const packets = frames.map(({ ms, packet }, i) => {
    const frame = i % 2 ? packet : LINKS.Ethernet[1](packet);
    const time = (BigInt(START_SECONDS) * 1_000_000n + BigInt(Math.round(ms * 1000))) * (i % 2 ? 1000n : 1n);
    return block(
      6,
      u32(i % 2),
      u32(Number(time >> 32n)),
      u32(Number(time & 0xffff_ffffn)),
      u32(frame.length),
      u32(frame.length),
      frame,
    );
  });
  return concat(
    block(0x0a0d0d0a, u32(0x1a2b3c4d), u16(1), u16(0), Buffer.alloc(8, 0xff)),
    block(1, u16(1), u16(0), u32(0)),
    block(1, u16(101), u16(0), u32(0), u16(9), u16(1), 9, 0, 0, 0, u32(0)),
    block(0x0bad, 'a custom block'),
    packets,
  );
}

export function rtpdump(packets, line = '10.0.0.2/5004') {
  const records = packets.map(({ ms, channel, bytes }) =>
    concat(be16(8 + bytes.length), be16(channel === 'rtcp' ? 0 : bytes.length), be32(ms), bytes),
  );
  return concat(`#!rtpplay1.0 ${line}\n`, be32(START_SECONDS), Buffer.alloc(12), records);
}

/** `files` are finished recordings, and `file` is the first. */
export async function imported(capture, { sdp, format = 'draft', ...options } = {}) {
  const source = new MemoryStore(capture);
  const files = [];
  const finish = async ({ store }) => void files.push((await finalized(store.bytes, format)).file);
  const { scan, complete } = await scanAndImport(source, options, sdp && parseSdp(sdp), {
    ...DEFAULTS,
    ...options,
    makeStore: () => new MemoryStore(),
    finish,
  });
  const counts = await complete();
  return { files, file: files[0], counts, warnings: scan.warnings };
}
