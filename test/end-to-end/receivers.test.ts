import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { cpSync, mkdirSync, readdirSync, readFileSync, readlinkSync, symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, test } from 'vitest';
import * as harness from '../../recorder/demo/harness.js';
import {
  asfrec,
  freePorts,
  inspectJson,
  listen,
  RECEIVERS,
  ROOT,
  send,
  start,
  startRecording,
  stopRecording,
  until,
  untilStored,
  workspace,
} from '../support/cli.js';
import { session, startDaemon, storedIn } from '../support/daemon.js';
import { audio, hexOf, inOrder, range, sdp } from '../support/packets.js';
import { replayed } from '../support/record.js';

/** Whether a socket on loopback has nothing left to read, by Linux's table of sockets. */
function isDrained(port) {
  const local = `0100007F:${port.toString(16).toUpperCase().padStart(4, '0')}`;
  return new RegExp(`: ${local} \\S+ \\S+ \\w+:0+ `).test(readFileSync('/proc/self/net/udp', 'latin1'));
}

describe.each(RECEIVERS)('%s', (receiver) => {
  test('a busy port is named', async () => {
    const port = await freePorts(2);
    const squatter = createSocket('udp4');
    await once(squatter.bind(port + 1, '127.0.0.1'), 'listening');
    const exit = await asfrec(
      'record',
      `rtp://127.0.0.1:${port}`,
      '-o',
      workspace()('a.asf'),
      '--receiver',
      receiver,
    ).exit.finally(() => squatter.close());
    expect(exit).toMatchObject({ code: 1, stderr: expect.stringContaining(`${port + 1}: the port is in use`) });
  });

  test('a NACK reaches the sender', async () => {
    const port = await freePorts(4);
    const feedback = await listen(port + 2, 1);
    await startRecording(
      `rtp://127.0.0.1:${port}`,
      workspace()('a.asf'),
      '--receiver',
      receiver,
      '--feedback',
      'nack',
      '--feedback-port',
      port + 2,
    );
    await send(
      audio(50).filter((_, i) => i !== 40),
      port,
    );
    await until(() => feedback.length > 0);
    expect(feedback[0].bytes.subarray(-8).toString('hex')).toBe('0000000100280000');
  });

  test('sessions on two workers are recorded', async () => {
    const port = await freePorts(4);
    const sessions = range(2).map((i) => ({ name: `s${i}`, source: `rtp://127.0.0.1:${port + 2 * i}` }));
    const { child, out } = await startDaemon({ workers: 2, defaults: { receiver }, sessions });
    await send(inOrder(audio(5), audio(7, { session: 1 })), port);
    await child.stop('SIGTERM');
    expect([(await storedIn(`${out}/s0`)).length, (await storedIn(`${out}/s1`)).length]).toEqual([5, 7]);
  });

  test('130 calls and a fast stream among them are all recorded whole', async () => {
    const port = await harness.freePorts(262, [32_000, 32_700]);
    const sessions = range(131).map((i) => ({ name: `s${i}`, source: `rtp://127.0.0.1:${port + 2 * i}` }));
    const { child, out } = await startDaemon({ defaults: { receiver, format: 'draft' }, sessions });
    const fast = audio(1000).map((packet, i) => ({ ...packet, ms: i / 2 }));
    const streams = [fast, ...range(130).map((i) => audio(25, { session: i + 1, ssrc: i + 2 }))];
    await send(inOrder(...streams), port);
    await child.stop('SIGTERM');
    for (const [i, packets] of streams.entries()) expect(hexOf(await storedIn(`${out}/s${i}`))).toEqual(hexOf(packets));
  });

  test.runIf(process.platform === 'linux')('a burst beyond the socket buffer is counted to the packet', async () => {
    const [file, port] = [workspace()('a.asf'), await freePorts(2)];
    const recorder = await startRecording(`rtp://127.0.0.1:${port}`, file, '--receiver', receiver);
    recorder.process.kill('SIGSTOP');
    await send(
      audio(800, { payload: () => Buffer.alloc(60_000) }).map((packet) => ({ ...packet, ms: 0 })),
      port,
    );
    recorder.process.kill('SIGCONT');
    await until(() => isDrained(port));
    const { stderr } = await stopRecording(recorder);
    const { streams, skipped } = await inspectJson(file);
    expect(streams[0].packets + skipped.droppedByKernel).toBe(800);
    expect(stderr).toMatch(
      receiver === 'dgram'
        ? /dropped by the kernel; the socket buffer is .*--receiver batch/
        : /dropped by the kernel; the socket buffer is/,
    );
  });
});

