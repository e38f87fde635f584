import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { startPostgres } from '../../../recorder/demo/postgres.js';
import { asfrec, freePorts, workspace } from '../../support/cli.js';
import { session, startDaemon } from '../../support/daemon.js';
import { openPage } from '../support/browser.js';
import { eventually } from './rig.js';

test("any node shows and controls every node's sessions, and keeps its own without the database", async () => {
  const port = await freePorts(4);
  const postgres = startPostgres({ port: port + 2 });
  onTestFinished(() => postgres.remove());
  const camera = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  onTestFinished(() => void camera.close());
  await once(camera, 'listening');
  const source = `rtsp://user:camera-secret@127.0.0.1:${camera.address().port}/`;
  const cluster = (node) => ({ database: postgres.url.replace('@', ':database-secret@'), node });
  const ofA = { cluster: cluster('a'), sessions: [session('desk', port), { name: 'door', source }] };
  const a = await startDaemon(ofA);
  const b = await startDaemon({ cluster: cluster('b') });
  const answers = [];
  const call = async (node, ...args) => answers[answers.push(await node.call(...args)) - 1];
  const listed = async (node) => (await call(node, 'GET', '/api/sessions')).json.sessions;

  expect(await listed(b)).toMatchObject([
    { name: 'desk', node: 'a', owner: 'config', state: 'listening' },
    { name: 'door', owner: 'config' },
  ]);
  const twin = workspace()('twin.json', JSON.stringify({ directory: 'out', cluster: cluster('a') }));
  const refused = await asfrec('run', twin).exit;
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('another daemon is running as node "a"') });
  await asfrec('check', twin).output();

  const add = (body) => call(b, 'POST', '/api/sessions', { body });
  expect(await add({ name: 'yard', source, replicas: 2 })).toMatchObject({ status: 201, json: { owner: 'api' } });
  expect((await add({ name: 'DESK', source })).status).toBe(409);
  expect((await add(session('twice', port, { replicas: 2 }))).json.error).toMatch(/belongs to one node/);
  await eventually(async () => `${(await b.status('yard')).nodes}` === 'a,b');
  for (const name of ['desk', 'yard']) {
    expect((await call(b, 'POST', `/api/sessions/${name}/stop`)).json.state).toBe('stopped');
    expect((await a.status(`${name}?local`)).state).toBe('stopped');
  }
  expect((await call(b, 'POST', '/api/sessions/desk/start')).json.state).toBe('listening');
  expect((await call(b, 'POST', '/api/sessions/nothing/stop')).status).toBe(404);
  expect((await call(b, 'DELETE', '/api/sessions/door')).status).toBe(204);
  expect((await listed(a)).map(({ name }) => name)).toEqual(['desk', 'yard']);
  expect((await call(b, 'DELETE', '/api/cluster/nodes/a')).status).toBe(409);
  expect(`${(await call(b, 'GET', '/metrics')).bytes}`).toMatch(/^asfrec_cluster_nodes_up 2$/m);

  const { page, faults, shoot } = await openPage(b.portOf('http'));
  await page.goto('/#nodes');
  await page.getByRole('cell', { name: /desk/ }).waitFor();
  await shoot('nodes');
  expect(faults).toEqual([]);

  postgres.stop();
  await a.child.stop('SIGKILL');
  const again = await startDaemon(ofA, a.path);
  expect((await listed(again)).map(({ name }) => name).sort()).toEqual(['desk', 'door', 'yard']);
  expect((await again.status('yard')).state).toBe('stopped');
  expect((await call(again, 'GET', '/healthz')).json.faults).toContainEqual(expect.stringContaining('database'));
  expect((await add({ name: 'late', source })).status).toBe(503);
  const checked = await asfrec('check', twin).exit;
  expect(checked).toMatchObject({ code: 2, stderr: expect.stringContaining('cluster.database') });

  postgres.start();
  await eventually(async () => (await listed(b)).length === 3 && (await b.status('desk')).state === 'listening');
  expect((await again.child.stop()).code).toBe(0);
  await eventually(async () => (await b.status('desk')).error === 'node "a" is down');
  expect((await call(b, 'DELETE', '/api/cluster/nodes/a')).status).toBe(204);
  expect((await listed(b)).map(({ name }) => name)).toEqual(['yard']);
  const said = [a.child, b.child, again.child, refused, checked].map(({ stderr }) => stderr);
  expect([...said, ...answers.map(({ bytes }) => bytes)].join()).not.toMatch(/-secret/);
});
