/** Debian's Ceph with its S3 gateway, in a directory of its own. Objects are kept in memory. */
import { execFile, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const [KEY, SECRET] = ['asfreckey', 'asfrecsecret'];

/**
 * `prefix` is a command that the servers run under, such as `ip netns exec NAME`. The gateway listens at `address` and
 * `port`. The monitor takes `monitorPort` on loopback, which must be up. `stop` kills only the gateway, so the objects
 * are there again after `start`. The caller must await `remove`.
 */
export async function startCeph({
  address = '127.0.0.1',
  port,
  monitorPort = port + 1,
  prefix = [],
  bucket = 'asfrec',
}) {
  const directory = mkdtempSync(join(tmpdir(), 'asfrec-ceph-'));
  for (const name of ['mon', 'osd', 'rgw', 'run']) mkdirSync(join(directory, name));
  const [fsid, osd, config, map] = [randomUUID(), randomUUID(), join(directory, 'ceph.conf'), join(directory, 'map')];
  writeFileSync(
    config,
    `[global]
fsid = ${fsid}
mon host = v2:127.0.0.1:${monitorPort}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
auth cluster required = none
auth service required = none
auth client required = none
ms mon client mode = crc
mon data avail crit = 0
osd pool default size = 1
osd pool default pg num = 4
osd pool default pgp num = 4
osd crush chooseleaf type = 0
osd objectstore = memstore
run dir = ${directory}/run
crash dir = ${directory}/run
log file = ${directory}/$name.log
mon cluster log file = ${directory}/cluster.log
mon data = ${directory}/mon
osd data = ${directory}/osd
rgw data = ${directory}/rgw
rgw frontends = beast endpoint=${address}:${port}
rgw thread pool size = 16
`,
  );
  const env = { ...process.env, CEPH_CONF: config };
  const line = (words) => [[...prefix, ...words][0], [...prefix, ...words].slice(1)];
  const run = (...words) => promisify(execFile)(...line(words), { env, timeout: 90_000 });
  const children = [];
  const launch = (...words) => {
    children.push(spawn(...line(words), { env, stdio: 'ignore' }));
    return children.at(-1);
  };
  const kill = async (child) => {
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  };
  const endpoint = `http://${address}:${port}`;
  const curl = (...args) => run('curl', '-sS', '--noproxy', '*', ...args);
  let gateway;
  const server = {
    endpoint,
    bucket,
    /** The variables that a client needs. */
    env: { AWS_ACCESS_KEY_ID: KEY, AWS_SECRET_ACCESS_KEY: SECRET, AWS_ENDPOINT_URL: endpoint },
    /** A signed request by curl, which shares no code with asfrec. Returns the body. */
    async request(method, path, ...args) {
      const signing = ['--aws-sigv4', 'aws:amz:us-east-1:s3', '-u', `${KEY}:${SECRET}`];
      const unsigned = ['-H', 'x-amz-content-sha256: UNSIGNED-PAYLOAD'];
      return (await curl('--fail-with-body', '-X', method, ...signing, ...unsigned, ...args, `${endpoint}/${path}`))
        .stdout;
    },
    async start() {
      gateway ??= launch('radosgw', '-f');
      await curl('--retry', '80', '--retry-delay', '1', '--retry-all-errors', endpoint);
    },
    async stop() {
      await kill(gateway);
      gateway = undefined;
    },
    async restart() {
      await server.stop();
      await server.start();
    },
    async remove() {
      await Promise.all(children.map(kill));
      rmSync(directory, { recursive: true, force: true });
    },
  };
  try {
    await run('monmaptool', '--create', '--addv', 'a', `[v2:127.0.0.1:${monitorPort}]`, '--fsid', fsid, map);
    await run('ceph-mon', '--mkfs', '-i', 'a', '--monmap', map);
    launch('ceph-mon', '-f', '-i', 'a');
    await run('ceph', 'osd', 'new', osd);
    await run('ceph-osd', '-i', '0', '--mkfs', '--osd-uuid', osd);
    launch('ceph-osd', '-f', '-i', '0');
    await server.start();
    const user = ['--uid', 'asfrec', '--display-name', 'asfrec', '--access-key', KEY, '--secret', SECRET];
    await run('radosgw-admin', 'user', 'create', ...user);
    await server.request('PUT', bucket);
  } catch (error) {
    await server.remove();
    throw error;
  }
  return server;
}
