import { expect, test } from 'vitest';
import { CommandSchedule, MAX_RUNNING, SLOW_MS } from '../../recorder/segments/command-schedule.js';
import { CommandTable } from '../../recorder/segments/command-table.js';

/** A job's name starts with its session's. */
function scheduleOf(...names) {
  const schedule = new CommandSchedule();
  const add = (name) => schedule.add({ marker: name, file: name, session: name.split('/')[0] });
  names.forEach(add);
  const takeAll = (nowMs) => {
    const taken = [];
    for (let job = schedule.take(nowMs); job; job = schedule.take(nowMs)) taken.push(job.marker);
    return taken;
  };
  return { schedule, add, takeAll };
}

test('four commands run at a time, and sessions take turns', () => {
  expect(scheduleOf('a/1', 'a/2', 'a/3', 'a/4', 'b/1', 'b/2').takeAll(0)).toEqual(['a/1', 'b/1', 'a/2', 'b/2']);
});

test('hanging commands hold up another session only until they count as slow, and their own for good', () => {
  const { add, takeAll } = scheduleOf('a/1', 'a/2', 'a/3', 'a/4', 'a/5');
  takeAll(0);
  add('b/1');
  add('b/2');
  expect([takeAll(SLOW_MS - 1), takeAll(SLOW_MS), takeAll(100 * SLOW_MS)]).toEqual([[], ['b/1'], []]);
});

test('the number of running commands has a cap', () => {
  const { takeAll } = scheduleOf(...Array.from({ length: MAX_RUNNING + 1 }, (_, i) => `${i}/1`));
  expect(Array.from({ length: 100 }, (_, i) => takeAll(i * SLOW_MS)).flat()).toHaveLength(MAX_RUNNING);
});

test('the delay doubles from a second to five minutes', () => {
  const { schedule } = scheduleOf('a/1');
  const job = schedule.take(0);
  let nowMs = 0;
  for (const seconds of [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300]) {
    schedule.failed(job, nowMs);
    nowMs += seconds * 1000;
    expect([schedule.take(nowMs - 1), schedule.take(nowMs)]).toEqual([undefined, job]);
  }
});

test("failures slow a session's retries and not its new files, and one success ends that", () => {
  const { schedule, add, takeAll } = scheduleOf('a/1', 'a/2', 'a/3');
  for (const job of [0, 0, 0].map(() => schedule.take(0))) schedule.failed(job, 0);
  add('a/4');
  const fresh = schedule.take(3999);
  expect([fresh.marker, takeAll(3999)]).toEqual(['a/4', []]);
  schedule.done(fresh);
  expect(takeAll(3999)).toEqual(['a/1', 'a/2', 'a/3']);
});

test.each([
  [true, ['a/5']],
  [false, []],
])('after a reload that changed the command (%s), hanging runs of it let %j start', (hasChanged, expected) => {
  const { schedule, takeAll } = scheduleOf('a/1', 'a/2', 'a/3', 'a/4', 'a/5');
  takeAll(0);
  schedule.restart(() => hasChanged);
  expect(takeAll(SLOW_MS)).toEqual(expected);
});

test('a file keeps its command when its session has ended or been removed', () => {
  const config = (common, sessions, sap) => ({ defaults: { onSegment: [common] }, sessions, sap });
  const sessions = [
    { name: 'Own', onSegment: ['own'] },
    { name: 'plain', onSegment: ['old'] },
  ];
  const first = new CommandTable(config('old', sessions, { onSegment: ['sap'] }));
  const commands = (table) => ['own', 'plain', 'sap-news-0123abcd', 'api'].flatMap((name) => table.commandOf(name));
  expect(commands(first)).toEqual(['own', 'old', 'sap', 'old']);
  expect(commands(new CommandTable(config('new', []), first))).toEqual(['own', 'new', 'sap', 'new']);
});
