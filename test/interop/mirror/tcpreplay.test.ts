import { expect, test } from 'vitest';
import { capture, invite, sent, sip, talk } from '../../calls/traffic.js';
import { ip, pcap, udp } from '../../support/captures.js';
import { MAIN, until, workspace } from '../../support/cli.js';
import { audio, concat, hex, inOrder, range } from '../../support/packets.js';
import { namespace } from '../support/tools.js';
import { startMirror } from './support.js';

const heard = ({ sources }) => sources.map(({ party, packets, lost }) => `${party} ${packets} ${lost}`).sort();
const call = (id, a, b) => [
  ...invite(0, a, b, { id }),
  ...talk(a, b, 10, 20),
  ...talk(b, a, 10, 20),
  sip(450, a, b, 'BYE', { id, seq: 2 }),
];
const inVxlan = ({ ms, packet }) => ({
  ms,
  packet: ip(udp(concat(hex('08000000 00000100'), Buffer.alloc(12), hex('0800'), packet), { toPort: 4789 }), {
    from: 90,
    to: 91,
  }),
});

test('calls at once, under VLAN tags, in a tunnel and seen twice, keep their times while the daemon is stalled', async () => {
  const { child, net, replay, finish } = await startMirror();
  expect(await net.run('ip')`-d link show lan-end`.output()).toContain('promiscuity 1');
  const frames = [
    ...call('plain', 1, 2),
    ...call('tunnel', 3, 4).map(inVxlan),
    ...call('twice', 5, 6),
    ...call('twice', 5, 6),
  ];
  child.process.kill('SIGSTOP');
  await Promise.all([replay(capture(frames)), replay(pcap(inOrder(call('vlan', 7, 8)), { link: 'two VLAN tags' }))]);
  child.process.kill('SIGCONT');
  const calls = await finish();
  expect(Object.keys(calls).sort()).toEqual(['plain', 'tunnel', 'twice', 'vlan']);
  for (const [id, each] of Object.entries(calls)) {
    if (id !== 'twice') expect(heard(each)).toEqual(['0 20 0', '1 20 0']);
    expect([each.call.endReason, each.wav.channels]).toEqual(['the caller hung up', 2]);
    expect(each.call.endedMs - each.call.startedMs).toBeGreaterThan(400);
    const left = new Int16Array(Uint8Array.from(each.wav.data).buffer).filter(
      (sample, i) => i % 2 === 0 && sample !== 0,
    );
    expect(left).toHaveLength(20 * 160);
  }
});

test('a call goes on through a pause, a reload and a link that drops, with no digits and no second call', async () => {
  const settings = { interface: 'lan-end', digits: false, maxCalls: 1 };
  const { child, net, write, ask, replay, saysAgain, finish } = await startMirror(settings);
  const part = (n) => capture(talk(1, 2, 0, 5, { seq: 5 * n, ts: 800 * n }));
  await replay(
    capture(invite(0, 1, 2), talk(1, 2, 10, 5, { seq: 0, ts: 0 }), invite(20, 3, 4, { id: 'b' }), talk(3, 4, 30, 2)),
  );
  await child.says(/refused the call b/);
  await ask('POST', '/api/calls/a/pause');
  await replay(part(1));
  await ask('POST', '/api/calls/a/resume');
  write({ mirror: { ...settings, ringSize: '2MB' } });
  child.process.kill('SIGHUP');
  await child.says(/"msg":"reloaded"/);
  await net.run('ip')`link set lan-end down`.output();
  await child.says(/lan-end is down/);
  await net.run('ip')`link set lan-end up`.output();
  await saysAgain('following calls on', 3);
  await replay(part(2));
  await replay(capture(sent(1, 2, audio(2, { ssrc: 1, seq: 15, ts: 2400, pt: 101, payload: () => hex('070a00a0') }))));
  const { a, ...others } = await finish();
  expect([heard(a), a.call.endReason, others]).toEqual([['0 10 0'], 'the recorder stopped', {}]);
  expect(a.call.events.map(({ kind }) => kind)).toEqual(['pause', 'unpause', 'digits']);
});

test('an interface that comes late or is replaced is read, and the drops of a full ring are reported', async () => {
  const { child, net, ask, replay, finish } = await startMirror({ interface: 'tap', ringSize: '1MB' });
  expect(await ask('GET', '/healthz')).toContain('cannot read tap: there is no such interface');
  const script =
    'ip link del lan && ip link add lan type veth peer name tap && ip link set lan up && ip link set tap up';
  for (const _ of range(2)) {
    await net.run('sh')`-c ${script}`.output();
    await until(async () => (await net.run('ip')`-d link show tap`.output()).includes('promiscuity 1'));
  }
  await replay(capture(call('a', 1, 2)));
  child.process.kill('SIGSTOP');
  await replay(capture({ ms: 0, packet: ip(udp(Buffer.alloc(1400))) }), '--topspeed', '--loop', 2000);
  child.process.kill('SIGCONT');
  const [, drops] = await child.says(/"([\d,]+) datagrams: [^\n]*the ring was full/);
  expect(Number(drops.replace(',', ''))).toBeGreaterThan(1200);
  expect(heard((await finish()).a)).toEqual(['0 20 0', '1 20 0']);
});

test('a missing privilege, interface or system is named', async () => {
  const [path, net] = [workspace(), await namespace()];
  const config = (name) => path(`${name}.json`, JSON.stringify({ directory: 'out', mirror: { interface: name } }));
  const unprivileged = net.run('setpriv', '--bounding-set=-net_raw', '--inh-caps=-net_raw', process.execPath, MAIN);
  const asMac = path('mac.cjs', "Object.defineProperty(process, 'platform', { value: 'darwin' });");
  const [good, absent] = [config('lan'), config('absent')];
  await net.asfrec('check', good).output();
  for (const [child, text] of [
    [unprivileged`check ${good}`, 'CAP_NET_RAW'],
    [net.asfrec('check', absent), 'there is no such interface'],
    [net.run(process.execPath)`-r ${asMac} ${MAIN} run ${good}`, 'a mirror port cannot be read here: it needs Linux'],
  ]) {
    const { code, stderr } = await child.exit;
    expect([code > 0, stderr]).toEqual([true, expect.stringContaining(text)]);
  }
  await unprivileged`run ${good}`.says(/cannot read lan: it needs the privilege CAP_NET_RAW/);
});
