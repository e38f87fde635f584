/** What is done to a `.part` file from outside while it is being written. */
import { mkdirSync, readFileSync, renameSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { expect, test } from 'vitest';
import { PartFile } from '../../recorder/disk/part-file.js';
import { TruncationCheck } from '../../recorder/disk/truncation.js';
import { DRAFT_DATA_ID, DRAFT_HEADER } from '../../src/asf/draft/header.js';
import { objectHead } from '../../src/asf/objects.js';
import { DiskFile } from '../../src/io/file.js';
import { until, workspace } from '../support/cli.js';
import { failure, scriptedDisk } from '../support/failing-disk.js';

const HEADER = objectHead(DRAFT_HEADER.id, 1000);
const FIRST = Buffer.alloc(2.5 * 2 ** 20, 'first');
FIRST.set(HEADER);
FIRST.set(objectHead(DRAFT_DATA_ID, 0), 1000);

async function writing(options) {
  const [path, events] = [workspace(), []];
  const note = (kind) => (what) => events.push([kind, what.message ?? what]);
  const part = new PartFile(path('a/x.asf.part'), {
    syncMs: 20,
    makesDirectory: true,
    takesFreeName: true,
    onFailure: note('failure'),
    onDropped: note('dropped'),
    onRemoved: note('removed'),
    onMoved: note('moved'),
    ...options,
  });
  part.write(FIRST, 0, 7);
  await until(() => part.packets === 7);
  const finish = async () => {
    part.write(Buffer.from('last'), FIRST.length, 1);
    await part.close();
    return readFileSync(part.path).equals(Buffer.concat([FIRST, Buffer.from('last')]));
  };
  return { path, part, events, finish };
}

test.each([
  ['its folder is removed', (path) => rmSync(path('a'), { recursive: true }), 'removed', 'a/x.asf.part'],
  ['it is removed', (path) => rmSync(path('a/x.asf.part')), 'removed', 'a/x.asf.part'],
  [
    'another file takes its name',
    (path) => renameSync(path('other', 'mine'), path('a/x.asf.part')),
    'removed',
    'a/x-2.asf.part',
  ],
  [
    'it is renamed, and another file takes its name',
    (path) => {
      renameSync(path('a/x.asf.part'), path('a/y.asf.part'));
      path('a/x.asf.part', 'mine');
    },
    'moved',
    'a/y.asf.part',
  ],
  ['its folder is renamed', (path) => renameSync(path('a'), path('b')), 'moved', 'b/x.asf.part'],
])('when %s, that is reported and the file ends whole', async (_, harm, event, name) => {
  for (const syncMs of [20, 3_600_000]) {
    const { path, part, events, finish } = await writing({ syncMs });
    harm(path);
    if (syncMs === 20) await until(() => events.length > 0);
    expect([await finish(), part.packets, events.map(([kind]) => kind)]).toEqual([true, 8, [event]]);
    expect(part.path).toBe(path(name));
  }
});

test('if a removed file cannot be restored, all of its packets are counted', async () => {
  const { path, part, events } = await writing();
  rmSync(path('a'), { recursive: true });
  writeFileSync(path('a'), '');
  await part.close();
  expect([part.packets, events.map(([kind]) => kind), events[0][1]]).toEqual([0, ['dropped', 'failure'], 7]);
});

test.each([
  ['emptied', (file) => truncateSync(file), 0],
  ['emptied, and is long again', (file) => [0, FIRST.length].map((bytes) => truncateSync(file, bytes)), 0],
  ['overwritten', (file) => [writeFileSync(file, '\n'), truncateSync(file, FIRST.length)], 0],
  ['emptied, and has a header again', (file) => [writeFileSync(file, HEADER), truncateSync(file, FIRST.length)], 0],
  ['shortened', (file) => truncateSync(file, FIRST.length - 1), 7],
])('a file that is %s fails, and its packets are counted', async (_, harm, kept) => {
  const { part, events } = await writing({ syncMs: 3_600_000 });
  harm(part.path);
  await part.close();
  expect([part.packets, events]).toEqual([
    kept,
    [
      ['dropped', 7],
      ['failure', expect.stringMatching(/truncated or overwritten/)],
    ],
  ]);
});

test('a hole in the data is noticed though the file has grown past it', async () => {
  const file = await DiskFile.create(workspace()('x.asf.part'));
  const check = new TruncationCheck();
  await file.write(FIRST, 0);
  await file.write(Buffer.from('more'), file.size);
  const before = [await check.look(file), await check.look(file)];
  truncateSync(file.path, 5000);
  await file.write(FIRST, file.size);
  expect([...before, await check.look(file)]).toEqual([undefined, undefined, 'data']);
  await file.close();
});

test('a folder that is a link is not taken for a move', async () => {
  const path = workspace();
  mkdirSync(path('real'));
  await fs.symlink(path('real'), path('a'));
  const part = new PartFile(path('a/x.asf.part'), { syncMs: 20, onFailure() {}, onDropped() {} });
  await part.close();
  expect([part.path, part.failure]).toEqual([path('a/x.asf.part'), undefined]);
});

test('a passing shortage of file descriptors loses nothing', async () => {
  let opens = 0;
  const disk = { ...fs, open: (...args) => (++opens % 3 ? Promise.reject(failure('EMFILE')) : fs.open(...args)) };
  const { events, finish } = await writing({ disk });
  expect([await finish(), events, opens]).toEqual([true, [], 6]);
});

test('a full queue is blamed on a slow disk, and a full disk is not', async () => {
  let fail;
  const stuck = new Promise((_, reject) => {
    fail = reject;
  });
  const disk = scriptedDisk({ write: () => stuck });
  const part = new PartFile(workspace()('x.asf.part'), { syncMs: 20, disk, onFailure() {}, onDropped() {} });
  await part.opened;
  const fill = (mebibytes) => {
    for (let i = 0; i < mebibytes; i++) part.write(FIRST.subarray(0, 2 ** 20), 0, 1);
    return part.stall;
  };
  expect([fill(63), fill(1)]).toEqual([undefined, expect.stringMatching(/does not keep up, so packets are dropped/)]);
  stuck.catch(() => {});
  fail(failure('ENOSPC'));
  await part.close();
  expect([part.stall, part.failure.message]).toEqual([undefined, expect.stringMatching(/the disk is full/)]);
});
