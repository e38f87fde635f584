import { expect, test } from 'vitest';
import { flipped } from '../../integrity/support.js';
import { workspace } from '../../support/cli.js';
import { startServing } from '../../support/daemon.js';
import { audio } from '../../support/packets.js';
import { record } from '../../support/record.js';
import { heard } from './support.js';

test("a damaged file plays to its end, and the server's log names the damage once", async () => {
  const [path, file] = [workspace(), await record(audio(500), { format: 'playable' })];
  path('a.asf', flipped(file, file.length >> 1));
  const { child, port } = await startServing(path(''));
  for (const query of ['', '?video=none']) {
    const [samples] = await heard(`http://127.0.0.1:${port}/api/hls/a.asf/index.m3u8${query}`);
    expect(samples.length / 8000).toBeCloseTo(10, 0);
  }
  const lines = (await child.stop()).stderr.split('\n').filter((line) => line.includes('HLS: '));
  expect(lines.map((line) => JSON.parse(line))).toMatchObject([
    { file: expect.stringMatching(/a\.asf$/), msg: expect.stringMatching(/^HLS: damaged at byte \d+/) },
    { msg: expect.stringMatching(/^HLS: the packets from .* are damaged, and are left out$/) },
  ]);
});
