import { freePorts } from '../recorder/demo/harness.js';
import { sendLoad } from './load.js';
import { asfrec, cpuSeconds, exitedCpuSeconds, measured } from './measure.js';
import { type Scenario, show, target } from './scenario.js';

/** One stream of 160-byte payloads at 100,000 packets a second. */
export const receive: Scenario = async (path) => {
  const [port, seconds] = [await freePorts(2), 10];
  const recorder = asfrec('record', `rtp://127.0.0.1:${port}`, '-o', path('a.asf'));
  const run = measured(recorder);
  await recorder.says(/listening/);
  const startUp = cpuSeconds(recorder);
  const sent = await sendLoad({ media: 'pcmu', port, streams: 1, packetsPerSecond: 100_000, seconds });
  const before = exitedCpuSeconds();
  await recorder.stop();
  const cpu = exitedCpuSeconds() - before - startUp;
  const stored = JSON.parse(await asfrec('inspect', path('a.asf'), '--json').output()).streams[0].packets;
  show(
    ['Sent', 'Kept its rate', 'In the file', 'CPU µs/packet', 'Peak MB'],
    [[sent.packets, `${sent.keptRate}`, stored, (cpu * 1e6) / sent.packets, (await run).peakMb]],
  );
  target('loss, %', 100 * (1 - stored / sent.packets), '<=', 0.1);
  target('cores used', cpu / seconds, '<=', 1);
};
