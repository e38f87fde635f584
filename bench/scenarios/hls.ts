import { largest } from '../../src/collections.js';
import { asfrec } from '../measure.js';
import { type Scenario, show, target } from '../scenario.js';
import { synthesize } from '../synthetic.js';

const SEEKS = 5;
const MAX_MS = 1000;
/** The short form's video has only its keyframes' bits. `bytes` is what a second takes in a `.part` file, with two voices. */
const RATES = { long: { megabits: 4, bytes: 533_000 }, short: { megabits: 0.75, bytes: 116_000 } } as const;

async function load(url: URL): Promise<string> {
  const response = await fetch(url);
  const text = Buffer.from(await response.arrayBuffer()).toString('latin1');
  if (!response.ok) throw new Error(`${url}: ${text}`);
  return text;
}

/** What a player asks for before its first picture, and then after each seek. */
async function play(url: URL): Promise<{ playMs: number; seekMs: number }> {
  const startMs = performance.now();
  const names = (await load(url)).match(/[\w-]+\.m3u8/g) ?? [];
  const renditions = await Promise.all(
    names.map(async (name) => {
      const [init = '', ...segments] = (await load(new URL(name, url))).match(/[\w-]+\.(mp4|m4s)/g) ?? [];
      await load(new URL(init, url));
      await load(new URL(segments[0] ?? '', url));
      return segments;
    }),
  );
  const playMs = performance.now() - startMs;
  const seeksMs: number[] = [];
  for (let left = SEEKS; left > 0; left--) {
    const seekStartMs = performance.now();
    await Promise.all(
      renditions.map((all) => load(new URL(all[Math.floor((all.length * left) / (SEEKS + 1))] ?? '', url))),
    );
    seeksMs.push(performance.now() - seekStartMs);
  }
  return { playMs, seekMs: largest(seeksMs, Number) };
}

/** The time to the first segments after Play and after a seek. Each file gets a new server, so its worker is cold. */
export const hls: Scenario = async (path, form) => {
  const { megabits, bytes } = RATES[form];
  const rows: [string, number, number, number][] = [];
  for (const minutes of [1, 60]) {
    const { seconds } = synthesize(path('a.asf.part'), ['h264', 'pcmu', 'pcmu'], 60 * minutes * bytes, megabits);
    for (const name of ['a.asf.part', 'a.asf']) {
      if (name === 'a.asf') await asfrec('finalize', path('a.asf.part'), '-o', path(name), '--force').output();
      const server = asfrec('serve', path(''), '--http', '127.0.0.1:0');
      const [base] = await server.says(/http:\/\/[\d.:]+\//);
      await load(new URL('healthz', base));
      const { playMs, seekMs } = await play(new URL(`api/hls/${name}/index.m3u8`, base));
      await server.stop();
      rows.push([name === 'a.asf' ? 'playable' : '.part', seconds / 60, playMs, seekMs]);
    }
  }
  show(['File', '>Minutes', '>Play: ms', '>Slowest seek: ms'], rows);
  target(
    'ms from Play to the first segments',
    largest(rows, (row) => row[2]),
    '<=',
    MAX_MS,
  );
  target(
    'ms from a seek to its segments',
    largest(rows, (row) => row[3]),
    '<=',
    MAX_MS,
  );
};
