/** Running the built program. Whatever a test starts or makes here is gone when the test ends. */
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import * as harness from '../../recorder/demo/harness.js';
import { replayedRtp } from './record.js';

export const { until } = harness;
export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const MAIN = join(ROOT, 'dist/recorder/asfrec.cjs');

export const RECEIVERS = process.platform === 'linux' ? ['auto', 'dgram', 'batch'] : ['dgram'];

export function start(command, args, options) {
  const child = new harness.Child(command, args.map(String), options);
  onTestFinished(() => child.stop('SIGKILL'));
  return child;
}

export const asfrec = (...args) => start(process.execPath, [MAIN, ...args]);
export const inspectJson = async (file) => JSON.parse(await asfrec('inspect', file, '--json').output());

/** A function that gives paths in a new directory, and writes the file if given its content. */
export function workspace() {
  const directory = mkdtempSync(join(tmpdir(), 'asfrec-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return (name = '', content) => {
    if (content !== undefined) writeFileSync(join(directory, name), content);
    return join(directory, name);
  };
}

let blocksTaken = 0;

/** Each worker has ports of its own, and each call a block of its own, so that no two tests race for one. */
export function freePorts(count) {
  const start = 10_000 + (Number(process.env.VITEST_POOL_ID) % 22) * 1000 + (blocksTaken++ % 10) * 100;
  return harness.freePorts(count, [start, start + 100]);
}

export async function listen(...args) {
  const listener = await harness.listen(...args);
  onTestFinished(listener.close);
  return listener.received;
}

/** Sends packets as `support/packets` describes them; session N is at `port + 2N`. */
export function send(packets, port, address) {
  const datagrams = packets.map(({ ms, session = 0, channel, bytes }) => ({
    timeUs: ms * 1000,
    portOffset: 2 * session + (channel === 'rtcp' ? 1 : 0),
    bytes,
  }));
  return harness.sendAll(datagrams, port, address);
}

export async function startRecording(source, output, ...flags) {
  const recorder = asfrec('record', source, '-o', output, ...flags);
  await recorder.says(/listening/);
  return recorder;
}

/** Waits until a `.part` file that is being written holds `count` RTP packets. Its header may not be there yet. */
export function untilStored(part, count) {
  const stored = async () => replayedRtp(readFileSync(part));
  return until(async () => (await stored().catch(() => [])).length >= count);
}

export async function stopRecording(recorder) {
  await recorder.stop();
  await recorder.output();
  return recorder.exit;
}
