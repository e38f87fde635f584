import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { copyFileSync, existsSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { expired } from '../../../recorder/segments/retention.js';
import { asfrec, freePorts, send, until, workspace } from '../../support/cli.js';
import { client, filesIn, session, startDaemon } from '../../support/daemon.js';
import { audio, sdp } from '../../support/packets.js';
import { record, recordPart } from '../../support/record.js';

test('a busy port is reported and retried, a damaged .part is set aside, and a second daemon is refused', async () => {
  const [path, port] = [workspace(), await freePorts(4)];
  mkdirSync(path('out'));
  path('out/bad.asf.part', 'no ASF');
  path('out/empty.asf.part', '');
  path('out/header.asf.part', recordPart([]).subarray(0, 900));
  path('out/left.asf.part', recordPart(audio(5)));
  const squatter = createSocket('udp4');
  await once(squatter.bind(port, '127.0.0.1'), 'listening');
  const { child, call, status, out } = await startDaemon(
    { sessions: [session('busy', port), session('fine', port + 2)] },
    path,
  );
  expect(await status('busy')).toMatchObject({ state: 'failed', error: expect.stringContaining('in use') });
  expect((await call('GET', '/healthz')).json).toEqual({ status: 'degraded', failed: ['busy'] });
  expect((await status('fine')).state).toBe('listening');
  squatter.close();
  await until(async () => (await status('busy')).state === 'listening');

  expect(await asfrec('run', path('other.json', '{ "directory": "out/" }')).exit).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('another daemon'),
  });
  await child.stop('SIGTERM');
  expect(filesIn(out, '').map((file) => basename(file))).toEqual(['bad.asf.part.damaged', 'left.asf']);
});

test('retention deletes what the daemon made, and neither a copy of it nor any other file', async () => {
  const port = await freePorts(2);
  const sessions = [session('a', port)];
  const { child, path, write, call, out } = await startDaemon({ sessions });
  await send(audio(5), port);
  await call('POST', '/api/sessions/a/stop');
  await child.says(/finalized/);
  const [own] = filesIn(out);
  copyFileSync(own, path('out/copy.asf'));
  path('out/mine.asf', await record(audio(5)));
  path('out/notes.txt', 'notes');
  write({ sessions, retention: { maxSize: 1 } });
  child.process.kill('SIGHUP');
  await until(() => !existsSync(path('out/a')));
  await child.stop('SIGTERM');
  expect(filesIn(out, '').map((file) => basename(file))).toEqual(['copy.asf', 'mine.asf', 'notes.txt']);
});

test.each([
  [{ maxAge: 25 }, ['1 maxAge']],
  [{ maxSize: 150 }, ['1 maxSize', '3 maxSize']],
  [{ minFree: 1100 }, ['1 minFree']],
  [{ maxAge: 99, maxSize: 400, minFree: 1000 }, []],
])('%j deletes %j, and never a file that is in use', (rules, expected) => {
  const all = [4, 2, 1, 3, 0].map((id) => ({ id, endMs: 10 * id, bytes: 100, isOwn: id > 0 }));
  expect(expired(all, rules, 40, 1000, ({ id }) => id === 2).map(([{ id }, rule]) => `${id} ${rule}`)).toEqual(
    expected,
  );
});

