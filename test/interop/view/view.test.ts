/** Recordings that are in the archive or on another node. ffmpeg must hear the samples that were sent. */
import { rmSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Database } from '../../../recorder/database/database.js';
import { startPostgres } from '../../../recorder/demo/postgres.js';
import { ALICE, BOB, recordCall } from '../../catalogue/calls.js';
import { freePorts, until, workspace } from '../../support/cli.js';
import { startDaemon } from '../../support/daemon.js';
import { heard } from '../hls/support.js';
import { segment, sent, startNode, startStore, TOKEN, timeAt } from './support.js';

async function expectHeard(input, from, to, options = []) {
  const [[samples], wanted] = [await heard(input, 1, options), sent(from, to)];
  expect([samples.length, samples.findIndex((sample, i) => sample !== wanted[i])]).toEqual([wanted.length, -1]);
}

async function expectExported(node, query, from, to) {
  const { status, json, bytes } = await node.get(`/api/exports/radio?format=wav${query}`);
  expect([status, json]).toEqual([200, undefined]);
  await expectHeard(workspace()('export.wav', bytes), from, to, ['-guess_layout_max', '0']);
}

function expectPlayedByRtsp({ rtspPort }, from, to) {
  const options = ['-guess_layout_max', '0', '-rtsp_transport', 'tcp'];
  return expectHeard(`rtsp://x:${TOKEN}@127.0.0.1:${rtspPort}/radio`, from, to, options);
}

async function postgres() {
  const server = startPostgres({ port: await freePorts(1) });
  onTestFinished(server.remove);
  return server;
}

const poll = (read) => expect.poll(read, { timeout: 12_000, interval: 100 });

test('an archived recording outlives its file, and the catalogue is built again from the archive', async () => {
  const store = await startStore();
  const files = { '1.asf': await segment('r', 0, 1), '2 #.asf': await segment('r', 1, 2) };
  const call = await recordCall('id@pbx', [ALICE, BOB], { minute: 1 });
  const node = await startNode({ ...files, 'call.asf': call }, { archive: store.contents() });
  const stored = [store.put('2 #.asf', files['2 #.asf']), store.put('call.asf', call)];
  for (const file of stored) await node.archive.listener.stored(file);
  expect(await node.list()).toBe('call.asf* 2 #.asf* 1.asf');
  await expectExported(node, '', 0, 2);
  expect(store.ranges).toEqual([]);

  for (const { path } of stored) rmSync(node.path(`out/${path}`));
  expect(await node.list()).toBe('call.asf* 2 #.asf* 1.asf');
  expect(await node.list('q=muller')).toBe('call.asf*');
  expect((await node.get('/api/recordings/call.asf')).bytes.equals(call)).toBe(true);
  const part = await node.get('/api/recordings/call.asf', { range: 'bytes=100-199' });
  expect([part.status, part.bytes.equals(call.subarray(100, 200))]).toEqual([206, true]);
  expect((await node.get('/api/reports/call.asf')).json.call.id).toBe('id@pbx');
  expect((await node.get('/api/waveforms/call.asf')).json.sources).toHaveLength(2);
  await expectHeard(node.url('/api/hls/radio/index.m3u8'), 0, 2);
  await expectExported(node, `&start=${timeAt(0.5)}&end=${timeAt(1.5)}`, 0.5, 1.5);
  await expectPlayedByRtsp(node, 0, 2);
  for (const url of ['recordings/none.asf', 'recordings/call.asf?node=x', 'exports/none?format=wav'])
    expect((await node.get(`/api/${url}`)).status).toBe(404);
  await node.close();

  rmSync(node.path('out/.asfrec'), { recursive: true });
  store.put('bad.asf', Buffer.alloc(100));
  const again = await startNode({}, { archive: store.contents(), path: node.path });
  await poll(again.list).toBe('call.asf* 2 #.asf* 1.asf bad.asf*');
  expect(await again.list('q=muller')).toBe('call.asf*');
  store.objects.delete(stored[1].url);
  expect((await again.get('/api/reports/call.asf')).status).toBe(503);
  await again.archive.listener.removed(stored[1]);
  expect(await again.list()).toBe('2 #.asf* 1.asf bad.asf*');
  await again.close();

  store.objects.delete(stored[0].url);
  await poll((await startNode({}, { archive: store.contents(), path: node.path })).list).toBe('1.asf bad.asf*');
});

