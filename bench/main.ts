/** `npm run bench [-- SCENARIO...]`. docs/performance.md explains each scenario. */

import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, release, tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Scenario } from './scenario.js';
import { calls, manyCalls } from './scenarios/calls.js';
import { chaos } from './scenarios/chaos.js';
import { exporting } from './scenarios/export.js';
import { importing } from './scenarios/import.js';
import { kills } from './scenarios/kills.js';
import { length } from './scenarios/length.js';
import { pacing } from './scenarios/pacing.js';
import { playable } from './scenarios/playable.js';
import { rates, receive, structure } from './scenarios/receive.js';
import { rtsp } from './scenarios/rtsp.js';
import { soak } from './scenarios/soak.js';
import { streams } from './scenarios/streams.js';

const SCENARIOS: Record<string, Scenario> = {
  audio: receive('pcmu', 100_000),
  video: receive('h264', 50_000),
  structure,
  rates,
  calls,
  'many-calls': manyCalls,
  playable,
  import: importing,
  export: exporting,
  length,
  streams,
  rtsp,
  kills,
  chaos,
  pacing,
  soak,
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SCENARIOS);
if (process.platform !== 'linux' || !names.every((name) => Object.hasOwn(SCENARIOS, name))) {
  console.error(`The benchmark runs on Linux, and its scenarios are: ${Object.keys(SCENARIOS).join(' ')}`);
  process.exit(2);
}
process.on('SIGINT', () => process.exit(130));

console.log(`${cpus().length} x ${cpus()[0]?.model}, Linux ${release()}, Node ${process.version}`);
for (const name of names) {
  console.log(`\n## ${name}\n`);
  const directory = mkdtempSync(join(tmpdir(), 'asfrec-bench-'));
  const clean = (): void => rmSync(directory, { recursive: true, force: true });
  process.once('exit', clean);
  await SCENARIOS[name]?.((file) => join(directory, file));
  process.off('exit', clean);
  clean();
}
