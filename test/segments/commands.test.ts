import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Library } from '../../recorder/disk/library.js';
import { programFault, runCommand } from '../../recorder/segments/command.js';
import { CommandJournal } from '../../recorder/segments/command-journal.js';
import { finishSegment } from '../../recorder/segments/finish-segment.js';
import { MarkedFiles, MISSING_MS } from '../../recorder/segments/marked-files.js';
import { until, workspace } from '../support/cli.js';
import { failure, scriptedDisk } from '../support/failing-disk.js';
import { directory, startPipeline } from './rig.js';

const UPLOAD = { onSegment: [process.execPath] };
const refuse = () => Promise.reject(new Error('refused'));
const hang = ({ signal }) => new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));

function recording() {
  const files = [];
  return Object.assign(async ({ file }) => void files.push(file), { files });
}

describe.each([false, true])('a kill while finalizing (in place: %s)', (inPlace) => {
  test('at any step leaves one file, whose command then runs', async () => {
    for (let steps = 0, isKilled = true; isKilled; steps++) {
      const place = directory();
      let left = steps;
      const step = (_, real, length) => (left-- > 0 ? real(length) : Promise.reject(failure('EIO')));
      const disk = scriptedDisk({ write: step, sync: step, link: step, rename: step, unlink: step });
      const options = { hasCommand: true, inPlace };
      await finishSegment(place.writePart('a/1.asf'), place.out, 'playable', disk, options).catch(() => {});
      isKilled = left < 0;
      const run = recording();
      const { pipeline } = await startPipeline(place, UPLOAD, { run });
      await until(() => run.files.length > 0 && pipeline.status.commandsWaiting === 0);
      await pipeline.close();
      expect([[...new Set(run.files)], readdirSync(`${place.out}/a`), place.markers()]).toEqual([
        [`${place.out}/a/1.asf`],
        ['1.asf'],
        [],
      ]);
    }
  });
});

test('a file is marked on a disk that takes no more data, and is not named if it cannot be marked', async () => {
  const place = directory();
  const finish = (disk) => finishSegment(place.writePart('a/1.asf'), place.out, 'playable', disk, { hasCommand: true });
  const full = () => Promise.reject(failure('ENOSPC'));
  await expect(finish({ ...scriptedDisk(), open: full })).rejects.toThrow(/the disk is full/);
  expect(readdirSync(`${place.out}/a`)).toEqual(['1.asf.part']);
  await finish(scriptedDisk({ write: (path, real, length) => (path.includes('.asfrec/') ? full() : real(length)) }));
  const sessions = [];
  await startPipeline(place, UPLOAD, { run: async ({ session }) => void sessions.push(session) });
  await expect.poll(() => sessions).toEqual(['a']);
});

test('a failing command is a fault and keeps its file, until a reload mends it', async () => {
  const place = directory();
  const [file, retention] = [`${place.out}/a/1.asf`, { maxAge: 1000, maxSize: 1 }];
  const run = async ({ command }) => command[0] === 'good' || refuse();
  const control = await place.finished('b/1.asf');
  place.writePart('a/1.asf');
  const { pipeline, reload } = await startPipeline(place, { onSegment: ['bad'] }, { run });
  await until(() => pipeline.status.commandFailures > 0);
  await reload({ onSegment: ['bad'], retention });
  await until(() => !existsSync(control));
  expect([existsSync(file), pipeline.status]).toMatchObject([
    true,
    { commandsWaiting: 1, faults: ['onSegment is failing for 1 file of session a: refused'] },
  ]);
  await reload({ onSegment: ['good'], retention });
  await until(() => pipeline.status.deletedFiles === 2);
  expect(pipeline.status).toMatchObject({ commandsWaiting: 0, deletedUnprocessedFiles: 0, faults: [] });
});

test('a file waits if its command is taken out of the config, and [] lets it go', async () => {
  const place = directory();
  await place.finished('a/1.asf', { hasCommand: true });
  const { pipeline, reload } = await startPipeline(place, {});
  await expect.poll(() => pipeline.status.faults).toEqual([expect.stringContaining('no longer has a command')]);
  await reload({ onSegment: [] });
  await expect.poll(place.markers).toEqual([]);
});

