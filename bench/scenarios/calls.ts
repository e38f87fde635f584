import { rmSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { EMPTY_HANDLER, FFMPEG, GSTREAMER, whenBound } from '../contenders.js';
import { countStored, FIRST_PORT, startDaemon } from '../daemon.js';
import { type Load, sendLoad } from '../load.js';
import { cpuSeconds, exitedCpuSeconds, measured, memoryMb, script } from '../measure.js';
import { type Form, type Scenario, show, target } from '../scenario.js';
import { TRIAL_HEADINGS, type Trial, trial, trialRow } from '../trial.js';

const SECONDS = 60;
/** Long enough for a stopping daemon to close thousands of files. */
const CLOSING_MS = 10_000;

type Calls = Pick<Load, 'seconds' | 'rampSeconds' | 'goesFirst'> & { segment: string };

function callsLoad(calls: number): Omit<Load, 'seconds'> {
  return { media: 'pcmu', port: FIRST_PORT, streams: calls, packetsPerSecond: 50 * calls };
}

/** G.711 calls in one daemon, each of which is cut once. */
async function daemonTrial(
  path: (name: string) => string,
  calls: number,
  { segment, ...timing }: Calls = { seconds: SECONDS, segment: '40s' },
): Promise<Trial> {
  const daemon = await startDaemon(path, calls, { segment });
  const [run, startUp] = [measured(daemon), cpuSeconds(daemon)];
  const sent = await sendLoad({ ...timing, ...callsLoad(calls) });
  const before = exitedCpuSeconds();
  const { stderr } = await daemon.stop('SIGTERM');
  for (const line of stderr.match(/^.*("level":"error"|dropped).*$/gm)?.slice(0, 3) ?? []) console.log(line);
  const cpuUs = ((exitedCpuSeconds() - before - startUp) * 1e6) / sent.packets;
  const [{ peakMb }, { packets, bytes }] = [await run, await countStored(path('out'))];
  rmSync(path('out'), { recursive: true });
  return {
    name: `asfrec, ${calls} calls`,
    cpuUs,
    lossPercent: 100 * (1 - packets / sent.packets),
    keptRate: sent.keptRate,
    memoryMb: peakMb,
    size: bytes / sent.bytes,
  };
}

/** What `dgram` costs before any recording is done. */
async function emptyTrial(load: Omit<Load, 'port'>): Promise<Trial> {
  const child = await whenBound(
    script('./empty-handler.js', FIRST_PORT, load.streams),
    FIRST_PORT + 2 * load.streams - 2,
  );
  const startUp = cpuSeconds(child);
  const { packets, keptRate } = await sendLoad({ ...load, port: FIRST_PORT });
  const [cpuUs, memory] = [((cpuSeconds(child) - startUp) * 1e6) / packets, memoryMb(child, 'VmHWM')];
  const lossPercent = 100 * (1 - Number((await child.stop()).stdout) / packets);
  return { name: EMPTY_HANDLER.name, cpuUs, lossPercent, keptRate, memoryMb: memory, size: 0 };
}

/** Records 100 calls. ffmpeg and GStreamer need one process for each call. */
export const calls: Scenario = async (path) => {
  const load = { media: 'pcmu', streams: 100, packetsPerSecond: 5000, seconds: SECONDS } as const;
  const [ffmpeg, gstreamer] = [await trial(FFMPEG, load, path), await trial(GSTREAMER, load, path)];
  const [hundred, thousand] = [await daemonTrial(path, 100), await daemonTrial(path, 1000)];
  const floor = await emptyTrial(load);
  show(TRIAL_HEADINGS, [ffmpeg, gstreamer, floor, hundred, thousand].map(trialRow));
  target('100 calls, CPU against 100 ffmpegs', hundred.cpuUs / ffmpeg.cpuUs, '<=', 0.3);
  target('100 calls, memory against 100 ffmpegs', hundred.memoryMb / ffmpeg.memoryMb, '<=', 0.15);
  target('CPU for 10 x the sessions', (10 * thousand.cpuUs) / hundred.cpuUs, '<=', 11);
  target('1,000 calls, loss %', thousand.lossPercent, '<=', 0);
  target('1,000 calls, peak MB', thousand.memoryMb, '<=', 400);
};

/** The calls begin one after another, and the run lasts until the last of them has been cut. */
const MANY: Record<Form, Calls> = {
  long: { seconds: 90, segment: '50s', rampSeconds: 30, goesFirst: true },
  short: { seconds: 50, segment: '26s', rampSeconds: 20, goesFirst: true },
};

/** The short form leaves out the finalizing of these calls, which takes minutes and less memory than recording. */
async function peakMbOf(path: (name: string) => string, calls: number, { segment, ...timing }: Calls): Promise<number> {
  const daemon = await startDaemon(path, calls, { segment });
  await sendLoad({ ...timing, ...callsLoad(calls) });
  void daemon.stop('SIGTERM');
  await setTimeout(CLOSING_MS);
  const peakMb = memoryMb(daemon, 'VmHWM');
  await daemon.stop('SIGKILL');
  rmSync(path('out'), { recursive: true });
  return peakMb;
}

export const manyCalls: Scenario = async (path, form) => {
  const fewer = form === 'long' ? [await daemonTrial(path, 4000, MANY.long)] : [];
  const peakMb = fewer[0]?.memoryMb ?? (await peakMbOf(path, 4000, MANY.short));
  const more = await daemonTrial(path, 5000, MANY[form]);
  show(TRIAL_HEADINGS, [...fewer, more].map(trialRow));
  target('5,000 calls, loss %', more.lossPercent, '<=', 0);
  target('4,000 calls, peak MB', peakMb, '<=', 700);
};
