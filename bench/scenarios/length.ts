import { rmSync } from 'node:fs';
import { freePorts } from '../../recorder/demo/harness.js';
import { asfrec, measured, type Run } from '../measure.js';
import { type Scenario, show, target } from '../scenario.js';
import { synthesize } from '../synthetic.js';

/** Time and memory of each command, for 500 MB and for 5 GB of H.264 with PCMU. */
export const length: Scenario = async (path) => {
  const [part, file] = [path('a.asf.part'), path('a.asf')];
  const commands = {
    finalize: [part],
    inspect: [file],
    replay: [file, '--to', `127.0.0.1:${await freePorts(4)}`, '--speed', 100_000],
  };
  const runs: Record<string, Run>[] = [];
  for (const bytes of [5e8, 5e9]) {
    synthesize(part, ['h264', 'pcmu'], bytes);
    const run: Record<string, Run> = {};
    for (const [name, args] of Object.entries(commands)) run[name] = await measured(asfrec(name, ...args));
    runs.push(run);
    rmSync(file);
  }
  const pairs = Object.keys(commands).map((name) => [name, runs[0]?.[name] as Run, runs[1]?.[name] as Run] as const);
  show(
    ['Command', '>500 MB: s', '>peak MB', '>5 GB: s', '>peak MB'],
    pairs.map(([name, small, large]) => [name, small.seconds, small.peakMb, large.seconds, large.peakMb]),
  );
  for (const [name, small, large] of pairs) {
    target(`${name}, time for 10 x the length`, large.seconds / small.seconds, '<=', 11);
    target(`${name}, peak MB at 5 GB`, large.peakMb, '<=', 150);
  }
};
