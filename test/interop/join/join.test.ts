import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { clockOff, segments } from '../../join/rig.js';
import { asfrec, inspectJson, workspace } from '../../support/cli.js';
import { audio, hexOf, inOrder, sdp, seqOf } from '../../support/packets.js';
import { EPOCH_US, record, replayed } from '../../support/record.js';
import { encoded } from '../support/conference.js';
import { frames, tshark } from '../support/tools.js';

test('two recorders with holes give ffmpeg every picture, and tshark every packet at its time', async () => {
  const picture = await encoded('testsrc2=s=160x120:d=4', '-c:v libx264 -g 25 -sc_threshold 0 -bf 0', 90_000);
  const sent = inOrder(picture.at({ ssrc: 2, session: 0 }), audio(200, { session: 1, startMs: 5 }));
  const text = sdp(...picture.lines(5004), 'm=audio 5006 RTP/AVP 0');
  const [path, files] = [workspace(), []];
  for (const copy of [0, 1]) {
    const own = sent.filter((_, i) => i % 5 !== 2 + copy);
    for (const file of await segments(own, { sdp: text, segmentMs: 900 + 1000 * copy, ...clockOff(-90_000 * copy) }))
      files.push(path(`${files.length}.asf`, file));
  }
  expect(await asfrec('export', ...files, '-o', path('all.asf')).output()).toMatch(
    new RegExp(`${sent.length} packets.*playable format\nmerged 2 copies`),
  );
  const pictures = await frames(picture.source);
  expect(await frames(path('all.asf'))).toEqual(pictures);

  await asfrec('export', ...files, '-o', path('all.pcap')).output();
  const fields = await tshark`-r ${path('all.pcap')} -T fields -e frame.time_epoch -e udp.payload`.output();
  const rows = fields
    .trim()
    .split('\n')
    .map((line) => line.split('\t'));
  expect(rows.map(([, payload]) => payload)).toEqual(hexOf(sent));
  expect(rows.map(([time]) => 1000 * time - EPOCH_US / 1000)).toEqual(sent.map(({ ms }) => expect.closeTo(ms, 1)));

  const range = ['--start', '1500ms', '--end', '2990ms'];
  await asfrec('export', path('all.asf'), '-o', path('cut.asf'), '--streams', '1', ...range).output();
  await asfrec('export', ...files, '-o', path('cut.mp4'), '--streams', '1', ...range).output();
  for (const name of ['cut.asf', 'cut.mp4']) expect(await frames(path(name))).toEqual(pictures.slice(25, 75));

  await asfrec('export', ...files, '-o', path('draft.asf'), '--format', 'draft', '--clock', 'arrival').output();
  expect(await inspectJson(path('draft.asf'))).toMatchObject({ format: 'draft', clock: 'arrival' });
});

test('copies that are too large to sample whole, or to put together in memory, merge', async () => {
  const sent = audio(6000, { step: 1200, payload: (i) => Buffer.alloc(1200, i) }).map((each, i) => ({
    ...each,
    ms: 150 * i,
  }));
  const path = workspace();
  const files = [
    path('a.asf', await record(sent.slice(0, 4000).toSpliced(3000, 200))),
    path('b.asf', await record(sent.slice(2000).toSpliced(1500, 50), clockOff(-400_000))),
  ];
  await asfrec('export', ...files, '-o', path('all.asf'), '--format', 'draft').output();
  const packets = await replayed(readFileSync(path('all.asf')));
  expect(packets.map((packet) => [seqOf(packet), packet.timeUs])).toEqual(sent.map(({ ms }, i) => [i, 1000 * ms]));
});
