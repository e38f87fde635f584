import { copyFileSync, existsSync, lstatSync, mkdirSync, readdirSync, renameSync, symlinkSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { expect, onTestFinished, test } from 'vitest';
import { Library } from '../../recorder/disk/library.js';
import { SpaceMeter } from '../../recorder/segments/space.js';
import { until } from '../support/cli.js';
import { directory, startPipeline } from './rig.js';

function linked(links) {
  const place = directory();
  for (const [name, target] of Object.entries(links)) {
    mkdirSync(place.path(target), { recursive: true });
    symlinkSync(place.path(target), place.path(name), 'junction');
  }
  return place;
}

const pathsIn = async (library) => (await library.list()).map(({ path, isOwn }) => `${path} ${isOwn}`).sort();

test.each(['disk2', 'out/store'])(
  'a folder linked to %s is recovered and emptied, and the link stays',
  async (target) => {
    const place = linked({ 'out/a': target });
    place.writePart('a/1.asf');
    await place.finished('a/day/2.asf');
    const { pipeline } = await startPipeline(place, { retention: { maxAge: 1000 } });
    await until(() => pipeline.status.deletedFiles === 2);
    await pipeline.close();
    expect([readdirSync(place.path(target)), lstatSync(place.path('out/a')).isSymbolicLink()]).toEqual([[], true]);
  },
);

test('a file is listed once, by the path that it was finalized at, whatever loops there are', async () => {
  const place = linked({
    'out/a': 'disk2',
    'out/b': 'disk2',
    'disk2/self': 'disk2',
    'disk2/back': 'out',
    'out/up': '',
  });
  symlinkSync(place.path('out/knot'), place.path('out/knot'));
  copyFileSync(await place.finished('a/1.asf'), place.path('disk2/copy.asf'));
  await place.finished('b/2.asf');
  const library = new Library(place.out);
  expect((await library.find('b/1.asf')).path).toBe('a/1.asf');
  expect(await pathsIn(library)).toEqual(['a/1.asf true', 'a/copy.asf false', 'b/2.asf true']);
});

test('a file that was moved and left a link behind is not for retention', async () => {
  const place = directory();
  const file = await place.finished('a/1.asf');
  renameSync(file, place.path('out/1.asf'));
  symlinkSync(place.path('out/1.asf'), file);
  expect(await pathsIn(new Library(place.out))).toEqual(['1.asf false']);
});

test('links give no way to anything but recordings', async () => {
  const place = linked({ 'out/a': 'disk2', 'out/up': '', 'out/state': 'out/.asfrec' });
  const file = await place.finished('a/1.asf');
  for (const name of ['outside.asf', 'out/.asfrec/x.asf', 'disk2/.hidden.asf']) copyFileSync(file, place.path(name));
  symlinkSync(place.path('outside.asf'), place.path('disk2/link.asf'));
  symlinkSync(place.path('disk2/notes.txt', 'notes'), place.path('disk2/notes.asf'));
  const library = new Library(place.out);
  const names =
    'a/notes.txt a/notes.asf a/link.asf a/.hidden.asf a/../outside.asf up/outside.asf state/x.asf .asfrec/x.asf';
  for (const name of names.split(' '))
    await expect(library.find(name), name).rejects.toMatchObject({ code: 'NOTHING' });
  expect([(await library.find('a/1.asf')).file, await pathsIn(library)]).toEqual([file, ['a/1.asf true']]);
});

test.runIf(process.platform === 'linux')('a .part that is being written behind a link is left alone', async () => {
  const place = linked({ 'out/a': 'disk2' });
  const part = place.writePart('a/1.asf');
  const writer = await open(part, 'a');
  onTestFinished(() => writer.close());
  const { pipeline } = await startPipeline(place);
  await pipeline.close();
  expect([existsSync(part), pipeline.unfinished]).toEqual([true, []]);
});

test('each disk is measured through a folder that is on it', async () => {
  const folders = ['out', 'out/a', 'out/b'].map((path, i) => ({ path, device: i % 2 }));
  const meter = new SpaceMeter(async (folder) => ({ freeBytes: folder.length, sizeBytes: 9 }));
  expect(await meter.measure(folders, [], 0)).toMatchObject([
    { device: 0, freeBytes: 3 },
    { device: 1, freeBytes: 5 },
  ]);
});