test.runIf(RECEIVERS.includes('batch'))(
  'batch keeps the order and the times of arrival, across sockets, though it was not running then',
  async () => {
    const [path, port] = [workspace(), await freePorts(4)];
    const description = path('a.sdp', sdp(`m=audio ${port} RTP/AVP 0`, `m=audio ${port + 2} RTP/AVP 0`));
    const recorder = await startRecording(description, path('a.asf'), '--receiver', 'batch');
    const packets = inOrder(audio(15, { seq: 1, ts: 160 }), audio(15, { session: 1, ssrc: 2, startMs: 10 }));
    // A first packet shows that the receiver is polling.
    await send(audio(1), port);
    await untilStored(path('a.asf.part'), 1);
    recorder.process.kill('SIGSTOP');
    await send(packets, port);
    recorder.process.kill('SIGCONT');
    await stopRecording(recorder);
    const [, ...again] = await replayed(readFileSync(path('a.asf')));
    expect([hexOf(again), again.at(-1).timeUs - again[0].timeUs > 200_000]).toEqual([hexOf(packets), true]);
  },
);

describe.runIf(RECEIVERS.includes('auto'))('auto', () => {
  /** The batch receiver has an epoll descriptor of its own. */
  const epollsOf = ({ process: { pid } }) =>
    readdirSync(`/proc/${pid}/fd`).filter((fd) => {
      try {
        return readlinkSync(`/proc/${pid}/fd/${fd}`).includes('eventpoll');
      } catch (error) {
        // A descriptor may be closed after it has been listed.
        if (error.code !== 'ENOENT') throw error;
        return false;
      }
    }).length;
  const burst = (count, options) => audio(count, options).map((packet, i) => ({ ...packet, ms: i / 20 }));

  test.each([
    [499, 0],
    [4000, 1],
  ])('with %i packets at once, moves %i times and keeps every packet in order', async (count, moves) => {
    const [path, port] = [workspace(), await freePorts(2)];
    const recorder = await startRecording(`rtp://127.0.0.1:${port}`, path('a.asf'));
    const before = epollsOf(recorder);
    await send(burst(count), port);
    await untilStored(path('a.asf.part'), count);
    expect(epollsOf(recorder) - before).toBe(moves);
    await stopRecording(recorder);
    expect(hexOf(await replayed(readFileSync(path('a.asf'))))).toEqual(hexOf(burst(count)));
  });

  test('moves at 64 sockets, and a port that has moved is freed when its session stops', async () => {
    const port = await freePorts(64);
    const { child, call, status } = await startDaemon({
      sessions: range(31).map((i) => session(`s${i}`, port + 2 * i)),
    });
    const before = epollsOf(child);
    await call('POST', '/api/sessions', { body: session('last', port + 62) });
    expect(epollsOf(child) - before).toBe(1);
    await send(audio(3), port);
    await until(async () => (await status('s0')).packets === 3);
    await call('POST', '/api/sessions/s0/stop');
    await listen(port, 2);
  });
});

test('without the optional packages, batch says why it cannot run, and the default records at any rate', async () => {
  const [path, port] = [workspace(), await freePorts(2)];
  for (const name of ['dist', 'package.json']) cpSync(ROOT + name, path(name), { recursive: true });
  for (const name of Object.keys(JSON.parse(readFileSync(path('package.json'))).dependencies)) {
    mkdirSync(dirname(path(`node_modules/${name}`)), { recursive: true });
    symlinkSync(`${ROOT}node_modules/${name}`, path(`node_modules/${name}`), 'junction');
  }
  const args = [
    path('dist/recorder/asfrec.cjs'),
    'record',
    `rtp://127.0.0.1:${port}`,
    '-o',
    path('a.asf'),
    '--receiver',
    'batch',
  ];
  const exit = await start(process.execPath, args, { env: { PATH: process.env.PATH } }).exit;
  expect(exit).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(
      /^error: the batch receiver cannot run here: (the optional package koffi|it needs Linux)/,
    ),
  });
  expect(readdirSync(path()).filter((name) => name.includes('.asf'))).toEqual([]);

  const recorder = start(process.execPath, args.slice(0, -2), { env: { PATH: process.env.PATH } });
  await recorder.says(/listening/);
  await send(
    audio(1000).map((packet, i) => ({ ...packet, ms: i / 2 })),
    port,
  );
  await stopRecording(recorder);
  expect((await inspectJson(path('a.asf'))).streams).toMatchObject([{ packets: 1000 }]);
  expect((await asfrec('verify', path('a.asf')).exit).code).toBe(0);
});
