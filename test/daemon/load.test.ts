/** What lets one thread keep thousands of files. */
import { setImmediate } from 'node:timers/promises';
import pLimit from 'p-limit';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Ticker } from '../../recorder/timers/ticker.js';
import { range } from '../support/packets.js';

function fakeTime() {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
}

test('ticks share timers, each comes once an interval, and the last to stop ends its timer', () => {
  fakeTime();
  const [ticker, counts] = [new Ticker(100), Array(60).fill(0)];
  const stops = range(60).map((i) => ticker.add(() => counts[i]++));
  expect(vi.getTimerCount()).toBe(3);
  vi.advanceTimersByTime(200);
  for (const stop of stops.slice(0, 30)) stop();
  vi.advanceTimersByTime(100);
  expect(counts).toEqual(range(60).map((i) => (i < 30 ? 2 : 3)));
  for (const stop of stops) stop();
  expect(vi.getTimerCount()).toBe(0);
});

test('memory is used again, and let go when nobody has wanted it for a while', async () => {
  // The query gives this test a pool of its own. Other tests in this worker have used the shared one.
  const { BUFFER_POOL } = await import('../../recorder/disk/buffer-pool.ts?fresh');
  fakeTime();
  const buffer = BUFFER_POOL.take(5000);
  BUFFER_POOL.give(buffer);
  expect(BUFFER_POOL.take(8193)).not.toBe(buffer);
  expect(BUFFER_POOL.take(8192)).toBe(buffer);
  expect(BUFFER_POOL.take(8192)).not.toBe(buffer);
  BUFFER_POOL.give(buffer);
  vi.advanceTimersByTime(20_000);
  expect(BUFFER_POOL.take(8192)).not.toBe(buffer);
});

test('p-limit, which bounds syncs, keeps its order while its limit rises and falls', async () => {
  const [limiter, ends] = [pLimit(1), []];
  const begun = [];
  for (const i of range(8)) void limiter(() => new Promise((end) => ends.push(end) && begun.push(i)));
  await setImmediate();
  const endOne = async (most) => {
    limiter.concurrency = most;
    ends.shift()();
    await setImmediate();
    return ends.length;
  };
  expect([await endOne(4), await endOne(2), await endOne(2), await endOne(2)]).toEqual([4, 3, 2, 2]);
  expect(begun).toEqual(range(6));
});
