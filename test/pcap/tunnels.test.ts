import fc from 'fast-check';
import { expect, test } from 'vitest';
import { inspectFile } from '../../src/inspect/file.js';
import { MemoryStore } from '../../src/io/store.js';
import { describeContents } from '../../src/pcap/contents.js';
import { fragments, imported, ip, pcap, udp } from '../support/captures.js';
import { audio, concat, hex, hexOf, range, rtp } from '../support/packets.js';
import { inspect } from '../support/record.js';
import { decoded } from './decode.js';
import { barePseudowire, channelBind, channelData, indication, segment, TUNNELS, timed } from './wrappers.js';

const PACKET = rtp();
const ONLY = [PACKET.toString('hex')];

test.each(Object.keys(TUNNELS))('%s carries IPv4 and IPv6', (name) => {
  const { got, datagrams } = decoded([false, true].map((v6) => TUNNELS[name](ip(udp(PACKET), { v6 }))));
  expect(got).toEqual([...ONLY, ...ONLY]);
  expect(datagrams.map(({ to }) => to.name)).toEqual(['10.0.0.2:5004', '[fd00::2]:5004']);
});

test.each([0x00, 0x02, 0x44, 0x60])('a pseudowire with no control word may lead to a MAC address from %i', (first) => {
  expect(decoded([barePseudowire(ip(udp(PACKET)), first)]).got).toEqual(ONLY);
});

test('tunnels nest in any order, with fragments at any level', () => {
  const layer = fc.record({ wrap: fc.constantFrom(...Object.values(TUNNELS)), splits: fc.boolean() });
  fc.assert(
    fc.property(fc.array(layer, { maxLength: 8 }), (layers) => {
      let packets = fragments(udp(PACKET), 96, { id: 1 });
      for (const { wrap, splits } of layers)
        packets = packets.map(wrap).flatMap((packet, id) => {
          if (!splits || packet[0] >> 4 !== 4) return [packet];
          const size = 8 * Math.ceil(packet.length / 16);
          return fragments(packet.subarray(20), size, { id, from: 101, to: 102, protocol: packet[9] }).reverse();
        });
      expect(decoded(packets)).toMatchObject({ got: ONLY, warnings: [] });
    }),
  );
});

test('8 tunnels are entered, and a ninth is reported', () => {
  const nested = (depth) => decoded([range(depth).reduce((packet) => TUNNELS.VXLAN(packet), ip(udp(PACKET)))]);
  expect(nested(8)).toMatchObject({ got: ONLY, warnings: [] });
  expect(nested(9)).toMatchObject({ got: [], warnings: [expect.stringContaining('more than 8 tunnels')] });
});

test.each([2152, 3478, 4754, 4789, 4790, 6081, 6635, 8472, 37_008])('plain RTP on port %i is still RTP', (port) => {
  const packets = range(256).map((i) => ({ bytes: rtp({ seq: 0x0800 + (i % 2), ts: i << 8, csrcs: range(i % 16) }) }));
  const { got } = decoded(packets.map(({ bytes }) => ip(udp(bytes, { fromPort: port, toPort: port }))));
  expect(got).toEqual(hexOf(packets));
});

const toServer = (messages) => pcap(timed(messages.map((bytes) => ip(udp(bytes, { toPort: 3478 })))));

test('TURN channels on one 5-tuple are sessions of their own, even with one SSRC', async () => {
  const capture = toServer(audio(5).flatMap(({ bytes }) => [0x4000, 0x4001].map((each) => channelData(each, bytes))));
  expect(await inspect((await imported(capture)).file)).toMatchObject({
    sessions: [{ port: 3478 }, { port: 5004 }],
    sources: [{ packets: 5 }, { packets: 5 }],
  });
});

test.each([
  ['indications and then a channel', (bytes, i) => (i < 3 ? indication(0x16, 9, bytes) : channelData(0x4000, bytes))],
  ['a channel whose binding is refreshed', (bytes) => channelData(0x4000, bytes)],
])('%s are one flow', async (_, wrap) => {
  const messages = audio(6).map(({ bytes }, i) => wrap(bytes, i));
  const { sources } = await inspectFile(new MemoryStore(toServer(messages.toSpliced(3, 0, channelBind(0x4000, 9)))));
  expect(sources).toMatchObject([{ to: '10.0.0.2:3478', channel: expect.stringContaining('TURN'), packets: 6 }]);
});

test('a capture without RTP says what it holds', async () => {
  const ts = concat(range(7).map(() => concat(hex('47010520'), Buffer.alloc(184))));
  const tls = concat(hex('1703030020'), Buffer.alloc(32));
  const packets = [
    ...range(4).map(() => ip(udp(ts))),
    ...range(3).map((i) => segment(concat(tls, tls, tls), 37 * i, 37 * i + 37)),
    ...range(2).map(() => ip(udp(channelData(0x4000, concat(hex('17fefd'), Buffer.alloc(20)))))),
    TUNNELS.GRE(ip(Buffer.alloc(40), { protocol: 50 })),
  ];
  const { sources, contents } = await inspectFile(new MemoryStore(pcap(timed(packets))));
  expect([sources, describeContents(contents)]).toEqual([
    [],
    'MPEG-TS over bare UDP (4 packets), TLS (3 packets), DTLS (2 packets), ESP (1 packet)',
  ]);
  const wireless = pcap(timed(packets));
  wireless.writeUInt32LE(127, 20);
  expect((await inspectFile(new MemoryStore(wireless))).contents).toEqual([{ protocol: 'link type 127', packets: 10 }]);
});
