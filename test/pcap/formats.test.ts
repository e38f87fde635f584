import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { exportPcap, exportRtpdump } from '../../src/export/captures.js';
import { MemoryStore } from '../../src/io/store.js';
import { packetsOf } from '../../src/replay/packets.js';
import { anyArrivals } from '../support/arbitrary.js';
import { fragments, imported, LINKS, onWire, pcap, pcapng, rtpdump, START_SECONDS, udp } from '../support/captures.js';
import { audio, concat, hexOf, inOrder, random, range, report, rtp, sr } from '../support/packets.js';
import { inspect, open, record, replayed } from '../support/record.js';

const PACKETS = inOrder(audio(20), report(100, [sr(1, 0, 0)]));
const FRAMES = onWire(PACKETS);
const timed = (packets) =>
  packets.map(({ ms, timeUs = ms * 1000, channel = 'rtp', bytes }) => [timeUs, channel, bytes.toString('hex')]);

const CAPTURES = {
  pcap: pcap(FRAMES),
  'big-endian pcap': pcap(FRAMES, { bigEndian: true }),
  'pcap with nanoseconds': pcap(FRAMES, { nanoseconds: true }),
  'big-endian pcap with nanoseconds': pcap(FRAMES, { bigEndian: true, nanoseconds: true }),
  pcapng: pcapng(FRAMES),
  'pcapng with two sections of different byte order': concat(
    pcapng(FRAMES.slice(0, 5)),
    pcapng(FRAMES.slice(5), { bigEndian: true }),
  ),
  rtpdump: rtpdump(PACKETS),
};

test.each(Object.entries(CAPTURES))('%s is read, gzipped or not', async (_, capture) => {
  for (const bytes of [capture, gzipSync(capture)]) {
    const { file, warnings } = await imported(bytes);
    expect([timed(await replayed(file)), warnings]).toEqual([timed(PACKETS), []]);
    expect(await inspect(file)).toMatchObject({
      startTime: new Date(START_SECONDS * 1000).toISOString(),
      sessions: [{ media: 'audio', address: '10.0.0.2', port: 5004, rtcpPort: 5005 }],
    });
  }
});

test.each(Object.keys(LINKS))('%s carries IPv4 and IPv6', async (link) => {
  for (const [v6, from] of [
    [false, '10.0.0.1:4000'],
    [true, '[fd00::1]:4000'],
  ]) {
    const { file } = await imported(pcap(onWire(PACKETS, { v6 }), { link }));
    expect(hexOf(await replayed(file))).toEqual(hexOf(PACKETS));
    expect((await inspect(file)).sources).toMatchObject([{ from }]);
  }
});

test.each([false, true])(
  'fragments are put together in any order, and a missing one is reported (IPv6: %s)',
  async (v6) => {
    const packets = range(4).map((seq) => ({
      bytes: rtp({ seq, payload: Buffer.alloc(seq === 2 ? 65_495 : 9000, `abc${seq}`) }),
    }));
    const frames = packets.flatMap(({ bytes }, id) =>
      fragments(udp(bytes), 1480, { id, v6 })
        .reverse()
        .slice(id === 3 ? 1 : 0)
        .map((packet) => ({ ms: id, packet })),
    );
    const { file, warnings } = await imported(pcap(frames));
    expect(hexOf(await replayed(file))).toEqual(hexOf(packets.slice(0, 3)));
    expect(warnings).toEqual([expect.stringMatching(/^1 datagram could not be put together/)]);
  },
);

test.each(['pcap', 'pcapng', 'rtpdump'])('a %s that is cut off yields all before the cut', async (name) => {
  const capture = CAPTURES[name];
  let before = 2;
  for (let length = 900; length < capture.length; length += 97) {
    const packets = await replayed((await imported(capture.subarray(0, length))).file);
    expect(hexOf(packets)).toEqual(hexOf(PACKETS.slice(0, packets.length)));
    expect(packets.length).toBeGreaterThanOrEqual(before);
    before = packets.length;
  }
  const { file, warnings } = await imported(capture.subarray(0, -1));
  expect([(await replayed(file)).length, warnings]).toEqual([PACKETS.length - 1, [expect.stringContaining('cut off')]]);
});

test('so does a gzip that is cut off, with records across its chunks', async () => {
  const next = random(1);
  const packets = audio(4000, { payload: () => Buffer.from(range(160).map(() => 256 * next())) });
  const whole = gzipSync(pcap(onWire(packets)));
  const { file, warnings } = await imported(whole.subarray(0, Math.floor(0.75 * whole.length)));
  const kept = await replayed(file);
  expect(kept.length).toBeGreaterThan(2950);
  expect([hexOf(kept), warnings]).toEqual([hexOf(packets.slice(0, kept.length)), [expect.stringContaining('cut off')]]);
});

test('packets that the snap length cut are counted, and left out', async () => {
  const packets = audio(10, { payload: (i) => Buffer.alloc(i % 2 ? 160 : 20) });
  const { file, counts } = await imported(pcap(onWire(packets), { snap: 100 }));
  expect(hexOf(await replayed(file))).toEqual(hexOf(packets.filter((_, i) => i % 2 === 0)));
  expect([counts, (await inspect(file)).skipped]).toEqual([{ truncated: 5 }, { truncated: 5 }]);
});

test('a capture that is too long for one timeline, or whose clock steps back, is split', async () => {
  const DAY_MS = 86_400_000;
  const parts = [[0, 40], [60], [30]].map((days, i) =>
    days.flatMap((day) => audio(2, { startMs: day * DAY_MS, seq: day + i })),
  );
  const { files } = await imported(pcap(onWire(parts.flat())));
  expect(await Promise.all(files.map(async (file) => hexOf(await replayed(file))))).toEqual(parts.map(hexOf));
  expect(Date.parse((await inspect(files[1])).startTime)).toBe(START_SECONDS * 1000 + 60 * DAY_MS);
});

async function exported(file, write) {
  const [recording, sink] = [await open(file), new MemoryStore()];
  const { sessions, mode, startUs } = recording.metadata;
  await write({ sessions, mode, startUs, packets: packetsOf(recording) }, sink);
  return sink.bytes;
}

test('any recording survives export to pcap and import, to the microsecond', () =>
  fc.assert(
    fc.asyncProperty(anyArrivals(), async (arrivals) => {
      const opening = [0, 1].flatMap((session) =>
        [...audio(2, { ssrc: 9, session }), report(0, [sr(9, 0, 0)], session)].map((packet) => ({ ...packet, ms: 0 })),
      );
      const original = await record([...opening, ...arrivals]);
      const { file } = await imported(await exported(original, exportPcap));
      expect(timed(await replayed(file))).toEqual(timed(await replayed(original)));
      expect((await inspect(file)).startTime).toBe((await inspect(original)).startTime);
    }),
    { numRuns: 30 },
  ));

test('an exported rtpdump is laid out as rtptools has it', async () => {
  const { file } = await imported(CAPTURES.pcap);
  const expected = Buffer.from(CAPTURES.rtpdump);
  expected.set([10, 0, 0, 2, 0x13, 0x8c], expected.indexOf('\n') + 9);
  expect((await exported(file, (source, sink) => exportRtpdump(source, 0, sink))).equals(expected)).toBe(true);
});
