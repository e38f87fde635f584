import { appendFileSync, existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { finishSegment } from '../../recorder/segments/finish-segment.js';
import { forecastRetention } from '../../recorder/segments/preflight.js';
import { planDeletions } from '../../recorder/segments/retention.js';
import { copyBytes, headroomBytes, SpaceMeter } from '../../recorder/segments/space.js';
import { parityRecords } from '../../src/asf-mapping/integrity-records.js';
import { finalizeFile } from '../../src/finalize/files.js';
import { until } from '../support/cli.js';
import { filesIn } from '../support/daemon.js';
import { failure, scriptedDisk } from '../support/failing-disk.js';
import { audio, hexOf } from '../support/packets.js';
import { inspect, replayed } from '../support/record.js';
import { directory, PACKETS, partOf, ROOMY, startPipeline } from './rig.js';

const MB = 1e6;
const HEADROOM = 256 * 1024;
const LAX = { maxAge: 1e15 };

describe('the plan', () => {
  const STATES = ['running', 'waiting', 'done', 'done'];
  const FILES = STATES.map((state, id) => ({ id, state, endMs: id, bytes: MB, isOwn: true, device: 1 }));
  const VOLUME = { device: 1, sizeBytes: 10 * MB, bytesPerSecond: 0, partBytes: [], copiedBytes: 0 };
  const plan = (rules, volume, files = FILES) =>
    planDeletions(files, rules, 100, [{ ...VOLUME, ...volume }], ({ state }) => state).map(
      ([{ id }, rule]) => `${id} ${rule}`,
    );
  const waitingPart = { partBytes: [MB] };

  test.each([
    [undefined, { freeBytes: 0 }, []],
    [{}, { freeBytes: 0 }, []],
    [{ maxAge: 1, maxSize: 1 }, { freeBytes: MB }, ['2 maxAge', '3 maxAge']],
    [{ minFree: MB }, { freeBytes: MB }, []],
    [{ minFree: MB + 1 }, { freeBytes: MB }, ['2 minFree']],
    [{ minFree: 10 * MB - 1 }, { freeBytes: MB }, ['2 minFree', '3 minFree']],
    [{ minFree: 10 * MB }, { freeBytes: MB }, []],
    [{ minFree: 5 * MB }, { freeBytes: 0, device: 2 }, []],
    [LAX, { freeBytes: HEADROOM }, []],
    [LAX, { freeBytes: HEADROOM - 1 }, ['2 reserve']],
    [LAX, { freeBytes: HEADROOM + 10_000, bytesPerSecond: 1000 }, []],
    [LAX, { freeBytes: HEADROOM + 9999, bytesPerSecond: 1000 }, ['2 reserve']],
    [LAX, { freeBytes: HEADROOM + 1.2 * MB, ...waitingPart }, []],
    [LAX, { freeBytes: HEADROOM + 1.2 * MB - 1, ...waitingPart }, ['2 reserve']],
    [LAX, { freeBytes: HEADROOM + 0.2 * MB, copiedBytes: MB, ...waitingPart }, []],
    [LAX, { freeBytes: HEADROOM + 0.4 * MB, partBytes: [2 * MB] }, ['2 reserve', '3 reserve']],
    [LAX, { freeBytes: HEADROOM + 0.4 * MB - 1, partBytes: [2 * MB] }, []],
    [LAX, { freeBytes: MB, inodes: { free: 32, total: 1000 } }, []],
    [LAX, { freeBytes: MB, inodes: { free: 31, total: 1000 } }, ['2 reserve']],
    [LAX, { freeBytes: MB, inodes: { free: 7, total: 14 } }, []],
    [LAX, { freeBytes: MB, inodes: { free: 5, total: 1000 } }, ['2 reserve', '3 reserve', '1 diskFull']],
    [undefined, { freeBytes: MB, inodes: { free: 0, total: 1000 } }, []],
  ])('for %j on %j is %j', (rules, volume, expected) => {
    expect(plan(rules, volume)).toEqual(expected);
  });

  test('takes an unprocessed file only when recording is about to stop, and a running one last', () => {
    const [rules, held] = [{ minFree: 5 * MB }, FILES.slice(0, 2)];
    expect(plan(rules, { freeBytes: HEADROOM / 2, ...waitingPart }, held)).toEqual([]);
    expect(plan(rules, { freeBytes: HEADROOM / 2 - 1 }, held)).toEqual(['1 diskFull']);
    expect(plan(LAX, { freeBytes: 0, bytesPerSecond: MB })).toEqual([
      '2 reserve',
      '3 reserve',
      '1 diskFull',
      '0 diskFull',
    ]);
  });
});

test('the headroom grows with the disk only while something is recorded', () => {
  const headroom = (sizeBytes, bytesPerSecond) => headroomBytes({ sizeBytes, bytesPerSecond });
  expect([headroom(1e9, 0), headroom(1e9, 1), headroom(1e12, 1)]).toEqual([HEADROOM, 1e7 + 10, 2 ** 26 + 10]);
});

test('the rate of recording is the growth of the .part files, and fades when they stop', async () => {
  const place = directory();
  const [part, meter] = [place.writePart('a/1.asf'), new SpaceMeter(async () => ROOMY)];
  const folders = [{ path: place.out, device: statSync(place.out).dev }];
  const rateAt = async (nowMs) => (await meter.measure(folders, [part], nowMs))[0].bytesPerSecond;
  await rateAt(0);
  appendFileSync(part, Buffer.alloc(8000));
  expect([await rateAt(899), await rateAt(2000), await rateAt(12_000)]).toEqual([0, 4000, 2000]);
});

/** A disk with `freeBytes` free now, which follows what happens to the files. */
function smallDisk({ out }, freeBytes) {
  const sizeOf = (file) => statSync(file, { throwIfNoEntry: false })?.size ?? 0;
  const used = () => filesIn(out, '').reduce((total, file) => total + (/\.asf\b/.test(file) ? sizeOf(file) : 0), 0);
  const sizeBytes = used() + freeBytes;
  return async () => ({ sizeBytes, freeBytes: sizeBytes - used() });
}

const finalized = async ({ pipeline, lines }) => {
  await until(() => pipeline.status.finalizedFiles > 0);
  return lines.find(({ message }) => message === 'finalized');
};

test.each([
  [0, 'playable'],
  [-1, 'draft'],
])(
  'with no rules and %i bytes beyond what a copy needs, the file is %s and nothing is deleted',
  async (more, format) => {
    const place = directory();
    const old = await place.finished('a/0.asf');
    const freeBytes = HEADROOM + copyBytes(statSync(place.writePart('a/1.asf')).size) + more;
    const line = await finalized(await startPipeline(place, {}, { space: smallDisk(place, freeBytes) }));
    expect([line.format, existsSync(old)]).toEqual([format, true]);
    expect(hexOf(await replayed(readFileSync(line.file)))).toEqual(hexOf(PACKETS));
  },
);

test('retention makes room for a file that waits', async () => {
  const place = directory();
  const old = [await place.finished('a/0.asf'), await place.finished('a/1.asf')];
  const freeBytes = HEADROOM + copyBytes(statSync(place.writePart('a/2.asf')).size) - 1;
  const line = await finalized(await startPipeline(place, { retention: LAX }, { space: smallDisk(place, freeBytes) }));
  expect([line.format, ...old.map(existsSync)]).toEqual(['playable', false, true]);
});

test.each([
  [0, {}, 'playable', true],
  [-1, {}, 'draft', true],
  [-1, { retention: LAX }, 'playable', false],
])(
  'the room for a copy counts its parity: with %i bytes more and %j it is %s',
  async (more, config, format, isKept) => {
    const place = directory();
    const old = await place.finished('a/0.asf');
    const { size } = statSync(place.writePart('a/1.asf', partOf('a', audio(2000), parityRecords(100))));
    const space = smallDisk(place, HEADROOM + copyBytes(2 * size) + more);
    const line = await finalized(await startPipeline(place, config, { space }));
    expect([line.format, existsSync(old)]).toEqual([format, isKept]);
    expect(line.bytes).toBeGreaterThan(copyBytes(size));
    expect(line.bytes).toBeLessThan(copyBytes(2 * size));
  },
);

test.each([
  [1, 'playable'],
  [Infinity, 'draft'],
])('after %d copies that found the disk full, the file is %s', async (refusals, format) => {
  const place = directory();
  const copies = new Set();
  const write = (path, real, length) =>
    path.endsWith('tmp') && copies.add(path).size <= refusals ? Promise.reject(failure('ENOSPC')) : real(length);
  place.writePart('a/1.asf');
  const started = await startPipeline(place, {}, { disk: scriptedDisk({ write }) });
  expect([(await finalized(started)).format, readdirSync(`${place.out}/a`)]).toEqual([format, ['1.asf']]);
});

test('a file that is finished in place drops a torn packet, belongs to retention, and can be made playable', async () => {
  const place = directory();
  const part = place.writePart('a/1.asf', Buffer.concat([partOf('a'), Buffer.from([200, 0, 1])]));
  const { path } = (await finishSegment(part, place.out, 'playable', undefined, { inPlace: true })).finished;
  expect(await inspect(readFileSync(path))).toMatchObject({ format: 'draft', streams: [{ packets: 50 }] });
  expect((await forecastRetention(place.out, { maxSize: 1 }))[1]).toMatch(/1 file .* for maxSize/);
  expect(await finalizeFile(path, place.path('b.asf'), { format: 'playable' })).toMatchObject({ format: 'playable' });
  for (const file of [path, place.path('b.asf')])
    expect(hexOf(await replayed(readFileSync(file)))).toEqual(hexOf(PACKETS));
});

test('a damaged .part is not finished in place, since that would cut it short', async () => {
  const place = directory();
  const bytes = partOf('a');
  bytes.fill(0, bytes.length - 3000, bytes.length - 2500);
  const part = place.writePart('a/1.asf', bytes);
  await expect(finishSegment(part, place.out, 'playable', undefined, { inPlace: true })).rejects.toThrow(/damaged/);
  expect(readFileSync(part).equals(bytes)).toBe(true);
});

test('an unprocessed file that goes for a full disk is an error, a count and a fault', async () => {
  const place = directory();
  const files = [
    await place.finished('a/0.asf', { hasCommand: true }),
    await place.finished('a/1.asf', { hasCommand: true }),
  ];
  const config = { onSegment: [process.execPath] };
  const options = { space: smallDisk(place, HEADROOM / 2 - 1), run: () => Promise.reject(new Error('refused')) };
  const { pipeline, lines, reload } = await startPipeline(place, config, options);
  await until(() => pipeline.status.commandFailures >= 2);
  await reload({ ...config, retention: LAX });
  await until(() => pipeline.status.deletedUnprocessedFiles > 0 && pipeline.status.commandsWaiting === 1);
  expect(files.filter(existsSync)).toHaveLength(1);
  expect(lines.filter(({ rule }) => rule)).toMatchObject([{ level: 'error', rule: 'diskFull' }]);
  expect(pipeline.status.faults).toContainEqual(expect.stringContaining('deleted before their onSegment command'));
});

test('a minFree that cannot be reached is a fault while it lasts, and one of the size of the disk is refused', async () => {
  const space = { freeBytes: MB, sizeBytes: 10 * MB };
  const { pipeline, reload } = await startPipeline(directory(), {}, { space: async () => space });
  await expect(reload({ retention: { minFree: 10 * MB } })).rejects.toMatchObject({
    code: 'BAD_CONFIG',
    message: expect.stringMatching(/minFree: 10.0 MB can never be free, since the disk of .*out holds only 10.0 MB/),
  });
  await reload({ retention: { minFree: 10 * MB - 1 } });
  await expect.poll(() => pipeline.status.faults).toEqual([expect.stringContaining('cannot make room')]);
  await reload({ retention: { minFree: MB } });
  await expect.poll(() => pipeline.status.faults).toEqual([]);
});

test('finalizing rides out a lack of descriptors, even during a stop, and does not settle for a draft file', async () => {
  const place = directory();
  const [real, refused] = [scriptedDisk(), new Set([1, 4])];
  let opens = 0;
  const open = (...args) => (refused.has(++opens) ? Promise.reject(failure('EMFILE')) : real.open(...args));
  place.writePart('a/1.asf', partOf('a', audio(200)));
  const started = await startPipeline(place, {}, { disk: { ...real, open } });
  await started.pipeline.close();
  expect([started.pipeline.unfinished, readdirSync(`${place.out}/a`)]).toEqual([[], ['1.asf']]);
  expect((await inspect(readFileSync(`${place.out}/a/1.asf`))).format).toBe('playable');
});

test('a file that cannot be finalized is a fault, and is named at the stop', async () => {
  const place = directory();
  const part = place.writePart('a/1.asf');
  const disk = scriptedDisk({ sync: () => Promise.reject(failure('EIO')) });
  const { pipeline, lines } = await startPipeline(place, {}, { disk });
  await expect
    .poll(() => pipeline.status.faults)
    .toEqual([expect.stringMatching(/^1 file cannot be finalized: .*error/)]);
  await pipeline.close();
  expect([pipeline.unfinished, lines.at(-1)]).toMatchObject([[part], { level: 'error', files: [part] }]);
});

test('a lack of inodes that retention cannot mend is a fault that names them', async () => {
  const space = async () => ({ ...ROOMY, inodes: { free: 0, total: 1000 } });
  const { pipeline } = await startPipeline(directory(), { retention: LAX }, { space });
  await expect.poll(() => pipeline.status.faults).toEqual([expect.stringContaining('0 free inodes')]);
});

test.each([
  ['is damaged', (place) => place.writePart('a/1.asf', Buffer.alloc(100_000))],
  ['has been emptied', (place) => place.writePart('a/1.asf', '')],
  ['has vanished', (place) => `${place.out}/a/1.asf.part`],
])('a file that %s before it is finalized stays a fault', async (cause, partIn) => {
  const place = directory();
  const { pipeline } = await startPipeline(place);
  pipeline.add(partIn(place), 'a');
  await until(() => pipeline.status.finalizeQueueFiles === 0);
  expect(pipeline.status).toMatchObject({ finalizeFailures: 1, faults: [expect.stringContaining(cause)] });
});
