/** The archive against Ceph's gateway. curl reads back what asfrec wrote. */
import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { Destination } from '../../../recorder/archive/destination.js';
import { Inventory } from '../../../recorder/archive/inventory.js';
import * as harness from '../../../recorder/demo/harness.js';
import { useVariables } from '../../archive/mock-store.js';
import { directory, partOf } from '../../segments/rig.js';
import { asfrec, freePorts, listen, send, until, workspace } from '../../support/cli.js';
import { filesIn, session, startDaemon } from '../../support/daemon.js';
import { audio, hexOf } from '../../support/packets.js';
import { replayedRtp } from '../../support/record.js';
import { startCeph } from '../servers/ceph.js';

let ceph;
beforeAll(async () => {
  ceph = await startCeph({ port: await harness.freePorts(2) });
}, 120_000);
afterAll(() => ceph?.remove());

async function download(key) {
  const file = workspace()('object');
  // curl signs the path as it is given, so brackets must be escaped too.
  const path = key.split('/').map(encodeURIComponent).join('/').replaceAll('(', '%28').replaceAll(')', '%29');
  await ceph.request('GET', `asfrec/${path}`, '-o', file);
  return readFileSync(file);
}

/** Counts the bytes that pass, and passes no more to the store beyond `maxSent`. */
async function meter(maxSent = Infinity) {
  const counts = { sent: 0, received: 0, maxSent };
  const server = createServer((near) => {
    const far = connect(new URL(ceph.endpoint).port, '127.0.0.1');
    near.on('data', (bytes) => {
      counts.sent += bytes.length;
      if (counts.sent <= counts.maxSent) far.write(bytes);
    });
    far.on('data', (bytes) => {
      counts.received += bytes.length;
      near.write(bytes);
    });
    for (const [one, other] of [
      [near, far],
      [far, near],
    ])
      one.on('error', () => {}).on('close', () => other.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return Object.assign(counts, { endpoint: `http://127.0.0.1:${server.address().port}` });
}

test('an old file is caught up across a kill, and commands read it by ranges', async () => {
  useVariables(ceph.env);
  const [place, link] = [directory(), await meter(9e6)];
  const name = 'a b/é+%&(1).asf';
  const packets = audio(8000, { step: 1400, payload: (i) => Buffer.alloc(1400, i) }).map((each, i) => ({
    ...each,
    ms: i * 175,
  }));
  place.writePart(name, partOf('a', packets));
  await (await startDaemon({}, place.path)).child.stop('SIGTERM');
  const [file] = filesIn(place.out);
  const { size } = statSync(file);
  const config = { archive: { url: 's3://asfrec/big', endpoint: link.endpoint } };
  const killed = await startDaemon(config, place.path);
  await until(() => link.sent > link.maxSent);
  await killed.child.stop('SIGKILL');
  expect(await ceph.request('GET', 'asfrec?uploads=')).toContain('<Upload>');
  Object.assign(link, { sent: 0, maxSent: Infinity });
  const { child } = await startDaemon(config, place.path);
  await child.says(/"msg":"archived"/);
  expect(link.sent).toBeLessThan(size - 8e6);
  expect((await download(`big/${name}`)).equals(readFileSync(file))).toBe(true);
  expect(await ceph.request('GET', 'asfrec?uploads=')).not.toContain('<Upload>');
  await child.stop('SIGTERM');

  const url = `s3://asfrec/big/${name}`;
  const listed = [];
  for await (const each of new Inventory(new Destination(config.archive, '.').bucket, 'big/').list())
    listed.push(each.file);
  expect(listed).toEqual([{ url, path: name, bytes: size, modifiedMs: statSync(file).mtimeMs }]);

  const range = ['--start', '10m', '--end', '10m2s'];
  const fetched = async (...args) => {
    link.received = 0;
    await asfrec(...args, '--endpoint', link.endpoint).output();
    return link.received;
  };
  for (const [ending, share] of Object.entries({ pcap: 0.2, wav: 0.3 })) {
    const [far, near] = [place.path(`far.${ending}`), place.path(`near.${ending}`)];
    const local = asfrec('export', file, ...range, '-o', near).output();
    expect.soft(await fetched('export', url, ...range, '-o', far), ending).toBeLessThan(size * share);
    await local;
    expect(readFileSync(far)).toEqual(readFileSync(near));
  }
  const port = await freePorts(4);
  const received = await listen(port, 1);
  expect
    .soft(await fetched('replay', url, ...range, '--speed', 100, '--to', `127.0.0.1:${port}`))
    .toBeLessThan(size / 5);
  expect(hexOf(received)).toEqual(hexOf(packets.filter(({ ms }) => ms >= 600_000 && ms < 602_000)));
  expect.soft(await fetched('verify', url)).toBeLessThan(size * 1.2);
  const [far, near] = await Promise.all([url, file].map((each) => asfrec('inspect', each, '--json').output()));
  expect(far).toBe(near);
});

test('check tries the store, and errors name the cause', async () => {
  useVariables(ceph.env);
  const path = workspace();
  path('wrong', `[default]\naws_access_key_id=${ceph.env.AWS_ACCESS_KEY_ID}\naws_secret_access_key=hush`);
  const check = (name, archive) => asfrec('check', path(name, JSON.stringify({ directory: 'out', archive }))).exit;
  const [good, wrong, noBucket, noObject] = await Promise.all([
    check('a.json', { url: 's3://asfrec' }),
    check('b.json', { url: 's3://asfrec', credentialsFile: 'wrong' }),
    check('c.json', { url: 's3://nothing' }),
    asfrec('inspect', 's3://asfrec/none.asf').exit,
  ]);
  expect(good).toMatchObject({ code: 0, stdout: expect.stringContaining('archive: s3://asfrec can be listed') });
  expect(wrong).toMatchObject({ code: 2, stderr: expect.stringContaining('the secret access key is wrong') });
  expect(noBucket).toMatchObject({ code: 2, stderr: expect.stringContaining('no such bucket') });
  expect(noObject).toMatchObject({ code: 1, stderr: expect.stringMatching(/none.asf: .*no such object/) });
  expect(await ceph.request('GET', 'asfrec?uploads=')).not.toContain('<Upload>');
});

test('with the store down recording goes on, and all catches up', async () => {
  useVariables(ceph.env);
  const [port, packets] = [await freePorts(2), audio(25)];
  await ceph.stop();
  const { child, call, out } = await startDaemon({
    archive: { url: 's3://asfrec/live' },
    retention: { maxSize: '1B' },
    sessions: [session('a', port, { when: 'packets', idle: '500ms' })],
  });
  const health = async () => JSON.stringify((await call('GET', '/healthz')).json);
  await send(packets, port);
  await until(async () => /degraded.*archive cannot be used.*1 file must wait/.test(await health()));
  expect(filesIn(out)).toHaveLength(1);
  await ceph.start();
  const [, key] = await child.says(/"url":"s3:\/\/asfrec\/([^"]+)"/);
  await until(async () => filesIn(out).length === 0 && (await health()).includes('"ok"'));
  expect(hexOf(await replayedRtp(await download(key)))).toEqual(hexOf(packets));
  expect(`${(await call('GET', '/metrics')).bytes}`).toContain('asfrec_archive_uploaded_files_total 1');
  expect((await child.stop('SIGTERM')).code).toBe(0);
  expect(child.stderr).not.toMatch(/asfreckey|asfrecsecret/);
});