test('any node plays every node, merges copies, and goes on without a node or the database', async () => {
  const [store, server] = [await startStore(), await postgres()];
  const start = (node, files) =>
    startNode(files, { archive: store.contents(), cluster: { database: server.url, node } });
  const [first, second] = [await segment('a', 0, 2), await segment('b', 0.5, 4)];
  const call = await recordCall('id@pbx', [ALICE, BOB], { minute: 1 });
  const [a, b] = [await start('a', { '1.asf': first, 'call.asf': call }), await start('b', { '1.asf': second })];
  for (const node of [a, b]) await poll(node.list).toBe('a:call.asf b:1.asf a:1.asf');
  expect(await b.list('q=555-0100')).toBe('a:call.asf');
  expect(await b.list('session=radio&sort=duration&order=asc&limit=1&offset=1')).toBe('b:1.asf');
  expect(await b.list(`session=&from=${timeAt(30)}&to=${timeAt(90)}`)).toBe('a:call.asf');
  for (const query of ['q=%25', 'q=%00', 'session=%00', "q=' OR 1 --".replaceAll(' ', '+')])
    expect(await b.list(query)).toBe('');
  expect((await b.get('/api/recordings?limit=1')).json).toMatchObject({ total: 3, sessions: ['radio'] });
  expect((await b.get('/healthz')).json.status).toBe('ok');
  for (const [url, bytes] of Object.entries({ '1.asf': second, '1.asf?node=a': first, 'call.asf': call }))
    expect((await b.get(`/api/recordings/${url}`)).bytes.equals(bytes)).toBe(true);
  await expectHeard(b.url('/api/hls/1.asf/index.m3u8?node=a'), 0, 2);
  await expectHeard(b.url('/api/hls/radio/index.m3u8'), 0, 4);
  await expectExported(a, '', 0, 4);
  await expectPlayedByRtsp(b, 0, 4);

  server.stop();
  a.path('out/3.asf', await segment('a', 9, 10, { name: 'other' }));
  expect(await a.list()).toBe('a:call.asf a:3.asf a:1.asf');
  expect((await a.get('/healthz')).json.faults).toEqual([expect.stringContaining("the cluster's catalogue fails")]);
  await a.archive.listener.stored(store.put('call.asf', call, 'a'));
  await expectExported(a, '', 0, 2);
  server.start();
  await poll(b.list).toBe('a:call.asf* a:3.asf b:1.asf a:1.asf');
  await poll(async () => (await a.get('/healthz')).json.status).toBe('ok');

  await a.close();
  expect((await b.get('/api/recordings/call.asf?node=a')).bytes.equals(call)).toBe(true);
  const refused = await b.get('/api/recordings/1.asf?node=a');
  expect([refused.status, refused.json.error]).toEqual([503, expect.stringContaining('does not answer')]);
  await expectHeard(b.url('/api/hls/radio/index.m3u8'), 0.5, 4);
  await expectExported(b, '', 0.5, 4);

  const database = new Database(server.url);
  await database.query('TRUNCATE asfrec_recordings, asfrec_catalogue_nodes');
  await database.close();
  await poll(b.list).toBe('a:call.asf* b:1.asf');
  await b.archive.listener.removed(store.objects.get('s3://bucket/a/call.asf').file);
  rmSync(b.path('out/1.asf'));
  await poll(b.list).toBe('');
  expect(`${a.lines}${b.lines}${refused.bytes}`).not.toContain(TOKEN);
});

test("a file that another node deletes from the archive leaves its own node's catalogue too", async () => {
  const [store, server] = [await startStore(), await postgres()];
  const file = store.put('1.asf', await segment('a', 0, 1), 'a');
  const start = (node) => startNode({}, { archive: store.contents(), cluster: { database: server.url, node } });
  const [a, b] = [await start('a'), await start('b')];
  await poll(b.list).toBe('a:1.asf*');
  store.objects.delete(file.url);
  await b.archive.listener.removed(file);
  const status = async () => (await a.get('/api/exports/radio?format=wav')).json?.error;
  await poll(status).toBe('there is no such recording');
  server.stop();
  expect(await a.list()).toBe('');
});

test('with neither key, neither client is loaded', async () => {
  vi.stubEnv('NODE_DEBUG', 'esm');
  onTestFinished(() => vi.unstubAllEnvs());
  const { child, call, path } = await startDaemon({ sessions: [] });
  path('out/1.asf', await segment('r', 0, 1));
  expect((await call('GET', '/api/recordings')).json.recordings).toMatchObject([{ node: null, archived: false }]);
  for (const url of ['hls/radio/index.m3u8', 'exports/radio?format=wav'])
    expect((await call('GET', `/api/${url}`)).status).toBe(200);
  await until(() => ['catalogue/sqlite-store.js', 'export/media.js'].every((name) => child.stderr.includes(name)));
  expect(child.stderr.match(/node_modules\/(pg|aws4fetch)\//)).toBeNull();
});
