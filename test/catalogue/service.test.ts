import {
  appendFileSync,
  cpSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  symlinkSync,
} from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { CatalogueService } from '../../recorder/catalogue/service.js';
import { ownRecord } from '../../src/asf-mapping/records.js';
import { qualityOf } from '../../src/inspect/quality.js';
import { until, workspace } from '../support/cli.js';
import { audio } from '../support/packets.js';
import { EPOCH_US, inspect, record } from '../support/record.js';
import { ALICE, BOB, CAROL, recordCall } from './calls.js';

const ALL = { fromMs: -Infinity, toMs: Infinity, sort: 'start', isAscending: false, offset: 0, limit: 100 };
const minute = (number) => EPOCH_US / 1000 + number * 60_000;

const FILES = {
  'a.asf': await recordCall('a84b4c76e@pbx', [ALICE, BOB]),
  'b.asf': await recordCall('f81d4fae-7dec@pbx', [CAROL, ALICE], { minute: 1, packets: 60, loseEvery: 10 }),
  'c.asf': await record(audio(5), {
    records: [ownRecord('name', 'radio')],
    wallClockAt: (timeUs) => minute(2) * 1000 + timeUs,
  }),
};

function filled() {
  const path = workspace();
  for (const folder of ['out', 'state']) mkdirSync(path(folder));
  for (const [name, bytes] of Object.entries(FILES)) path(`out/${name}`, bytes);
  return path;
}

function open(path, file = path('state/db')) {
  const [warnings, measured] = [[], []];
  const call = async (_, each) => measured.push(each) && qualityOf(await inspect(readFileSync(each)));
  const service = new CatalogueService({
    directory: realpathSync(path('out')),
    file,
    warn: (message) => warnings.push(message),
    startMeasuring: () => ({ call, close() {} }),
  });
  onTestFinished(() => service.close());
  const search = (query) => service.search({ ...ALL, ...query });
  const paths = async (query) => (await search(query)).rows.map((row) => row.path.replace('.asf', '')).join(' ');
  const settled = () => until(async () => (await search()).pending.quality === 0);
  return { service, search, paths, settled, warnings, measured };
}

test('a search finds numbers, names and Call-IDs however they are written, with the other filters', async () => {
  const { paths, search, service, warnings } = open(filled());
  for (const [query, found] of [
    [{}, 'c b a'],
    [{ text: '5550100100' }, 'b a'],
    [{ text: '010.01' }, 'b a'],
    [{ text: '+44 20 7946' }, 'b'],
    [{ text: '7946 20' }, ''],
    [{ text: 'MULLER oneil' }, 'a'],
    [{ text: 'f81d4fae-7dec@pbx' }, 'b'],
    ...['%', '*', '?', '[a-z]x', "' OR 1 --", '\0', 'müller2001'].map((text) => [{ text }, '']),
    [{ text: 'alice', fromMs: minute(1) }, 'b'],
    [{ text: 'alice', toMs: minute(1) }, 'a'],
    [{ text: 'alice', session: 'radio' }, ''],
    [{ session: 'radio' }, 'c'],
    [{ session: '' }, 'b a'],
    [{ offset: 1e30 }, ''],
  ])
    expect([query, await paths(query)]).toEqual([query, found]);
  for (const page of [{ limit: 0 }, { limit: 1 }, { offset: 1 }, { offset: 2 }, { offset: 9 }])
    expect(await search({ text: 'alice', ...page })).toMatchObject({ total: 2, sessions: ['radio'] });
  expect(await service.segments('radio', -Infinity, Infinity, 9)).toMatchObject([{ path: 'c.asf' }]);
  expect([await service.segments('radio', 0, minute(2), 9), warnings]).toEqual([[], []]);
});

test('quality is measured once, and rows that have none sort last', async () => {
  const path = filled();
  path('out/bad.asf', 'no recording');
  const first = open(path);
  await first.settled();
  await first.service.close();
  const { paths, search, measured } = open(path);
  expect(await paths({ sort: 'mos', isAscending: true })).toBe('b c a bad');
  expect(await paths({ sort: 'mos' })).toBe('c a b bad');
  expect(await paths({ sort: 'loss' })).toBe('b c a bad');
  expect(await paths({ sort: 'duration' })).toBe('a b c bad');
  expect((await search({ text: 'carol' })).rows[0].quality).toEqual({ lossPercent: 10, jitterMs: 0, mos: 3.41 });
  expect([first.measured.length, measured]).toEqual([3, []]);
});

test('the next listing shows what was added, moved, completed or removed by hand', async () => {
  const path = filled();
  const { paths, search } = open(path);
  await paths();
  mkdirSync(path('out/old'));
  renameSync(path('out/a.asf'), path('out/old/a.asf'));
  rmSync(path('out/c.asf'));
  expect(await paths()).toBe('b old/a');
  renameSync(path('out/old'), path('disk2'));
  for (const name of ['x', 'y']) symlinkSync(path('disk2'), path(`out/${name}`), 'junction');
  expect(await paths()).toBe('b x/a');
  rmSync(path('out/x'));
  expect(await paths()).toBe('b y/a');
  rmSync(path('out/y'));
  path('out/d.asf', FILES['a.asf'].subarray(0, 100));
  expect((await search()).rows).toMatchObject([{ path: 'd.asf', error: expect.any(String) }, { path: 'b.asf' }]);
  appendFileSync(path('out/d.asf'), FILES['a.asf'].subarray(100));
  expect(await paths({ text: 'bob' })).toBe('d');
});

test('the files that a kill leaves are used as they are', async () => {
  const path = filled();
  await open(path).settled();
  cpSync(path('state'), path('killed'), { recursive: true });
  const { paths, warnings, measured } = open(path, path('killed/db'));
  expect([await paths(), warnings, measured]).toEqual(['c b a', [], []]);
});

test.each([
  ['is no database', (bytes) => bytes.fill(7), /not a database/],
  ['has damaged pages', (bytes) => bytes.fill(7, 16_384, 4 * 16_384), /malformed/],
  ['is of another version', (bytes) => bytes.fill(9, 63, 64), /version 9/],
])('a file that %s is built again', async (_, damage, cause) => {
  const path = filled();
  const first = open(path);
  await first.paths();
  await first.service.close();
  path('state/db', damage(readFileSync(path('state/db'))));
  const { paths, warnings } = open(path);
  expect([await paths(), warnings]).toEqual(['c b a', [expect.stringMatching(cause)]]);
});

test('with nowhere to write, it is kept in memory', async () => {
  const path = filled();
  const { paths, warnings } = open(path, path('missing/db'));
  expect([await paths(), warnings.at(-1)]).toEqual(['c b a', expect.stringContaining('in memory')]);
});
