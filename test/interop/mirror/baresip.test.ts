import { mkdirSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { bound, ffmpeg } from '../support/tools.js';
import { startMirror } from './support.js';

const PROXY = `#!KAMAILIO
children=1
disable_tcp=yes
auto_aliases=no
listen=udp:192.0.2.1:5060
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "rr.so"
request_route {
  if (!loose_route()) {
    record_route();
    $du = "sip:192.0.2.1:5080";
  }
  t_relay();
}
`;

/** How strong a tone is in one channel of a stereo WAV. */
function strength({ data, rateHz }, channel, hz) {
  let [re, im] = [0, 0];
  for (let i = 0; i < data.length / 4; i++) {
    const [sample, angle] = [data.readInt16LE(4 * i + 2 * channel), (2 * Math.PI * hz * i) / rateHz];
    re += sample * Math.cos(angle);
    im += sample * Math.sin(angle);
  }
  return Math.hypot(re, im);
}

test('two baresips talk through Kamailio, and each is heard on its own side', async () => {
  const { child, net, path, finish } = await startMirror({ interface: 'lo' });
  const proxy = net.run('kamailio')`-DD -E -f ${path('proxy.cfg', PROXY)} -Y ${path()} -m 16`;
  // It ends its own children only if it is asked to stop.
  onTestFinished(() => proxy.stop('SIGTERM'));
  await bound(5060, net.pid);
  const phone = async (name, port, hz, ...flags) => {
    mkdirSync(path(name));
    await ffmpeg`-f lavfi -i ${`sine=${hz}:r=8000:d=20`} ${path(`${name}.wav`)}`.output();
    const modules = ['g711', 'aufile', 'aubridge'].map((module) => `module ${module}.so`);
    const config = [
      'module_path /usr/lib/baresip/modules',
      `sip_listen 192.0.2.1:${port}`,
      'net_interface 192.0.2.1',
      `audio_source aufile,${path(`${name}.wav`)}`,
      `audio_player aubridge,${name}`,
      ...modules,
      'module_app account.so',
      'module_app menu.so',
    ];
    path(`${name}/config`, `${config.join('\n')}\n`);
    path(`${name}/accounts`, `<sip:${name}@192.0.2.1>;regint=0;answermode=auto\n`);
    const started = net.run('stdbuf')`-oL baresip -4 -f ${path(name)} ${flags}`;
    await started.says(/baresip is ready/);
    return started;
  };
  await phone('bob', 5080, 1000);
  const alice = await phone('alice', 5070, 400, '-t', 2, '-e', '/dial sip:bob@192.0.2.1:5060');
  await alice.says(/Call established/, 5000);
  await child.says(/the call has ended/, 10_000);
  const [{ call, wav, sources }, ...others] = Object.values(await finish());
  expect([call.parties.map(({ number }) => number), call.endReason, others]).toEqual([
    ['alice', 'bob'],
    'the caller hung up',
    [],
  ]);
  expect(sources.map(({ packets, lost }) => [packets > 40, lost])).toEqual([
    [true, 0],
    [true, 0],
  ]);
  expect(strength(wav, 0, 400)).toBeGreaterThan(20 * strength(wav, 0, 1000));
  expect(strength(wav, 1, 1000)).toBeGreaterThan(20 * strength(wav, 1, 400));
});
