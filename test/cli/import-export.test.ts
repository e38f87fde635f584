import { linkSync, readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { sampleCaptures } from '../../captures/files.js';
import { onWire, pcap } from '../support/captures.js';
import { asfrec, inspectJson, MAIN, ROOT, start, workspace } from '../support/cli.js';
import { audio } from '../support/packets.js';
import { record } from '../support/record.js';

test('the sample captures are what their script makes', () => {
  for (const [name, bytes] of sampleCaptures())
    expect(readFileSync(`${ROOT}captures/${name}`).equals(bytes)).toBe(true);
});

test('the sample imports from a gzipped pipe, plays, and exports a file for each session', async () => {
  const path = workspace();
  const child = start(process.execPath, [MAIN, 'import', '-', '-o', path('a.asf')], { stdio: 'pipe' });
  child.process.stdin.end(gzipSync(readFileSync(`${ROOT}captures/sample.pcap`)));
  expect(await child.output()).toMatch(/2 sources.*playable/);
  expect((await inspectJson(path('a.asf'))).streams).toMatchObject([
    { codec: 'PCMU', playsAs: 1 },
    { codec: 'H264', playsAs: 2 },
  ]);
  expect(await asfrec('export', path('a.asf'), '-o', path('a.RTPDUMP')).output()).toMatch(
    /a\.RTPDUMP: .*\n.*a-2\.RTPDUMP: /,
  );
  expect(await asfrec('inspect', path('a.RTPDUMP')).output()).toMatch(/127.0.0.1:5004 .* PCMU/);
});

test.each([
  ['text', 'hello, world', [], 1, /not a pcap, pcapng or rtpdump/],
  ['no RTP', pcap([]), [], 1, /0 frames hold no RTP/],
  ['only headers', pcap(onWire(audio(5)), { snap: 64 }), [], 1, /no whole RTP packet; 5 datagrams: cut short/],
  ['flags that choose nothing', pcap(onWire(audio(5))), ['--ssrc', '0x7,8'], 1, /that the flags choose/],
  ['a host name', pcap([]), ['--host', 'camera'], 2, /an IP address/],
])('importing %s says why it cannot', async (_, content, flags, code, message) => {
  const path = workspace();
  expect(await asfrec('import', path('in', content), '-o', path('a.asf'), ...flags).exit).toMatchObject({
    code,
    stderr: expect.stringMatching(message),
  });
});

test('not even --force lets import or export replace an input, under any of its names', async () => {
  const [path, capture] = [workspace(), pcap(onWire(audio(50)))];
  linkSync(path('in.pcap', capture), path('link'));
  const refusal = { code: 2, stderr: expect.stringContaining('is also an input') };
  expect(await asfrec('import', path('in.pcap'), '-o', path('link'), '--force').exit).toMatchObject(refusal);
  expect(readFileSync(path('link')).equals(capture)).toBe(true);
  const recording = path('a.asf', await record(audio(50), { format: 'playable' }));
  expect(await asfrec('export', recording, '-o', recording, '--force', '--end', '0.5s').exit).toMatchObject(refusal);
});

test('an ASF file that is named as another kind, and a capture from beyond the end, bring a warning', async () => {
  const path = workspace();
  expect(await asfrec('import', path('in.pcap', pcap(onWire(audio(50)))), '-o', path('a.WAV')).exit).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('will be an ASF file'),
  });
  expect(await asfrec('export', path('a.WAV'), '-o', path('a.pcap'), '--start', '2s').exit).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("beyond the recording's end at 1 s"),
  });
});
