import { createSocket } from 'node:dgram';
import { rmSync, statSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { freePorts } from '../recorder/demo/harness.js';
import { sum } from '../src/collections.js';
import { buildBye } from '../src/rtp/rtcp.js';
import { type Contender, FFMPEG, TCPDUMP } from './contenders.js';
import { type Load, sendLoad } from './load.js';
import { cpuSeconds, exitedCpuSeconds, measured, memoryMb } from './measure.js';

export interface Trial {
  name: string;
  /** CPU time per packet, over all threads, from the first packet to the finished file. */
  cpuUs: number;
  lossPercent: number;
  keptRate: boolean;
  /** One process's peak, or the proportional set size of many. */
  memoryMb: number;
  /** Bytes on disk for each byte of RTP. */
  size: number;
}

/** The wait after the last packet. tcpdump hands over its last packets after a second. */
const SETTLE_MS = { usual: 300, tcpdump: 1200 } as const;

/** Runs a process of the contender for each stream. */
export async function trial(
  contender: Contender,
  load: Omit<Load, 'port'>,
  path: (name: string) => string,
): Promise<Trial> {
  const { media, streams } = load;
  const port = await freePorts(2 * streams);
  const files = Array.from({ length: streams }, (_, i) => path(`trial-${i}`));
  const children = await Promise.all(files.map((file, i) => contender.start(load, port + 2 * i, file)));
  await setTimeout(300);
  const startUp = sum(children, cpuSeconds);
  const [only] = streams === 1 ? children.map((child) => measured(child).catch(() => undefined)) : [];
  const sent = await sendLoad({ ...load, port });
  await setTimeout(contender === TCPDUMP ? SETTLE_MS.tcpdump : SETTLE_MS.usual);
  const [before, sharedMb] = [exitedCpuSeconds(), sum(children, (child) => memoryMb(child, 'Pss'))];
  const exits = await Promise.all(
    children.map((child, i) => (contender === FFMPEG ? sayBye(port + 2 * i + 1).then(() => child.exit) : child.stop())),
  );
  const cpu = exitedCpuSeconds() - before - startUp;
  const share = { media, sent: sent.packets / streams, bytes: sent.bytes / streams };
  const stored = sum(
    await Promise.all(files.map((file, i) => contender.count(file, { ...share, stdout: exits[i]?.stdout ?? '' }))),
    Number,
  );
  const size = sum(files, (file) => statSync(file).size) / sent.bytes;
  for (const file of files) rmSync(file);
  const { name } = contender;
  return {
    name,
    cpuUs: (cpu * 1e6) / sent.packets,
    lossPercent: 100 * (1 - stored / sent.packets),
    keptRate: sent.keptRate,
    memoryMb: (await only)?.peakMb ?? sharedMb,
    size,
  };
}

/** Stops ffmpeg with an RTCP BYE, because it ignores signals while it waits for a packet. */
function sayBye(port: number): Promise<void> {
  const socket = createSocket('udp4');
  const packet = Buffer.concat([Buffer.of(0x80, 201, 0, 1, 0, 0, 0, 1), buildBye(1)]);
  return new Promise((resolve) => socket.send(packet, port, '127.0.0.1', () => socket.close(resolve)));
}

export const TRIAL_HEADINGS = ['Recorder', '>CPU µs/packet', '>Loss %', 'Rate kept', '>MB', '>Disk / RTP'];

export function trialRow({
  name,
  cpuUs,
  lossPercent,
  keptRate,
  memoryMb: megabytes,
  size,
}: Trial): (string | number)[] {
  return [name, cpuUs, lossPercent, `${keptRate}`, megabytes, size];
}
