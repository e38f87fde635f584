import { linkSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { finishPart } from '../../recorder/disk/finish.js';
import { finishSegment } from '../../recorder/segments/finish-segment.js';
import { ownRecord } from '../../src/asf-mapping/records.js';
import { objectsOf, verified } from '../integrity/support.js';
import { workspace } from '../support/cli.js';
import { failure, scriptedDisk } from '../support/failing-disk.js';
import { video } from '../support/media.js';
import { audio, inOrder } from '../support/packets.js';
import { finalized, headerOf, recordPart } from '../support/record.js';

const partWith = (count) =>
  recordPart(inOrder(video(60), audio(count, { payload: (i) => Buffer.alloc(40_000, i) })), {
    records: [ownRecord('run', 'r 0')],
  });
const [SMALL, LARGE] = [partWith(100), partWith(105)];

/** The Data Object and the index. */
const afterHeader = (bytes) =>
  Buffer.concat(
    objectsOf(bytes)
      .slice(1)
      .flatMap(({ start, end, isIntegrity }) => (isIntegrity ? [] : bytes.subarray(start, end))),
  );

test.each([
  ['under', SMALL, false],
  ['over', LARGE, true],
])('a draft file just %s 4 MiB has the same data, index and header either way', async (_, bytes, isInPlace) => {
  const path = workspace();
  const { ino } = statSync(path('a.part', bytes));
  const finished = await finishPart(path('a.part'), path('a.asf'), { format: 'draft' });
  const [got, copy] = [readFileSync(path('a.asf')), (await finalized(bytes)).file];
  expect([statSync(path('a.asf')).ino === ino, readdirSync(path()), finished.bytes]).toEqual([
    isInPlace,
    ['a.asf'],
    got.length,
  ]);
  expect(afterHeader(got).equals(afterHeader(copy))).toBe(true);
  const [header, expected] = [got, copy].map(headerOf);
  for (const name of ['streams', 'descriptions', 'indexParameters']) expect(header[name]).toEqual(expected[name]);
  expect({ ...header.file[0], fileId: 0 }).toEqual({ ...expected.file[0], fileId: 0 });
});

test('a .part that has another name is left as it is, and no file is replaced', async () => {
  const path = workspace();
  linkSync(path('a.part', LARGE), path('backup'));
  await finishPart(path('a.part'), path('a.asf'), { format: 'draft' });
  await expect(finishPart(path('backup'), path('a.asf'), { format: 'draft' })).rejects.toMatchObject({
    code: 'EXISTS',
  });
  expect(readFileSync(path('backup')).equals(LARGE)).toBe(true);
});

test('after a kill at any step, even inside a write, the next attempt makes the same one file', async () => {
  const expected = afterHeader((await finalized(LARGE)).file);
  let steps = 0;
  for (let isKilled = true; isKilled; steps++) {
    const path = workspace();
    let left = steps;
    const step = async (_, real, length) => {
      if (left-- > 0) return real(length);
      // A sector is written whole.
      if (left === -1 && length > 512) await real(512);
      throw failure('EIO');
    };
    const disk = scriptedDisk({ write: step, sync: step, link: step, rename: step, unlink: step });
    await finishSegment(path('a.asf.part', LARGE), path(), 'draft', disk).catch(() => {});
    isKilled = left < 0;
    if (readdirSync(path()).includes('a.asf.part')) await finishSegment(path('a.asf.part'), path(), 'draft');
    expect([steps, readdirSync(path())]).toEqual([steps, ['a.asf']]);
    expect(afterHeader(readFileSync(path('a.asf'))).equals(expected)).toBe(true);
    expect(await verified(readFileSync(path('a.asf')))).toMatchObject({ ok: true, checksums: 'present' });
  }
  expect(steps).toBeGreaterThan(10);
});
