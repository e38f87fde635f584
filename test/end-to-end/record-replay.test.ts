import { readdirSync, readFileSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { finalize, openRecording } from '../../src/index.js';
import {
  asfrec,
  freePorts,
  inspectJson,
  listen,
  RECEIVERS,
  send,
  startRecording,
  stopRecording,
  until,
  untilStored,
  workspace,
} from '../support/cli.js';
import { audio, hexOf, inOrder, report, rtp, sdes, sdp, seqOf, sr } from '../support/packets.js';
import { record, recordPart, replayed } from '../support/record.js';

describe.each(
  RECEIVERS.flatMap((receiver) => [
    ['127.0.0.1', receiver],
    ['::1', receiver],
  ]),
)('over %s with %s', (address, receiver) => {
  const host = address.includes(':') ? `[${address}]` : address;

  test('a recording made with no SDP replays exactly, RTCP and the largest datagram included', async () => {
    const [path, port] = [workspace(), await freePorts(4)];
    const media = [...audio(10), { ms: 200, bytes: rtp({ seq: 10, ts: 1600, payload: Buffer.alloc(65_495, 1) }) }];
    const control = report(50, [sr(1, 0, 0), sdes(1, { CNAME: 'a' })]);
    const recorder = await startRecording(`rtp://${host}:${port}`, path('a.asf'), '--receiver', receiver);
    await send(inOrder(media, control), port, address);
    expect((await stopRecording(recorder)).stdout).toMatch(/a\.asf: 11 RTP packets, 1 source/);
    expect(readdirSync(path())).toEqual(['a.asf']);

    const received = await listen(port + 2, 2, address);
    await asfrec('replay', path('a.asf'), '--to', `${host}:${port + 2}`, '--sdp-out', path('out.sdp')).output();
    await until(() => received.length === 12);
    expect(hexOf(received.filter(({ portOffset }) => portOffset === 0))).toEqual(hexOf(media));
    expect(hexOf(received.filter(({ portOffset }) => portOffset === 1))).toEqual(hexOf([control]));
    expect(readFileSync(path('out.sdp'), 'utf8')).toContain(`${address}\r\nt=0 0\r\nm=audio ${port + 2} RTP/AVP 0\r\n`);
  });
});

test('--to HOST keeps the recorded ports, and --start, --end and --loop choose the packets', async () => {
  const [path, port] = [workspace(), await freePorts(2)];
  const file = path('a.asf', await record(audio(500), { sdp: sdp(`m=audio ${port} RTP/AVP 0`) }));
  const received = await listen(port, 1);
  const player = asfrec(
    'replay',
    file,
    '--to',
    '127.0.0.1',
    '--start',
    '2s',
    '--end',
    '2060ms',
    '--speed',
    '3',
    '--loop',
  );
  await until(() => received.length >= 6);
  expect((await player.stop()).code).toBe(0);
  expect(received.slice(0, 6).map((packet) => [seqOf(packet), packet.bytes[12]])).toEqual([
    [100, 100],
    [101, 101],
    [102, 102],
    [103, 100],
    [104, 101],
    [105, 102],
  ]);
});

test('SIGTERM finalizes too, with what structure mode still held', async () => {
  const [path, port] = [workspace(), await freePorts(2)];
  const recorder = await startRecording(
    path('a.sdp', sdp(`m=audio ${port} RTP/AVP 0`)),
    path('a.asf'),
    '--mode',
    'structure',
  );
  await send(audio(5), port);
  expect((await recorder.stop('SIGTERM')).code).toBe(0);
  expect(await inspectJson(path('a.asf'))).toMatchObject({
    mode: 'structure',
    title: 'Test',
    sources: [{ packets: 5 }],
  });
});

test('finalize repairs what kill -9 leaves, but not while it is being written', async () => {
  const [path, port] = [workspace(), await freePorts(2)];
  const recorder = await startRecording(`rtp://127.0.0.1:${port}`, path('a.asf'));
  await send(audio(20), port);
  await untilStored(path('a.asf.part'), 20);
  if (process.platform === 'linux')
    expect((await asfrec('finalize', path('a.asf.part')).exit).stderr).toMatch(/is still recording/);
  await recorder.stop('SIGKILL');
  expect((await asfrec('record', `rtp://127.0.0.1:${port}`, '-o', path('a.asf'), '--force').exit).stderr).toMatch(
    /an unfinished recording is there/,
  );
  await asfrec('finalize', path('a.asf.part')).output();
  expect(readdirSync(path())).toEqual(['a.asf']);
  expect(hexOf(await replayed(readFileSync(path('a.asf'))))).toEqual(hexOf(audio(20)));
});

test('a .part with damage inside is kept beside what could be saved', async () => {
  const path = workspace();
  const part = recordPart(audio(20));
  const { code, stderr } = await asfrec(
    'finalize',
    path('a.asf.part', part.fill(0, part.length - 189 * 5, part.length - 189 * 4)),
  ).exit;
  expect([code, readdirSync(path())]).toEqual([0, ['a.asf', 'a.asf.part.damaged']]);
  expect(stderr).toMatch(/945 B from there on could not be read/);
  expect((await inspectJson(path('a.asf'))).streams[0].packets).toBe(15);
});

test('inspect shows names from the network as text', async () => {
  const file = workspace()(
    'a.asf',
    await record([...audio(50), report(990, [sdes(1, { NAME: 'a\u001b[2J\u009b\nb' })])]),
  );
  const table = await asfrec('inspect', file).output();
  expect(table).toMatch(/1 +127\.0\.0\.1:5004 +0x00000001 +0 +PCMU\/8000 +0\.000 s +1\.000 s +50 +68\.8 kbit\/s/);
  expect(table).toContain('NAME  a\\u001b[2J\\u009b\\u000ab');
  const json = await asfrec('inspect', file, '--json').output();
  expect([json.includes('\u009b'), JSON.parse(json).sources[0].sdes.NAME]).toEqual([false, 'a\u001b[2J\u009b\nb']);
});

test('each failure is one line that names its cause, and leaves nothing behind', async () => {
  const [path, port] = [workspace(), await freePorts(4)];
  await listen(port, 1);
  const good = path('good.asf', await record(audio(50)));
  const free = `rtp://127.0.0.1:${port + 2}`;
  const cases = [
    [
      ['record', `rtp://127.0.0.1:${port}`, '-o', path('x.asf')],
      1,
      /cannot listen on 127\.0\.0\.1:\d+: the port is in use/,
    ],
    [['record', path('none.sdp'), '-o', path('x.asf')], 1, /none\.sdp: no such file/],
    [
      ['record', path('empty.sdp', sdp('m=audio 0 RTP/AVP 0')), '-o', path('x.asf')],
      1,
      /empty\.sdp: nothing to record/,
    ],
    [['record', free, '-o', good], 1, /good\.asf: already exists/],
    [['record', free, '-o', path('no/x.asf')], 1, /x\.asf\.part: no such file or directory/],
    [['record', free, '-o', path('x.asf'), '--buffer', 'soon'], 2, /Expected a duration/],
    [['record', 'rtp://127.0.0.1', '-o', path('x.asf')], 2, /rtp:\/\/HOST:PORT/],
    [['replay', good], 2, /--to/],
    [['replay', good, '--to', '127.0.0.1', '--start', '1h'], 2, /beyond the end, at 1\.000 s/],
    [['inspect', path()], 1, /is a directory/],
    [
      ['inspect', path('cut.asf', readFileSync(good).subarray(0, 100))],
      1,
      /cut\.asf: damaged at byte 100: the file ends inside the header/,
    ],
    [['finalize', good], 2, /name the output with -o/],
  ];
  for (const [args, code, message] of cases) {
    expect(await asfrec(...args).exit).toEqual({
      code,
      stdout: '',
      stderr: expect.stringMatching(new RegExp(`^error: .*${message.source}.*\\n$`)),
    });
  }
  expect(readdirSync(path())).toEqual(['cut.asf', 'empty.sdp', 'good.asf']);
});

test('a run that received nothing says so', async () => {
  const [path, port] = [workspace(), await freePorts(2)];
  const { code, stderr } = await asfrec('record', `rtp://127.0.0.1:${port}`, '-o', path('a.asf'), '--duration', '100ms')
    .exit;
  expect([code, readdirSync(path())]).toEqual([1, []]);
  expect(stderr).toContain(`no RTP was received on 127.0.0.1:${port}`);
});

test('the library finalizes, inspects and reads', async () => {
  const path = workspace();
  expect(await finalize(path('a.part', recordPart(audio(50))), path('a.asf'))).toMatchObject({ unreadBytes: 0 });
  await expect(finalize(path('a.part'), path('a.asf'))).rejects.toMatchObject({ name: 'AsfrecError', code: 'EXISTS' });
  const recording = await openRecording(path('a.asf'));
  const packets = [];
  for await (const packet of recording.packets({ startMs: 960 })) packets.push(packet);
  expect(packets).toEqual(
    audio(50)
      .slice(48)
      .map(({ ms, bytes }) => ({ kind: 'rtp', session: 0, timeUs: ms * 1000, bytes })),
  );
  expect([recording.durationMs, (await recording.inspect()).bytes]).toEqual([1000, statSync(path('a.asf')).size]);
  await recording.close();
});

test('finalize converts both ways, and says when there is nothing to translate', async () => {
  const path = workspace();
  const draft = path('draft.asf', await record(audio(50)));
  expect(await asfrec('finalize', draft, '-o', path('a.asf')).output()).toMatch(/playable format/);
  expect(await asfrec('inspect', path('a.asf')).output()).toMatch(/PCMU.*as stream 1/);
  await asfrec('finalize', path('a.asf'), '-o', path('b.asf'), '--format', 'draft').output();
  expect(readFileSync(path('b.asf')).equals(readFileSync(draft))).toBe(true);
  expect(await asfrec('finalize', path('c.asf', await record(audio(5, { pt: 15 }))), '--force').exit).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('draft format'),
    stderr: expect.stringContaining('G728 is not translated'),
  });
});
