import { expect, test } from 'vitest';
import { inspectJson, until, workspace } from '../support/cli.js';
import { filesIn, startDaemon, storedIn } from '../support/daemon.js';
import { seqOf } from '../support/packets.js';
import { namespace } from './support/tools.js';

test('the daemon records what ffmpeg announces by SAP, if it matches, until the announcement is deleted', async () => {
  const net = await namespace();
  const { child, out } = await startDaemon(
    { http: undefined, sap: { match: { title: ['seminar'] } } },
    workspace(),
    net.asfrec,
  );
  await child.says(/listening for SAP on 224.2.127.254/);
  const announce = (title, group) =>
    net.run(
      'ffmpeg',
      '-nostdin',
      '-v',
      'warning',
    )`-re -f lavfi -i sine=r=8000:d=2.5 -c:a pcm_mulaw -metadata ${`title=${title}`} -f sap ${`sap://${group}:5004`}`.output();
  await Promise.all([announce('The Seminar', '239.9.9.1'), announce('Radio', '239.9.9.2')]);
  await child.says(/its announcement was deleted[\s\S]*finalized/);
  expect(filesIn(out)).toEqual([expect.stringContaining('/sap-the-seminar-')]);
  const report = await inspectJson(filesIn(out)[0]);
  expect(report).toMatchObject({
    title: 'The Seminar',
    sessions: [{ address: '239.9.9.1' }],
    streams: [{ codec: 'PCMU', playsAs: 1 }],
  });
  expect(report.durationMs).toBeGreaterThan(1500);
});

test('a reload changes the settings of a SAP recording, and ends it only if it no longer matches', async () => {
  const net = await namespace();
  const { child, out, write } = await startDaemon({ http: undefined, sap: {} }, workspace(), net.asfrec);
  await child.says(/listening for SAP on 224.2.127.254/);
  net.run('ffmpeg', '-nostdin')`-re -f lavfi -i sine=r=8000:d=30 -c:a pcm_mulaw -f sap sap://239.9.9.1:5004`;
  await until(() => filesIn(out, '.part').length > 0);
  const reload = (config) => {
    write({ http: undefined, ...config });
    child.process.kill('SIGHUP');
  };
  reload({ defaults: { segment: '1s' }, sap: { onSegment: ['true'], maxSessions: 3 } });
  await until(() => filesIn(out).length >= 3);
  expect(child.stderr.match(/listening on 239/g)).toHaveLength(1);
  reload({ sap: { match: { title: ['another'] } } });
  await child.says(/no longer matches/);
  await child.stop('SIGTERM');
  const numbers = (await storedIn(out)).map(seqOf);
  const present = new Set(numbers);
  expect([numbers.length, numbers.filter((seq) => !present.has((seq + 1) & 0xffff)).length]).toEqual([present.size, 1]);
});

test('a session whose interface goes is reported, and records again when it is back', async () => {
  const net = await namespace();
  const sessions = [{ name: 'a', source: 'rtp://239.9.9.1:5004', interface: 'other' }];
  const { child, out } = await startDaemon({ http: undefined, sessions }, workspace(), net.asfrec);
  await net.run('ip')`link delete other`.output();
  await child.says(/"level":"error".*interface other has gone/);
  await net.run(
    'sh',
  )`-c ${'ip link add other type veth peer name other-end && ip address add 198.51.100.1/24 dev other && ip link set other up && ip link set other-end up'}`.output();
  await until(() => child.stderr.match(/listening on 239/g).length === 2);
  await net.run(
    'ffmpeg',
    '-nostdin',
    '-v',
    'warning',
  )`-re -f lavfi -i sine=r=8000:d=0.5 -c:a pcm_mulaw -f rtp ${'rtp://239.9.9.1:5004?localaddr=198.51.100.1'}`.output();
  expect((await child.stop('SIGTERM')).code).toBe(0);
  expect((await inspectJson(filesIn(out)[0])).streams).toMatchObject([{ codec: 'PCMU' }]);
});
