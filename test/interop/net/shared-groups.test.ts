import { appendFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { inspectJson, MAIN, RECEIVERS, stopRecording, workspace } from '../../support/cli.js';
import { filesIn, startDaemon } from '../../support/daemon.js';
import { sdp } from '../../support/packets.js';
import { namespace } from '../support/tools.js';

const SENDER = `
  const { group, via, from, ssrc, count, bytes, awaitsFeedback } = JSON.parse(process.argv[1]);
  const socket = require('node:dgram').createSocket(group.includes(':') ? 'udp6' : 'udp4');
  socket.on('message', (packet) => { console.log(packet[1]); process.exit(); });
  socket.bind(awaitsFeedback ? 7000 : 0, from, async () => {
    socket.setMulticastInterface(via);
    for (let i = 0; i < count; i++) {
      const packet = Buffer.alloc(bytes);
      packet.writeUInt32BE(0x80000000 + i, 0);
      packet.writeUInt32BE(160 * i, 4);
      packet.writeUInt32BE(ssrc, 8);
      await new Promise((resolve) => socket.send(packet, 5004, group, resolve));
    }
    if (!awaitsFeedback) socket.close();
  });`;

const send = (net, options) =>
  net.run(
    process.execPath,
  )`-e ${SENDER} ${JSON.stringify({ via: '192.0.2.1', ssrc: 1, count: 10, bytes: 172, ...options })}`;

const described = (group, ...more) =>
  sdp('m=audio 5004 RTP/AVP 0', `c=IN ${group.includes(':') ? 'IP6' : 'IP4'} ${group}`, ...more);

/** Runs the program with a hosts file of its own, and no DNS. */
function withHosts(net, path, hosts) {
  const script = `mount --bind ${path('hosts', hosts)} /etc/hosts && mount --bind ${path('nsswitch', 'hosts: files\n')} /etc/nsswitch.conf && exec "$@"`;
  return (...args) => net.run('unshare')`--mount sh -c ${script} sh ${process.execPath} ${MAIN} ${args}`;
}

async function listening(run, path, name, description, ...flags) {
  const recorder = run('record', path(`${name}.sdp`, description), '-o', path(`${name}.asf`), ...flags);
  await recorder.says(/listening/);
  return async () => {
    await stopRecording(recorder);
    return (await inspectJson(path(`${name}.asf`))).sources.map(({ ssrc, packets }) => [ssrc, packets]);
  };
}

test('a socket that moves to batch reads keeps its group, its interface and its source filter', async () => {
  const [path, net] = [workspace(), await namespace()];
  const description = described('239.1.1.1', 'a=source-filter: incl IN * * 192.0.2.1');
  const finish = await listening(net.asfrec, path, 'a', description, '--interface', 'lan');
  for (const ssrc of [1, 2]) await send(net, { group: '239.1.1.1', ssrc, count: 600 }).output();
  expect(await finish()).toEqual([
    [1, 600],
    [2, 600],
  ]);
});

describe.each(RECEIVERS)('with %s', (receiver) => {
  const flags = ['--receiver', receiver];

  test.each([
    ['239.1.1.1', ['192.0.2.1', '198.51.100.1']],
    ['ff15::1', ['::%lan', '::%other']],
  ])('two recorders of %s each get the packets of their own interface', async (group, vias) => {
    const [path, net] = [workspace(), await namespace()];
    await net.run('ip')`address add 2001:db8:1::1/64 dev other nodad`.output();
    const finishes = await Promise.all(
      ['lan', 'other'].map((name) =>
        listening(net.asfrec, path, name, described(group), '--interface', name, ...flags),
      ),
    );
    for (const [i, via] of vias.entries()) await send(net, { group, via, ssrc: i + 1 }).output();
    expect(await Promise.all(finishes.map((finish) => finish()))).toEqual([[[1, 10]], [[2, 10]]]);
  });

  test.each([
    ['232.1.1.1', '192.0.2.1', '192.0.2.1'],
    ['ff35::8000:1', '2001:db8::1', '::%lan'],
  ])('feedback for %s on a named interface reaches the sender', async (group, from, via) => {
    const [path, net] = [workspace(), await namespace()];
    const description = described(group, `a=source-filter: incl IN * * ${from}`);
    await listening(
      net.asfrec,
      path,
      'a',
      description,
      '--interface',
      'lan',
      '--feedback',
      'reports',
      '--feedback-port',
      '7000',
      ...flags,
    );
    expect(await send(net, { group, from, via, count: 50, bytes: 1200, awaitsFeedback: true }).output()).toContain(
      '201',
    );
  });

  test.each([1, 2])('sessions on one group count their own kernel drops, on %i threads', async (workers) => {
    const net = await namespace();
    const source = 'rtp://239.1.1.1:5004';
    const sessions = [
      { name: 'a', source },
      { name: 'b', source },
      { name: 'c', source, interface: 'lan' },
    ];
    const config = { http: undefined, workers, sessions, defaults: { receiver, format: 'draft' } };
    const { child, out } = await startDaemon(config, workspace(), net.asfrec);
    child.process.kill('SIGSTOP');
    await send(net, { group: '239.1.1.1', count: 700, bytes: 60_000 }).output();
    child.process.kill('SIGCONT');
    for (const { name } of sessions) await child.says(new RegExp(`"session":"${name}".*socket buffer is \\S+ \\w+;`));
    await child.stop();
    const reports = await Promise.all(filesIn(out).map(inspectJson));
    expect(reports.map(({ sources, skipped }) => sources[0].packets + skipped.droppedByKernel)).toEqual([
      700, 700, 700,
    ]);
  });

  test.each([
    ['incl', 1],
    ['excl', 2],
  ])('an %s filter may name a host', async (mode, ssrc) => {
    const [path, net] = [workspace(), await namespace()];
    const description = described('232.1.1.1', `a=source-filter: ${mode} IN IP4 232.1.1.1 sender.test`);
    const finish = await listening(
      withHosts(net, path, '192.0.2.1 sender.test\n'),
      path,
      'a',
      description,
      '--interface',
      'lan',
      ...flags,
    );
    for (const i of [1, 2]) await send(net, { group: '232.1.1.1', from: `192.0.2.${i}`, ssrc: i }).output();
    expect(await finish()).toEqual([[ssrc, 10]]);
  });
});

test('the daemon retries a name that does not resolve', async () => {
  const [path, net] = [workspace(), await namespace()];
  path('a.sdp', described('232.1.1.1', 'a=source-filter: incl IN IP4 * sender.test'));
  const config = { http: undefined, sessions: [{ name: 'a', source: 'a.sdp' }] };
  const { child } = await startDaemon(config, path, withHosts(net, path, ''));
  await child.says(/cannot find sender.test, which a=source-filter names: .*retrying/);
  appendFileSync(path('hosts'), '192.0.2.1 sender.test\n');
  await child.says(/listening on 232.1.1.1:5004 from 192.0.2.1/);
});

test.each(['ip_nonlocal_bind', 'bindv6only'])(
  'with %s set, dgram records and says what it cannot do',
  async (setting) => {
    const [path, net] = [workspace(), await namespace()];
    await net.run('sh')`-c ${`echo 1 > /proc/sys/net/ipv6/${setting}`}`.output();
    const recorder = net.asfrec('record', 'rtp://239.1.1.1:5004', '-o', path('a.asf'), '--interface', 'lan');
    await recorder.says(/listening.*from other interfaces/);
    await send(net, { group: '239.1.1.1' }).output();
    await stopRecording(recorder);
    expect((await inspectJson(path('a.asf'))).sources).toMatchObject([{ packets: 10 }]);
  },
);
