import { linkSync, readdirSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ALICE, BOB, recordCall } from '../../catalogue/calls.js';
import { directory } from '../../segments/rig.js';
import { freePorts, send, until } from '../../support/cli.js';
import { client, filesIn, session, startDaemon, startServing } from '../../support/daemon.js';
import { audio, range } from '../../support/packets.js';

const listed = async (call, query = '') => (await call('GET', `/api/recordings?${query}`)).json;

test('a daemon and serve each follow the directory, through a kill and retention', async () => {
  const [place, port] = [directory(), await freePorts(2)];
  const old = await place.finished('old/1.asf');
  const call = place.path('out/call.asf', await recordCall('id@pbx', [ALICE, BOB], { loseEvery: 20 }));
  const first = await startDaemon({ sessions: [session('a', port)] }, place.path);
  await until(async () => (await listed(first.call)).pending.quality === 0);
  const server = await startServing(place.out);
  const beside = client(server.port);
  await send(audio(5), port);
  await first.call('POST', '/api/sessions/a/stop');
  await first.child.says(/finalized/);
  for (const each of [first.call, beside]) expect((await listed(each)).sessions).toEqual(['a', 'old']);
  expect(readdirSync(`${place.out}/.asfrec`)).toEqual(['catalogue-1', 'catalogue-2']);
  for (const query of ['sort=size', 'order=up', `q=${'a'.repeat(601)}`])
    expect((await beside('GET', `/api/recordings?${query}`)).status).toBe(400);
  await first.child.stop('SIGKILL');

  // With this many files, retention starts from the catalogue.
  for (const i of range(1000)) linkSync(call, place.path(`out/old/copy-${i}.asf`));
  const second = await startDaemon({ retention: { maxAge: '1h' } }, place.path);
  await second.child.says(/"msg":"deleted"/);
  expect([filesIn(place.out).length, filesIn(place.out).includes(old)]).toEqual([1002, false]);
  rmSync(place.path('out/old'), { recursive: true });
  await until(async () => (await listed(second.call)).total === 2);
  expect((await listed(second.call, 'q=555-010')).recordings).toMatchObject([
    { path: 'call.asf', call: { id: 'id@pbx' }, lossPercent: 5, jitterMs: 0, mos: 3.92 },
  ]);
  for (const { child } of [second, server])
    expect(await child.stop('SIGTERM')).toMatchObject({ code: 0, stderr: expect.not.stringContaining('catalogue') });
});
