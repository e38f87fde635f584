/** Whatever keeps packets from a file shows in the state, /healthz, a metric and the log, and heals if it can. */
import { existsSync, readFileSync, renameSync, rmSync, statSync, truncateSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { freePorts, MAIN, send, start, until, untilStored, workspace } from '../support/cli.js';
import { filesIn, session, startDaemon, storedIn } from '../support/daemon.js';
import { audio, hexOf, range, rtp, sdp } from '../support/packets.js';
import { KEY, protect } from '../support/srtp.js';

const metric = async ({ call }, series) => {
  const lines = String((await call('GET', '/metrics')).bytes).split('\n');
  return Number(lines.find((line) => line.startsWith(`asfrec_${series} `))?.split(' ')[1]);
};
const health = async ({ call }) => (await call('GET', '/healthz')).json;

async function reload({ child, write }, config) {
  const reloads = () => child.stderr.match(/reloaded/g)?.length ?? 0;
  const before = reloads();
  write(config);
  child.process.kill('SIGHUP');
  await until(() => reloads() > before);
}

test('a source that stops, or never starts, is reported everywhere until it sends', async () => {
  const port = await freePorts(6);
  const sessions = [session('stops', port), session('never', port + 2), session('idle', port + 4, { when: 'packets' })];
  const daemon = await startDaemon({ defaults: { maxSilence: '1s' }, sessions });
  const beforeS = Date.now() / 1000;
  await send(audio(5), port);
  await until(async () => (await health(daemon)).silent?.length === 2);
  expect(await health(daemon)).toEqual({ status: 'degraded', failed: ['stops'], silent: ['stops', 'never'] });
  expect(await daemon.status('stops')).toMatchObject({ state: 'failed', error: expect.stringMatching(/no RTP for/) });
  expect(await daemon.status('never')).toMatchObject({ state: 'listening', lastPacketAt: null });
  expect(await metric(daemon, 'session_silent{session="stops"}')).toBe(1);
  expect(await metric(daemon, 'last_packet_timestamp_seconds{session="stops"}')).toBeGreaterThan(beforeS);
  await daemon.child.says(/"session":"stops".*no RTP for/);
  const sending = Promise.all([port, port + 2].map((to) => send(audio(150, { seq: 5, ts: 800 }), to)));
  await until(async () => (await health(daemon)).status === 'ok');
  await sending;
});

test.each(['capture', 'structure'])(
  'after a burst of 3,000 SSRCs a new sender is recorded, in %s mode',
  async (mode) => {
    const port = await freePorts(2);
    const daemon = await startDaemon({ sessions: [session('a', port, { mode, buffer: '200ms', format: 'draft' })] });
    await send(
      range(3000).map((i) => ({ ms: i / 3, bytes: rtp({ ssrc: 1000 + i }) })),
      port,
    );
    const sending = send(audio(400, { ssrc: 7 }), port);
    await until(async () => (await daemon.status('a')).state === 'failed');
    expect(await health(daemon)).toEqual({ status: 'degraded', failed: ['a'] });
    expect(await metric(daemon, 'skipped_datagrams_total{session="a",cause="overLimit"}')).toBeGreaterThan(0);
    await sending;
    const total = ({ packets, skipped }) => packets + skipped.overLimit + (skipped.droppedByKernel ?? 0);
    await until(async () => total(await daemon.status('a')) === 3400);
    const { packets, sources } = await daemon.status('a');
    expect(sources.map(({ ssrc }) => ssrc)).toContain(7);
    await daemon.child.stop('SIGTERM');
    expect((await storedIn(daemon.out)).length).toBe(packets);
  },
);

test('a removed folder is reported, and its open file loses nothing', async () => {
  const port = await freePorts(2);
  const { child, out } = await startDaemon({ sessions: [session('a', port, { sync: '200ms' })] });
  const sending = send(audio(100), port);
  await until(() => filesIn(out, '.part').length > 0);
  await untilStored(filesIn(out, '.part')[0], 1);
  rmSync(`${out}/a`, { recursive: true });
  await Promise.all([sending, child.says(/"level":"error".*was removed while/)]);
  expect((await child.stop('SIGTERM')).code).toBe(0);
  expect(hexOf(await storedIn(out))).toEqual(hexOf(audio(100)));
});

test('a truncated file is reported and counted, and recording goes on in another', async () => {
  const port = await freePorts(2);
  const daemon = await startDaemon({ sessions: [session('a', port, { sync: '200ms' })] });
  await send(audio(20), port);
  await until(() => filesIn(daemon.out, '.part').length > 0);
  const [part] = filesIn(daemon.out, '.part');
  await untilStored(part, 20);
  truncateSync(part);
  await daemon.child.says(/"level":"error".*truncated or overwritten/);
  expect(await health(daemon)).toEqual({ status: 'degraded', failed: ['a'] });
  expect(await metric(daemon, 'disk_drops_total{session="a"}')).toBe(20);
  const later = audio(20, { seq: 20, ts: 3200 });
  await send(later, port);
  expect((await daemon.child.stop('SIGTERM')).code).toBe(0);
  expect(hexOf(await storedIn(daemon.out))).toEqual(hexOf(later));
});

test('a sender of raw MPEG-TS fails a session that waits for packets, and each failure is one error', async () => {
  const port = await freePorts(4);
  const sessions = [session('ts', port, { when: 'packets' }), session('stops', port + 2, { maxSilence: '1s' })];
  const daemon = await startDaemon({ sessions });
  await send(audio(5), port + 2);
  await send(
    range(60).map((i) => ({ ms: 100 * i, bytes: Buffer.alloc(188, 0x47) })),
    port,
  );
  await daemon.child.says(/"level":"error".*all that arrives is MPEG-TS over bare UDP/);
  expect((await health(daemon)).failed).toEqual(['ts', 'stops']);
  const { stderr } = await daemon.child.stop('SIGTERM');
  expect(
    stderr
      .match(/"level":"error".*/g)
      .map((line) => /"session":"(\w+)"/.exec(line)[1])
      .sort(),
  ).toEqual(['stops', 'ts']);
});

test('no change of settings drops a packet, even of SRTP past a rollover', async () => {
  const [port, path] = [await freePorts(2), workspace()];
  path('a.sdp', sdp(`m=audio ${port} RTP/SAVP 0`, `a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${KEY}`));
  const sessions = [{ name: 'a', source: 'a.sdp' }];
  const daemon = await startDaemon({ sessions }, path);
  const plain = audio(5000, { seq: 65_500 }).map((packet, i) => ({ ...packet, ms: i }));
  const sending = send(
    plain.map((packet, i) => ({ ...packet, bytes: protect(packet.bytes, Number(i >= 36)) })),
    port,
  );
  for (const defaults of [
    { segment: '1s', onSegment: ['true'] },
    { mode: 'structure', buffer: '300ms' },
    { mode: 'structure', buffer: '2s', clock: 'arrival', feedback: 'nack' },
    { fileName: 'b/{time}.asf', segmentSize: '100kB', sync: '1s', rtcp: 'draft', mixerCopies: false },
    { transport: 'tcp', interface: 'lo', anyVersion: true, when: 'packets', timeZone: 'Asia/Tokyo' },
    { start: '2020-01-01T00:00', stop: '2999-01-01T00:00' },
  ]) {
    await setTimeout(500);
    await reload(daemon, { defaults, sessions });
  }
  await sending;
  await until(async () => (await daemon.status('a')).packets === 5000, 5000);
  const { stderr } = await daemon.child.stop('SIGTERM');
  expect(stderr.match(/listening on 127/g)).toHaveLength(1);
  expect(hexOf(await storedIn(daemon.out)).sort()).toEqual(hexOf(plain).sort());
});

test('a reload moves a schedule and a port, counters go on, and a refusal is counted', async () => {
  const port = await freePorts(4);
  const daemon = await startDaemon({ sessions: [session('a', port)] });
  await send(audio(10), port);
  for (const [state, settings] of [
    ['scheduled', { start: '2999-01-01T00:00' }],
    ['ended', { stop: '2020-01-01T00:00' }],
    ['listening', {}],
  ]) {
    await reload(daemon, { sessions: [session('a', port, settings)] });
    await until(async () => (await daemon.status('a')).state === state);
  }
  await reload(daemon, { sessions: [session('a', port + 2)] });
  await send(audio(5), port + 2);
  await until(async () => (await metric(daemon, 'packets_total{session="a"}')) === 15);
  const reloadMetrics = async () => [
    await metric(daemon, 'reload_failures_total'),
    await metric(daemon, 'last_reload_failed'),
  ];
  await reload(daemon, { sessions: 1 });
  expect(await reloadMetrics()).toEqual([1, 1]);
  await reload(daemon, {});
  expect(await reloadMetrics()).toEqual([1, 0]);
});

test("the API's sessions survive a kill as they were left, unless the config takes their name", async () => {
  const port = await freePorts(8);
  const first = await startDaemon({});
  for (const [i, name] of ['runs', 'stopped', 'removed', 'taken'].entries())
    await first.call('POST', '/api/sessions', { body: session(name, port + 2 * i) });
  await first.call('POST', '/api/sessions/stopped/stop');
  await first.call('DELETE', '/api/sessions/REMOVED');
  await first.child.stop('SIGKILL');
  expect(statSync(`${first.out}/.asfrec/sessions.json`).mode & 0o077).toBe(0);

  const listed = async ({ call }) =>
    (await call('GET', '/api/sessions')).json.sessions.map(({ name, state, owner }) => `${name} ${state} ${owner}`);
  const config = { defaults: { fileName: 'new/{name}-{time}.asf' }, sessions: [session('Taken', port + 6)] };
  const second = await startDaemon(config, first.path);
  expect(await listed(second)).toEqual(['Taken listening config', 'runs listening api', 'stopped stopped api']);
  await send(audio(5), port);
  await second.child.stop('SIGTERM');
  expect(filesIn(second.out)).toEqual([expect.stringContaining('/new/runs-')]);
  expect(await listed(await startDaemon({}, first.path))).toEqual(['runs listening api', 'stopped stopped api']);
});

test("the API's sessions survive a kill after the directory was moved away", async () => {
  const first = await startDaemon({});
  await first.call('POST', '/api/sessions', { body: session('a', await freePorts(2)) });
  renameSync(first.out, first.path('old'));
  await until(() => existsSync(`${first.out}/.asfrec/sessions.json`));
  await first.child.stop('SIGKILL');
  expect(await (await startDaemon({}, first.path)).status('a')).toMatchObject({ state: 'listening', owner: 'api' });
});

test('a damaged list of sessions is set aside, and one that cannot be saved is a fault', async () => {
  const port = await freePorts(4);
  const first = await startDaemon({});
  await first.call('POST', '/api/sessions', { body: session('a', port) });
  await first.child.stop('SIGTERM');
  first.path('out/.asfrec/sessions.json', '{"vers');
  const second = await startDaemon({}, first.path);
  await second.child.says(/set aside: the API's sessions/);
  expect(readFileSync(`${first.out}/.asfrec/sessions.json.damaged`, 'utf8')).toBe('{"vers');
  expect((await health(second)).faults).toEqual([expect.stringContaining('sessions.json.damaged')]);
  rmSync(`${first.out}/.asfrec/sessions.json.damaged`);
  await until(async () => (await health(second)).status === 'ok');
  rmSync(`${first.out}/.asfrec`, { recursive: true });
  first.path('out/.asfrec', '');
  expect((await second.call('POST', '/api/sessions', { body: session('b', port + 2) })).status).toBe(201);
  expect((await health(second)).faults).toContainEqual(expect.stringMatching(/would not survive a restart/));
});

test('check and run say how many open files are needed, if the limit is lower', async () => {
  const [port, path] = [await freePorts(20), workspace()];
  const sessions = range(10).map((i) => session(`s${i}`, port + 2 * i));
  const limitedTo =
    (files) =>
    (...args) =>
      start('prlimit', [`--nofile=${files}`, process.execPath, MAIN, ...args]);
  const { child } = await startDaemon({ sessions }, path, limitedTo(128));
  const needed = Number((await child.says(/"level":"warn".*need (\d+) open files, and the limit is 128/))[1]);
  await child.stop('SIGTERM');
  const check = (files) => limitedTo(files)('check', path('config.json')).exit;
  expect(await check(needed - 1)).toMatchObject({ code: 0, stderr: expect.stringContaining(`need ${needed} open`) });
  expect(await check(needed)).toMatchObject({ code: 0, stderr: '' });
});
