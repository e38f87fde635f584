import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { RtspClient } from '../../recorder/camera/client.js';
import { until } from '../../recorder/demo/harness.js';
import { median, sum } from '../../src/collections.js';
import { parseRtcp } from '../../src/rtp/rtcp.js';
import { asfrec, cpuSeconds, memoryMb } from '../measure.js';
import { type Scenario, show, target } from '../scenario.js';
import { synthesize } from '../synthetic.js';

const [CLIENTS, SEEKS] = [100, 40];

async function connect(url: string, transport: string): Promise<RtspClient> {
  const client = await RtspClient.connect(
    { url, user: undefined, password: undefined },
    undefined,
    new AbortController().signal,
  );
  client.session = (await client.request('SETUP', url, { Transport: transport })).headers.get('session')?.split(';')[0];
  return client;
}

/** The packets that one client gets. */
async function watch(url: string, isUdp: boolean): Promise<number> {
  let [packets, hasEnded] = [0, false];
  const take = (bytes: Buffer): void => {
    if (bytes[1] !== 200) packets++;
    else hasEnded = parseRtcp(bytes)?.some(({ kind }) => kind === 'bye') ?? false;
  };
  const socket = createSocket({ type: 'udp4', recvBufferSize: 1e6 }).on('message', take);
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  const { port } = socket.address();
  const client = await connect(url, isUdp ? `RTP/AVP;unicast;client_port=${port}-${port}` : 'RTP/AVP/TCP');
  client.onData = ({ bytes }) => take(bytes);
  await client.request('PLAY', url);
  await until(() => hasEnded, 55_000).finally(() => socket.close());
  client.close('done');
  return packets;
}

/** From PLAY to the first packet. */
async function seekMs(url: string, seconds: number): Promise<number> {
  const client = await connect(url, 'RTP/AVP/TCP');
  const times: number[] = [];
  for (let i = 0; i < SEEKS; i++) {
    const first = new Promise((resolve) => {
      client.onData = resolve;
    });
    const startMs = performance.now();
    await Promise.all([
      client.request('PLAY', url, { Range: `npt=${(((i * 17) % SEEKS) * 0.9 * seconds) / SEEKS + 1}-` }),
      first,
    ]);
    times.push(performance.now() - startMs);
    await client.request('PAUSE', url);
  }
  client.close('done');
  return median(times) ?? 0;
}

/** Many clients of one recording, half of them over each transport; and seeks in a small file and a large one. */
export const rtsp: Scenario = async (path) => {
  const make = async (name: string, bytes: number): Promise<{ packets: number; seconds: number }> => {
    const made = synthesize(path(`${name}.asf.part`), ['h264'], bytes, 2);
    await asfrec('finalize', path(`${name}.asf.part`)).output();
    return made;
  };
  const [clip, small, large] = [await make('clip', 5e6), await make('small', 5e7), await make('large', 5e9)];
  const server = asfrec('serve', path(''), '--rtsp', '127.0.0.1:0');
  const [base] = await server.says(/rtsp:\/\/[\d.:]+\//);
  const [startMs, startUp] = [performance.now(), cpuSeconds(server)];
  const received = await Promise.all(Array.from({ length: CLIENTS }, (_, i) => watch(`${base}clip.asf`, i % 2 === 0)));
  const seconds = (performance.now() - startMs) / 1000;
  show(
    ['>Clients', '>Packets each', '>Recorded s', '>Took s', '>Cores', '>Peak MB'],
    [
      [
        CLIENTS,
        clip.packets,
        clip.seconds,
        seconds,
        (cpuSeconds(server) - startUp) / seconds,
        memoryMb(server, 'VmHWM'),
      ],
    ],
  );
  target('packets lost', CLIENTS * clip.packets - sum(received, Number), '<=', 0);

  const [smallMs, largeMs] = [
    await seekMs(`${base}small.asf`, small.seconds),
    await seekMs(`${base}large.asf`, large.seconds),
  ];
  await server.stop();
  rmSync(path('large.asf'));
  show(['>Seek in 50 MB: ms', '>Seek in 5 GB: ms'], [[smallMs, largeMs]]);
  target('a seek in 5 GB against one in 50 MB', largeMs / smallMs, '<=', 2);
};
