import { rmSync } from 'node:fs';
import { FFMPEG, GSTREAMER } from './contenders.js';
import { countStored, FIRST_PORT, startDaemon } from './daemon.js';
import { sendLoad } from './load.js';
import { cpuSeconds, exitedCpuSeconds, measured } from './measure.js';
import { type Scenario, show, target } from './scenario.js';
import { TRIAL_HEADINGS, type Trial, trial, trialRow } from './trial.js';

const SECONDS = 25;

/** G.711 calls in one daemon, which cuts them after 15 seconds. */
async function daemonTrial(path: (name: string) => string, calls: number, receiver: string): Promise<Trial> {
  const daemon = await startDaemon(path, calls, { segment: '15s', receiver });
  const [run, startUp] = [measured(daemon), cpuSeconds(daemon)];
  const sent = await sendLoad({
    media: 'pcmu',
    port: FIRST_PORT,
    streams: calls,
    packetsPerSecond: 50 * calls,
    seconds: SECONDS,
  });
  const before = exitedCpuSeconds();
  await daemon.stop('SIGTERM');
  const cpuUs = ((exitedCpuSeconds() - before - startUp) * 1e6) / sent.packets;
  const [{ peakMb: memoryMb }, { packets, bytes }] = [await run, await countStored(path('out'))];
  rmSync(path('out'), { recursive: true });
  return {
    name: `asfrec ${receiver}, ${calls} calls`,
    cpuUs,
    lossPercent: 100 * (1 - packets / sent.packets),
    keptRate: sent.keptRate,
    memoryMb,
    size: bytes / sent.bytes,
  };
}

/** The peers have a process for each of 100 calls. */
export const calls: Scenario = async (path) => {
  const load = { media: 'pcmu', streams: 100, packetsPerSecond: 5000, seconds: SECONDS } as const;
  const [ffmpeg, gstreamer] = [await trial(FFMPEG, load, path), await trial(GSTREAMER, load, path)];
  const [hundred, thousand] = [await daemonTrial(path, 100, 'dgram'), await daemonTrial(path, 1000, 'dgram')];
  show(TRIAL_HEADINGS, [ffmpeg, gstreamer, hundred, await daemonTrial(path, 100, 'batch'), thousand].map(trialRow));
  target('100 calls, CPU against 100 ffmpegs', hundred.cpuUs / ffmpeg.cpuUs, '<=', 0.3);
  target('100 calls, memory against 100 ffmpegs', hundred.memoryMb / ffmpeg.memoryMb, '<=', 0.15);
  target('CPU for 10 x the sessions', (10 * thousand.cpuUs) / hundred.cpuUs, '<=', 11);
  target('1,000 calls, loss %', thousand.lossPercent, '<=', 0);
  target('1,000 calls, peak MB', thousand.memoryMb, '<=', 400);
};

export const manyCalls: Scenario = async (path) => {
  const many = await daemonTrial(path, 5000, 'batch');
  show(TRIAL_HEADINGS, [trialRow(many)]);
  target('loss %', many.lossPercent, '<=', 0);
  target('peak MB', many.memoryMb, '<=', 1000);
};
