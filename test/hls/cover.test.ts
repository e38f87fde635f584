import { expect, test } from 'vitest';
import { coverOf } from '../../src/replay/cover.js';
import { random, range } from '../support/packets.js';

const info = (id, from, to) => ({
  path: `${id}${from}`,
  startUs: from * 1e6,
  durationMs: (to - from) * 1000,
  run: { id, startUs: from * 1e6 },
  sessions: [],
});
const chosen = (...infos) => `${coverOf(infos).files.map((file) => file.info.path)}`;

test('a cover keeps to one recorder, and changes only where that has a hole', () => {
  expect(chosen(info('a', 0, 10), info('b', 1, 15), info('a', 10, 20), info('b', 15, 20))).toBe('a0,a10');
  expect(chosen(info('a', 0, 10), info('b', 1, 15), info('a', 10.4, 20))).toBe('a0,a10.4');
  expect(chosen(info('a', 0, 10), info('b', 1, 15), info('a', 10.6, 20))).toBe('a0,b1,a10.6');
  expect(chosen(info('a', 0, 10), info('b', 1, 10.04), info('c', 30, 40))).toBe('a0,c30');
  expect(coverOf([{ ...info('a', 0, 10), call: {} }])).toBeUndefined();
});

test('a cover has every second that any file has', () => {
  const next = random(7);
  const secondsOf = (infos) =>
    range(60).filter((at) =>
      infos.some(({ startUs, durationMs }) => at >= startUs / 1e6 && at < startUs / 1e6 + durationMs / 1000),
    );
  for (const _ of range(200)) {
    const infos = ['a', 'b', 'c'].flatMap((id) => {
      const cuts = range(60).filter(() => next() < 0.15);
      return cuts.slice(1).flatMap((to, i) => (next() < 0.6 ? info(id, cuts[i], to) : []));
    });
    const files = coverOf(infos).files.map((file) => file.info);
    expect([secondsOf(files), new Set(files).size]).toEqual([secondsOf(infos), files.length]);
  }
});
