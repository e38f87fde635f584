/** `npm run bench [-- [short] [SCENARIO...]]`. docs/performance.md explains each scenario. */

import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, release, tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Scenario } from './scenario.js';
import { calls, manyCalls } from './scenarios/calls.js';
import { catalogue } from './scenarios/catalogue.js';
import { chaos } from './scenarios/chaos.js';
import { cluster } from './scenarios/cluster/scenario.js';
import { exporting } from './scenarios/export.js';
import { hls } from './scenarios/hls.js';
import { importing } from './scenarios/import.js';
import { kills } from './scenarios/kills.js';
import { length } from './scenarios/length.js';
import { pacing } from './scenarios/pacing.js';
import { EXTENDED, LARGE, packets, SMALL } from './scenarios/packets.js';
import { playable } from './scenarios/playable.js';
import { rates, receivers, structure } from './scenarios/receive.js';
import { rtsp } from './scenarios/rtsp.js';
import { siprec } from './scenarios/siprec/scenario.js';
import { soak } from './scenarios/soak.js';
import { srtp } from './scenarios/srtp.js';
import { streams } from './scenarios/streams.js';

const SCENARIOS: Record<string, Scenario> = {
  packets: packets(SMALL, EXTENDED, LARGE),
  srtp,
  receivers,
  structure,
  rates,
  calls,
  'many-calls': manyCalls,
  siprec,
  playable,
  import: importing,
  export: exporting,
  length,
  streams,
  rtsp,
  hls,
  catalogue,
  cluster,
  kills,
  chaos,
  pacing,
  soak,
};

/** The parts of `packets` run only when they are named. */
const BY_NAME: Record<string, Scenario> = { ...SCENARIOS, audio: packets(SMALL, EXTENDED), video: packets(LARGE) };

const SHORT = ['packets', 'srtp', 'many-calls', 'import', 'export'];

const args = process.argv.slice(2);
const form = args.includes('short') ? 'short' : 'long';
const named = args.filter((arg) => arg !== 'short');
const names = named.length > 0 ? named : form === 'short' ? SHORT : Object.keys(SCENARIOS);
if (process.platform !== 'linux' || !names.every((name) => Object.hasOwn(BY_NAME, name))) {
  console.error(
    `The benchmark runs on Linux, and takes "short" and these scenarios: ${Object.keys(BY_NAME).join(' ')}`,
  );
  process.exit(2);
}
process.on('SIGINT', () => process.exit(130));

console.log(`${cpus().length} x ${cpus()[0]?.model}, Linux ${release()}, Node ${process.version}`);
for (const name of names) {
  console.log(`\n## ${name}\n`);
  const directory = mkdtempSync(join(tmpdir(), 'asfrec-bench-'));
  const clean = (): void => rmSync(directory, { recursive: true, force: true });
  process.once('exit', clean);
  await BY_NAME[name]?.((file) => join(directory, file), form);
  process.off('exit', clean);
  clean();
}