test('a command that a stop cuts short runs at the next start', async () => {
  const place = directory();
  place.writePart('a/1.asf');
  let isRunning = false;
  const hanging = (invocation) => {
    isRunning = true;
    return hang(invocation);
  };
  const { pipeline } = await startPipeline(place, UPLOAD, { run: hanging });
  await until(() => isRunning);
  await pipeline.close();
  const run = recording();
  await startPipeline(place, UPLOAD, { run });
  await expect.poll(() => run.files).toEqual([`${place.out}/a/1.asf`]);
});

test.each([true, false])('a command may take its file away (and succeed: %s)', async (succeeds) => {
  const place = directory();
  place.writePart('a/1.asf');
  let runs = 0;
  const run = async ({ file }) => {
    runs++;
    rmSync(file);
    if (!succeeds) await refuse();
  };
  const { pipeline, library } = await startPipeline(place, UPLOAD, { run });
  await until(() => runs > 0 && pipeline.status.commandsWaiting === 0);
  expect([runs, pipeline.status.faults, await library.list()]).toEqual([1, [], []]);
});

test('a lack of descriptors delays a command, even during a stop, and is not its failure', async () => {
  const place = directory();
  place.writePart('a/1.asf');
  let attempts = 0;
  const run = async () => ++attempts > 2 || Promise.reject(failure('EMFILE'));
  const { pipeline } = await startPipeline(place, UPLOAD, { run, graceMs: 20_000 });
  await pipeline.close();
  expect([attempts, pipeline.status]).toMatchObject([3, { commandsWaiting: 0, commandFailures: 0, faults: [] }]);
});

test("a missing file's marker is kept for a day, in case its disk comes back", async () => {
  const place = directory();
  const files = [
    await place.finished('a/1.asf', { hasCommand: true }),
    await place.finished('b/1.asf', { hasCommand: true }),
  ];
  for (const name of ['a', 'b']) renameSync(`${place.out}/${name}`, place.path(name));
  const [added, library] = [new Map(), { list: () => new Library(place.out).list() }];
  const queue = { has: (marker) => added.has(marker), add: ({ marker, file }) => added.set(marker, file) };
  const marked = new MarkedFiles(library, new CommandJournal(place.out), queue);
  await marked.requeue(0);
  await marked.requeue(MISSING_MS);
  expect(place.markers()).toHaveLength(2);
  renameSync(place.path('a'), `${place.out}/a`);
  await marked.requeue(MISSING_MS + 1);
  expect([[...added.values()], place.markers()]).toEqual([[files[0]], [...added.keys()]]);
});

describe.skipIf(process.platform === 'win32')('programs', () => {
  test.each([
    ['./bin/good', undefined],
    ['good', undefined],
    ['plain', /bin\/plain is not executable/],
    ['./bin', /is not a file/],
    ['./bin/dos', /needs the interpreter "\/bin\/sh\\r"/],
    ['./none', /none does not exist/],
    ['beside', /not on the PATH; write \.\/beside/],
    ['good --flag', /there is no shell/],
    ['', /is empty/],
  ])('%j is judged as it would be run', async (program, fault) => {
    const path = workspace();
    mkdirSync(path('bin'));
    path('bin/plain', '');
    for (const name of ['bin/good', 'beside']) chmodSync(path(name, '#!/bin/sh\n'), 0o755);
    chmodSync(path('bin/dos', '#!/bin/sh\r\n'), 0o755);
    expect(await programFault(program, path(), '/nowhere:bin')).toEqual(fault && expect.stringMatching(fault));
  });

  test('ending a command ends what it started', async () => {
    const [path, end] = [workspace(), new AbortController()];
    const command = ['sh', '-c', 'sleep 60 & echo $! > tmp; mv tmp pid; wait'];
    const running = runCommand({ command, file: 'x', session: 'a', cwd: path(), signal: end.signal });
    await until(() => existsSync(path('pid')));
    end.abort(new Error('time is up'));
    await expect(running).rejects.toThrow('sh was ended, since time is up');
    const stat = `/proc/${readFileSync(path('pid'), 'utf8').trim()}/stat`;
    await expect.poll(() => existsSync(stat) && !/\) Z /.test(readFileSync(stat, 'utf8'))).toBe(false);
  });
});
