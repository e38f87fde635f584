/** The inputs of the `import` and `export` scenarios, and the way that both time asfrec against another program. */
import { rmSync } from 'node:fs';
import type { Child } from '../recorder/demo/harness.js';
import { largest, median } from '../src/collections.js';
import { asfrec, exitedCpuSeconds, measured, start } from './measure.js';
import type { Media } from './media.js';
import { show, target } from './scenario.js';
import { synthesize } from './synthetic.js';

export interface LongRecording {
  name: string;
  streams: Media[];
  /** The size of the `.part` file that lasts as long as the name says. */
  bytes: number;
}

export const CALL: LongRecording = { name: 'An hour of G.711, both ways', streams: ['pcmu', 'pcmu'], bytes: 68.1e6 };
export const VIDEO: LongRecording = { name: '15 minutes of H.264', streams: ['h264'], bytes: 462.7e6 };

const VIDEO_MEGABITS_PER_SECOND = 4;
const ROUNDS = 3;

/** Writes the recording to `path` with `finalize` or `export`. */
export async function prepare({ streams, bytes }: LongRecording, command: string, path: string): Promise<void> {
  const part = `${path}.source.part`;
  synthesize(part, streams, bytes, VIDEO_MEGABITS_PER_SECOND);
  await asfrec(command, part, '-o', path, '--force').output();
  rmSync(part, { force: true });
  await start('sync', path).output();
}

interface Cost {
  seconds: number;
  cpuSeconds: number;
  peakMb: number;
}

export interface Comparison {
  name: string;
  ours: Cost;
  theirs: Cost;
  maxRatio: number;
}

/** The two take turns, and their times are medians. Either may write `output`, which is removed after each run. */
export async function compare(
  runOurs: () => Child,
  runTheirs: () => Child,
  output: string,
): Promise<Pick<Comparison, 'ours' | 'theirs'>> {
  const costOf = async (run: () => Child): Promise<Cost> => {
    const cpuBefore = exitedCpuSeconds();
    const { seconds, peakMb } = await measured(run());
    rmSync(output, { force: true });
    return { seconds, cpuSeconds: exitedCpuSeconds() - cpuBefore, peakMb };
  };
  const [ours, theirs]: [Cost[], Cost[]] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    ours.push(await costOf(runOurs));
    theirs.push(await costOf(runTheirs));
  }
  return { ours: summaryOf(ours), theirs: summaryOf(theirs) };
}

function summaryOf(costs: readonly Cost[]): Cost {
  return {
    seconds: median(costs.map(({ seconds }) => seconds)) ?? 0,
    cpuSeconds: median(costs.map(({ cpuSeconds }) => cpuSeconds)) ?? 0,
    peakMb: largest(costs, ({ peakMb }) => peakMb),
  };
}

export function report(command: string, other: string, rows: readonly Comparison[]): void {
  show(
    ['Recording', `>${command}: s`, `>${other}: s`, '>Ratio of time', '>Ratio of CPU', `>${command}: peak MB`],
    rows.map(({ name, ours, theirs }) => [
      name,
      ours.seconds,
      theirs.seconds,
      ours.seconds / theirs.seconds,
      ours.cpuSeconds / theirs.cpuSeconds,
      ours.peakMb,
    ]),
  );
  for (const { name, ours, theirs, maxRatio } of rows)
    target(`${name}, time of ${command} against ${other}`, ours.seconds / theirs.seconds, '<=', maxRatio);
}
