/** Three machines and a switch, each in a network namespace. Media has one network, and the two servers another. */
import { readFileSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { startPostgres } from '../../../recorder/demo/postgres.js';
import { MAIN, start, until, workspace } from '../../support/cli.js';
import { startCeph } from '../servers/ceph.js';

const TOKEN = 'a token for the tests';

async function machine() {
  const holder = start('unshare', ['--net', 'sh', '-c', 'ip link set lo up; echo ready; exec sleep 600']);
  await holder.says(/ready/);
  const enter = ['--target', `${holder.process.pid}`, '--net'];
  const run = (...args) => start('nsenter', [...enter, ...args]);
  return { pid: holder.process.pid, enter, run, sh: (script) => run('sh', '-ec', script).output() };
}

export async function startNetwork() {
  const [path, hub] = [workspace(), await machine()];
  // A bridge with no address of its own takes a port's, and would change it when that port is unplugged.
  await hub.sh(`for name in media control; do
      ip link add $name address 02:00:00:00:00:01 type bridge mcast_snooping 0; ip link set $name up; done
    ip address add 192.0.2.100/24 dev media; ip address add 198.51.100.100/24 dev control
    ip route add 224.0.0.0/4 dev media`);
  const postgres = startPostgres({ address: '198.51.100.100', port: 5432, prefix: ['nsenter', ...hub.enter] });
  onTestFinished(() => postgres.remove());
  const ceph = await startCeph({ address: '198.51.100.100', port: 7480, prefix: ['nsenter', ...hub.enter] });
  onTestFinished(() => ceph.remove());
  const { AWS_ACCESS_KEY_ID: key, AWS_SECRET_ACCESS_KEY: secret } = ceph.env;
  const credentialsFile = path('credentials', `[default]\naws_access_key_id=${key}\naws_secret_access_key=${secret}`);
  const archive = { url: `s3://${ceph.bucket}`, endpoint: ceph.endpoint, credentialsFile };
  const nodes = [];
  for (const [index, name] of ['a', 'b', 'c'].entries()) {
    const [host, address] = [await machine(), `198.51.100.${index + 1}`];
    await hub.sh(`for net in media control; do
      ip link add $net-${name} type veth peer name $net netns ${host.pid}; ip link set $net-${name} master $net up; done`);
    await host.sh(`ip address add 192.0.2.${index + 1}/24 dev media; ip address add ${address}/24 dev control
      ip link set media up; ip link set control up; ip route add 224.0.0.0/4 dev media`);
    const node = {
      name,
      directory: path(name),
      async start(sessions = []) {
        const cluster = { database: postgres.url, node: name };
        const config = { directory: name, http: `${address}:8080`, token: TOKEN, cluster, archive, sessions };
        node.child = host.run(process.execPath, MAIN, 'run', path(`${name}.json`, JSON.stringify(config)));
        await node.child.says(/"msg":"started"/);
      },
      get: async (route) =>
        JSON.parse(
          await host.run('curl', '-sS', '--noproxy', '*', '-u', `:${TOKEN}`, `http://${address}:8080${route}`).output(),
        ),
      recording: async () =>
        (await node.get('/api/sessions?local')).sessions
          .filter(({ state }) => state === 'recording')
          .map((s) => s.name),
      plug: (isIn) => hub.sh(`ip link set control-${name} ${isIn ? 'master control' : 'nomaster'}`),
    };
    nodes.push(node);
  }
  return { hub, postgres, ceph, nodes };
}

/** Like `until`, for a condition that starts processes. */
export const eventually = (condition, timeoutMs = 25_000) =>
  until(async () => (await condition()) || new Promise((resolve) => setTimeout(resolve, 250, false)), timeoutMs);

/** Every object in the store, by its key, as curl fetches it. */
export async function archived(ceph) {
  const [listing, file] = [await ceph.request('GET', ceph.bucket), workspace()('object')];
  expect(listing).toContain('<IsTruncated>false');
  const objects = new Map();
  for (const [, key] of listing.matchAll(/<Key>(.*?)<\/Key>/g)) {
    await ceph.request('GET', `${ceph.bucket}/${key.split('/').map(encodeURIComponent).join('/')}`, '-o', file);
    objects.set(key, readFileSync(file));
  }
  return objects;
}
