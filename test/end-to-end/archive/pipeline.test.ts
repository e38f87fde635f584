import { existsSync, readFileSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { mockStore, refusal } from '../../archive/mock-store.js';
import { directory, startPipeline } from '../../segments/rig.js';
import { until } from '../../support/cli.js';

const configFor = ({ endpoint }, retention) => ({ url: 's3://b/p', endpoint, retention });
const archived = (lines) => lines.filter(({ message }) => message === 'archived').length;

test('a file is deletable only once it is confirmed and the listener has returned, even on a full disk', async () => {
  const [store, place] = [await mockStore(), directory()];
  const file = await place.finished('a/1.asf');
  const heard = [];
  const stored = async (each) => {
    if (heard.push([each.url, each.node, existsSync(file)]) === 1) throw new Error('no database');
  };
  store.intercept = () => refusal(403, 'AccessDenied');
  const { pipeline } = await startPipeline(
    place,
    { archive: configFor(store), retention: { maxAge: 1000 } },
    { role: { node: 'n' }, listener: { stored }, space: async () => ({ freeBytes: 0, sizeBytes: 1e9 }) },
  );
  const says = (pattern) => until(() => pattern.test(pipeline.status.faults.join()));
  await says(/archive cannot be used: the store answers 403/);
  await says(/the archive has yet to take 1 recording/);
  store.intercept = undefined;
  await says(/1 file must wait: no database/);
  await until(() => !existsSync(file));
  expect(heard).toEqual(Array(2).fill(['s3://b/p/n/a/1.asf', 'n', true]));
  expect(store.requests.filter(({ method, key }) => method === 'PUT' && key).length).toBeLessThanOrEqual(2);
});

test('a command goes first, and one that fails does not keep its file out', async () => {
  const [store, place] = [await mockStore(), directory()];
  place.writePart('a/1.asf');
  let fail;
  const run = () =>
    new Promise((_, reject) => {
      if (fail) reject(new Error('no'));
      fail = reject;
    });
  const { pipeline, library, lines } = await startPipeline(
    place,
    { archive: configFor(store), onSegment: ['true'] },
    { run },
  );
  await until(() => fail !== undefined);
  library.expect(await place.finished('b/1.asf'));
  pipeline.archive.notice();
  await until(() => archived(lines) === 1);
  expect([...store.objects.keys()]).toEqual(['p/b/1.asf']);
  fail(new Error('no'));
  pipeline.archive.notice();
  await until(() => archived(lines) === 2);
  expect(store.objects.get('p/a/1.asf').bytes).toEqual(readFileSync(`${place.out}/a/1.asf`));
});

test("the archive's retention takes only its own, oldest first, when it may, and they are not sent again", async () => {
  const [store, place] = [await mockStore(), directory()];
  const files = [await place.finished('a/2.asf'), await place.finished('a/1.asf'), await place.finished('a/0.asf')];
  const removed = [];
  const listener = { stored: async () => {}, removed: async ({ path }) => void removed.push(path) };
  let [mayRun, asked] = [false, 0];
  const role = { mayRun: () => ++asked > 0 && mayRun };
  const { pipeline, lines, reload } = await startPipeline(place, { archive: configFor(store) }, { role, listener });
  await until(() => archived(lines) === 3);
  store.objects.set('p/copy/2.asf', store.objects.get('p/a/2.asf'));
  store.objects.set('p/theirs.asf', { bytes: Buffer.alloc(9), metadata: {} });
  store.uploads.set('old', { key: 'p/x.asf', began: new Date(0) }).set('new', { key: 'p/y.asf', began: new Date() });
  const bytes = statSync(files[1]).size + statSync(files[2]).size;
  asked = 0;
  await reload({ archive: configFor(store, { maxAge: 1000 }) });
  await until(() => asked >= 2);
  expect(store.objects.size).toBe(5);
  mayRun = true;
  await reload({ archive: configFor(store, { maxSize: bytes }) });
  await until(() => store.uploads.size === 1);
  expect([removed, [...store.uploads.keys()]]).toEqual([['a/2.asf'], ['new']]);
  await reload({ archive: configFor(store, { maxAge: 1000 }) });
  await until(() => removed.length === 3);
  await expect(reload({})).rejects.toThrow('only with a restart');
  await pipeline.close();
  await (await startPipeline(place, { archive: configFor(store) }, { graceMs: 5000 })).pipeline.close();
  expect([...store.objects.keys()].sort()).toEqual(['p/copy/2.asf', 'p/theirs.asf']);
});
