import { expect, test } from 'vitest';
import { onWire, pcap } from '../support/captures.js';
import { asfrec, inspectJson, workspace } from '../support/cli.js';
import { audio, inOrder, random, report, sr } from '../support/packets.js';
import { tool, tshark } from './support/tools.js';

const next = random(2);
const rough = (packets) =>
  packets
    .filter((_, i) => i % 17 !== 5)
    .map((packet) => ({ ...packet, ms: packet.ms + Math.round(15_000 * next()) / 1000 }));
const CAPTURE = pcap(
  inOrder(
    onWire([...rough(audio(300)), report(50, [sr(1, 0, 0)])]),
    onWire(rough(audio(200, { pt: 8, ssrc: 2, payload: () => Buffer.alloc(159) })), { v6: true }),
  ),
);

test.each(['pcapng', 'nsecpcap'])(
  "Wireshark's %s imports to the packets, loss and jitter of its own analysis",
  async (format) => {
    const path = workspace();
    await tool('editcap')`-F ${format} ${path('a.pcap', CAPTURE)} ${path('converted')}`.output();
    await asfrec('import', path('converted'), '-o', path('a.asf')).output();
    const { sources } = await inspectJson(path('a.asf'));
    const analysis = await tshark`-r ${path('converted')} -d udp.port==5004,rtp -q -z rtp,streams`.output();
    const rows = analysis
      .split('\n')
      .filter((line) => line.includes(' 0x'))
      .map((line) => line.trim().split(/\s+/));
    expect(rows).toHaveLength(2);
    for (const row of rows) {
      const { packets, lost, jitterMs } = sources.find(({ ssrc }) => ssrc === Number(row[6]));
      expect([packets, lost, jitterMs.max]).toEqual([row[8], row[9], row[16]].map(Number));
      expect(jitterMs.mean).toBeCloseTo(Number(row[15]), 1);
    }
  },
);

test('tshark reads an export with the same addresses, times and payloads, and good checksums', async () => {
  const path = workspace();
  await asfrec('import', path('a.pcap', CAPTURE), '-o', path('a.asf')).output();
  await asfrec('export', path('a.asf'), '-o', path('b.pcap')).output();
  const fields = (file, names) =>
    tshark`-r ${file} -o udp.check_checksum:TRUE -o ip.check_checksum:TRUE -T fields ${names.flatMap((name) => ['-e', name])}`.output();
  const names = [
    'frame.time_epoch',
    'ip.src',
    'ip.dst',
    'ipv6.src',
    'ipv6.dst',
    'udp.srcport',
    'udp.dstport',
    'udp.payload',
  ];
  expect(await fields(path('b.pcap'), names)).toBe(await fields(path('a.pcap'), names));
  expect(new Set((await fields(path('b.pcap'), ['ip.checksum.status', 'udp.checksum.status'])).split('\n'))).toEqual(
    new Set(['1\t1', '\t1', '']),
  );
});
