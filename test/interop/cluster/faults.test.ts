import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { expect, test } from 'vitest';
import { filesIn } from '../../support/daemon.js';
import { range } from '../../support/packets.js';
import { replayedRtp } from '../../support/record.js';
import { archived, eventually, startNetwork } from './rig.js';

/** Sends a numbered packet to each group every 20 ms, and prints when each number went. */
const SENDER = `
  const socket = require('node:dgram').createSocket('udp4');
  const times = [];
  const timer = setInterval(() => {
    for (let group = 0; group < 5; group++) {
      const packet = Buffer.alloc(172, 0xff);
      packet.writeUInt32BE(0x80000000 + times.length, 0);
      packet.writeUInt32BE(160 * times.length, 4);
      packet.writeUInt32BE(group + 1, 8);
      socket.send(packet, 5004, '239.1.1.' + (group + 1));
    }
    if (times.push(Date.now()) === 15_000) process.exit(1);
  }, 20);
  process.on('SIGINT', () => {
    clearInterval(timer);
    setTimeout(() => socket.close(() => console.log(JSON.stringify(times))), 300);
  });`;

const SESSIONS = range(5).map((i) => ({
  name: `s${i}`,
  source: `rtp://239.1.1.${i + 1}:5004`,
  replicas: i ? 1 : 2,
  segment: '5s',
}));
const REPLICAS = ['s0', 's0', 's1', 's2', 's3', 's4'];

test('three nodes account for every packet through a join, outages of both servers, a partition, a freeze, a kill and a stop', async () => {
  const { hub, postgres, ceph, nodes } = await startNetwork();
  const [a, b, c] = nodes;
  const configOf = (node) => (node === a ? SESSIONS : []);
  const others = (node) => nodes.filter((each) => each !== node);
  const placesOn = (some) => Promise.all(some.map((node) => node.recording()));
  const spreadOver = (some) =>
    eventually(async () => {
      const places = await placesOn(some);
      return `${places.flat().sort()}` === `${REPLICAS}` && places.every(({ length }) => length === 6 / some.length);
    }).catch(async (cause) => {
      const state = JSON.stringify([await placesOn(some), await some[0].get('/api/cluster')]);
      throw new Error([state, ...nodes.map(({ child }) => child.stderr.slice(-1500))].join('\n\n'), { cause });
    });
  const faultsOf = async (node) => `${(await node.get('/healthz')).faults ?? ''}`;
  const uploads = () => nodes.map(({ child }) => child.stderr.split('"msg":"archived"').length - 1);
  const outages = [];
  const fail = async (node, signal) => {
    const outage = { names: await node.recording(), startMs: Date.now() };
    node.child.process.kill(signal);
    // Evening out the load may take further moves, and those lose nothing.
    await eventually(async () => {
      const names = (await placesOn(others(node))).flat();
      return SESSIONS.every(({ name, replicas }) => names.filter((each) => each === name).length >= replicas);
    });
    expect(Date.now() - outage.startMs).toBeLessThan(10_000);
    outages.push({ ...outage, endMs: Date.now() });
    await spreadOver(others(node));
  };

  await a.start(SESSIONS);
  const sender = hub.run(process.execPath, '-e', SENDER);
  await Promise.all([b.start(), c.start()]);
  await spreadOver(nodes);

  await eventually(() => uploads().every((count) => count > 0));

  // The outage is longer than a lease, and is watched for longer than a lease afterwards.
  const moves = () => nodes.map(({ child }) => child.stderr.match(/on this node/g).length);
  const [movesBefore, downMs] = [moves(), Date.now()];
  await ceph.stop();
  postgres.stop();
  await eventually(async () => Date.now() - downMs > 4500 && /database/.test(await faultsOf(b)));
  expect((await b.get('/api/sessions')).sessions.map(({ state }) => state)).toEqual(Array(5).fill('recording'));
  postgres.start();
  const upMs = Date.now();
  for (const node of nodes) await eventually(async () => /archiving fails.*must wait/.test(await faultsOf(node)));
  const uploadsBefore = uploads();
  await ceph.start();
  await eventually(() => Date.now() - upMs > 6500 && uploads().every((count, i) => count > uploadsBefore[i]));
  for (const node of nodes) await eventually(async () => (await faultsOf(node)) === '');
  expect(moves()).toEqual(movesBefore);

  await c.plug(false);
  await spreadOver([a, b]);
  expect(await c.recording()).toHaveLength(2);
  await eventually(async () => /database/.test(await faultsOf(c)));
  await c.plug(true);
  await spreadOver(nodes);

  await fail(b, 'SIGSTOP');
  b.child.process.kill('SIGCONT');
  await spreadOver(nodes);

  const victim = nodes[(await placesOn(nodes)).findIndex((names) => names.includes('s0'))];
  await fail(victim, 'SIGKILL');
  await victim.start(configOf(victim));
  await spreadOver(nodes);
  expect((await b.get('/api/cluster')).nodes.filter(({ isLeader }) => isLeader)).toHaveLength(1);

  expect((await c.child.stop('SIGTERM')).code).toBe(0);
  await spreadOver([a, b]);
  const times = JSON.parse((await sender.stop()).stdout);
  expect((await Promise.all([a, b].map(({ child }) => child.stop()))).map(({ code }) => code)).toEqual([0, 0]);

  // The store has every file of every node, once and byte for byte, and the packets are counted in its copies.
  const objects = await archived(ceph);
  const local = new Map(
    nodes.flatMap(({ name, directory }) =>
      filesIn(directory).map((file) => [`${name}/${relative(directory, file)}`, file]),
    ),
  );
  expect([...objects.keys()].sort()).toEqual([...local.keys()].sort());
  expect([...local].filter(([key, file]) => !objects.get(key).equals(readFileSync(file)))).toEqual([]);
  expect(nodes.flatMap(({ directory }) => filesIn(directory, '.part'))).toEqual([]);
  expect(await ceph.request('GET', `${ceph.bucket}?uploads=`)).not.toContain('<Upload>');

  for (const { name, replicas } of SESSIONS) {
    const files = [...objects].filter(([key]) => key.split('/')[1] === name);
    const packets = (await Promise.all(files.map(([, bytes]) => replayedRtp(bytes)))).flat();
    const stored = new Set(packets.map(({ bytes }) => bytes.readUInt16BE(2)));
    // A kill also takes the last second that was not yet written.
    const isExcused = (timeMs) =>
      replicas === 1 &&
      outages.some(({ names, startMs, endMs }) => names.includes(name) && timeMs > startMs - 1500 && timeMs < endMs);
    const missing = range(times.length).filter((number) => !stored.has(number));
    console.log(`${name}: ${missing.length} of ${times.length} missing, in ${files.length} files`);
    expect(missing.filter((number) => !isExcused(times[number]))).toEqual([]);
  }
  console.log(`taken over after ${outages.map(({ startMs, endMs }) => endMs - startMs).join(' and ')} ms`);
}, 300_000);