test('the API adds, shows, stops, starts and removes a session, and serves its recording by ranges', async () => {
  const port = await freePorts(2);
  const { child, call, status, out } = await startDaemon({});
  const body = { name: 'Größe 1', sdp: sdp(`m=audio ${port} RTP/AVP 0`), format: 'draft' };
  const name = encodeURIComponent(body.name);
  expect(await call('POST', '/api/sessions', { body })).toMatchObject({
    status: 201,
    json: { state: 'listening', owner: 'api' },
  });
  expect((await call('POST', '/api/sessions', { body })).status).toBe(409);
  await send(
    audio(10).filter((_, i) => i !== 4),
    port,
  );
  await until(async () => (await status(name)).packets === 9);
  expect(await status(name)).toMatchObject({
    state: 'recording',
    lost: 1,
    sources: [{ ssrc: 1, codecs: ['PCMU/8000'] }],
  });
  expect((await call('POST', `/api/sessions/${name}/stop`)).json).toMatchObject({ state: 'stopped', packets: 9 });
  const metrics = (await call('GET', '/metrics')).bytes.toString();
  for (const line of [
    'packets_total{session="Größe 1"} 9',
    'lost_packets{session="Größe 1"} 1',
    'kernel_drops_total{',
    'queue_bytes{',
    'disk_free_bytes ',
  ])
    expect(metrics).toContain(`\nasfrec_${line}`);
  expect((await call('POST', `/api/sessions/${name}/start`)).json.state).toBe('listening');
  expect([
    (await call('DELETE', `/api/sessions/${name}`)).status,
    (await call('DELETE', `/api/sessions/${name}`)).status,
  ]).toEqual([204, 404]);

  await child.says(/finalized/);
  const { recordings } = (await call('GET', '/api/recordings')).json;
  expect(recordings).toMatchObject([{ session: body.name, format: 'draft', codecs: ['PCMU/8000'] }]);
  const [file, url] = [readFileSync(filesIn(out)[0]), `/api/recordings/${encodeURI(recordings[0].path)}`];
  const get = (range) => call('GET', url, { headers: range && { range } });
  expect((await get()).bytes.equals(file)).toBe(true);
  expect(await get('bytes=10-19')).toMatchObject({
    status: 206,
    bytes: file.subarray(10, 20),
    headers: { 'content-range': `bytes 10-19/${file.length}` },
  });
  expect([(await get('bytes=-5')).bytes, (await get(`bytes=${file.length}-`)).status]).toEqual([
    file.subarray(-5),
    416,
  ]);
});

test('no request names a path outside the directory, sets a command, or comes from another site', async () => {
  const { path, call, portOf } = await startDaemon({});
  symlinkSync(path('outside.asf', await record(audio(5))), path('out/link.asf'));
  for (const name of [
    '../outside.asf',
    '..%2Foutside.asf',
    '%2e%2e/outside.asf',
    'link.asf',
    `/${path('outside.asf')}`,
    '.asfrec.lock',
    'a%00.asf',
  ]) {
    expect([name, (await call('GET', `/api/recordings/${name}`)).status]).toEqual([name, expect.toBeOneOf([400, 404])]);
  }
  path('a.sdp', sdp('m=audio 5004 RTP/AVP 0'));
  for (const [more, reason] of [
    [{ source: path('a.sdp') }, /cannot name a file/],
    [{ onSegment: ['id'] }, /only in the config/],
    [{ fileName: 'x' }, /only in the config/],
    [{ name: '../x' }, /name: expected/],
  ]) {
    expect(await call('POST', '/api/sessions', { body: session('a', 5004, more) })).toMatchObject({
      status: 400,
      json: { error: expect.stringMatching(reason) },
    });
  }
  expect((await call('POST', '/api/sessions', { body: '{' })).status).toBe(400);
  expect((await call('POST', '/api/sessions', { body: ' '.repeat(300_000) })).status).toBe(413);
  const own = `localhost:${portOf('http')}`;
  const cases = [
    { host: 'evil.example' },
    { host: '192.0.2.1' },
    { origin: 'http://evil.example' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { host: own, origin: `http://${own}` },
  ];
  expect(await Promise.all(cases.map(async (headers) => (await call('GET', '/healthz', { headers })).status))).toEqual([
    403, 403, 403, 403, 403, 200,
  ]);
});

test('with a token, every request needs it, and it is not logged', async () => {
  const token = 'a-long-enough-token';
  const { child, portOf } = await startDaemon({ token });
  const ways = [undefined, 'Bearer wrong', `Bearer ${token}`, `Basic ${btoa(`me:${token}`)}`];
  const statuses = ways.map(
    async (authorization) =>
      (await client(portOf('http'))('GET', '/metrics', { headers: authorization && { authorization } })).status,
  );
  expect([await Promise.all(statuses), child.stderr.includes(token)]).toEqual([[401, 401, 200, 200], false]);
});
