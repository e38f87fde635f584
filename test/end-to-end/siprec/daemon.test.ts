import { mkdirSync } from 'node:fs';
import { basename, relative } from 'node:path';
import { expect, test } from 'vitest';
import { METADATA, request } from '../../sip/server/messages.js';
import { asfrec, send, until, untilStored, workspace } from '../../support/cli.js';
import { filesIn, startDaemon } from '../../support/daemon.js';
import { audio, rtp, seqOf } from '../../support/packets.js';
import { callIn, phone, startSiprec, udpSocket } from './phone.js';

test('a call is listed, paused and resumed, outlasts a reload, and is finished at a stop', async () => {
  const settings = { fileName: '{caller}/{callId}', allow: ['127.0.0.1'], onSegment: ['cp', '{path}', 'copy'] };
  const { child, port, call, write, siprec, out, path } = await startSiprec(settings);
  const [{ invite, heard }, stranger] = [await phone(port), await udpSocket('127.0.0.2')];
  const id = '../a/b@host';
  const api = `/api/calls/${encodeURIComponent(id)}`;
  stranger.send(request('OPTIONS'), port);
  const { ports } = await invite(id, { xml: METADATA, Authorization: 'Digest response="secret"' });
  const speak = (seq) => send(audio(3, { seq, ts: 160 * seq }), ports[0]);
  stranger.send(rtp({ ssrc: 9 }), ports[0]);
  await speak(0);
  await until(async () => (await call('GET', '/api/calls')).json.calls[0].packets === 3);
  expect((await call('POST', `${api}/pause`)).json).toMatchObject({ paused: true, skipped: { filtered: 1 } });
  await speak(3);
  await call('POST', `${api}/resume`);
  write({ siprec: { ...siprec, maxCalls: 1 } });
  child.process.kill('SIGHUP');
  await child.says(/"msg":"reloaded"/);
  await speak(6);
  expect((await invite('second')).code).toBe(503);
  expect((await call('POST', '/api/calls/second/pause')).status).toBe(404);
  expect(`${(await call('GET', '/metrics')).bytes}`).toContain('asfrec_calls_refused_total{session="siprec"} 1');
  await until(async () => /limit of 1 call/.test((await call('GET', '/healthz')).json.faults));
  expect((await child.stop('SIGTERM')).code).toBe(0);
  expect(filesIn(out).map((file) => relative(out, file))).toEqual(['1001/__a_b@host.asf']);
  const stored = await callIn(path('copy'));
  expect(stored).toMatchObject({
    id,
    endReason: 'the recorder stopped',
    events: [{ kind: 'pause' }, { kind: 'unpause' }],
  });
  expect(stored.packets).toHaveLength(6);
  expect(stored.packets.slice(0, 3).map(seqOf)).toEqual([0, 1, 2]);
  await until(() => heard.some((text) => text.startsWith('BYE')));
  expect(stranger.heard).toEqual([]);
  expect(child.stderr).not.toContain('secret');
});

test('ports come back, silence ends a call, and a killed call keeps its facts', async () => {
  const { child, port, out, path, siprec } = await startSiprec({ idle: '2s', fileName: '{callId}' }, 4);
  const { invite } = await phone(port);
  const [first, quiet] = [await invite('first'), await invite('quiet')];
  await send(audio(2), quiet.ports[0]);
  expect((await invite('refused')).code).toBe(503);
  await first.hangUp();
  const killed = await invite('killed', { xml: METADATA });
  expect(killed.ports).toEqual(first.ports);
  await until(() => filesIn(out).length === 1);
  expect((await callIn(`${out}/quiet.asf`)).endReason).toBe('its media stopped');
  await send(audio(3), killed.ports[1]);
  await untilStored(`${out}/killed.asf.part`, 3);
  await child.stop('SIGKILL');
  await (await startDaemon({ siprec }, path)).child.stop('SIGTERM');
  expect(await callIn(`${out}/killed.asf`)).toMatchObject({
    id: 'killed',
    parties: [{ name: 'Alice' }, { name: 'Bob' }],
  });
});

test('the segments of a call get rising numbers, and two calls are not one timeline', async () => {
  const settings = { fileName: '{callId}', segment: '1s', onSegment: ['mv', '{path}', 'out/moved'] };
  const { port, call, out } = await startSiprec(settings);
  mkdirSync(`${out}/moved`);
  const moved = () => filesIn(`${out}/moved`).map((file) => basename(file));
  const { invite } = await phone(port);
  const speak = async (id, parts) => {
    const { ports, hangUp } = await invite(id);
    for (let part = 0; part < parts; part++) {
      const before = moved().length;
      await send(audio(3, { seq: 3 * part, ts: 20_000 * part }), ports[0]);
      if (part === parts - 1) await hangUp();
      await until(() => moved().length > before);
    }
  };
  await speak('a', 2);
  expect(moved()).toEqual(['a-2.asf', 'a.asf']);
  expect((await call('GET', '/api/exports/siprec?format=wav')).status).toBe(200);
  await speak('b', 1);
  for (const url of ['/api/exports/siprec?format=wav', '/api/hls/siprec/index.m3u8'])
    expect(await call('GET', url)).toMatchObject({
      status: 400,
      json: { error: expect.stringContaining('2 separate calls') },
    });
});

test('check refuses an open address with no list of peers, and tries the port', async () => {
  const path = workspace();
  const check = (name, siprec) => asfrec('check', path(name, JSON.stringify({ directory: 'out', siprec }))).exit;
  const [open, fine] = await Promise.all([
    check('a', { listen: '0.0.0.0:5060' }),
    check('b', { listen: '127.0.0.1:0' }),
  ]);
  expect(open.stderr).toContain('"allow" must list');
  expect(fine.stdout).toContain('0 sessions and calls');
});
