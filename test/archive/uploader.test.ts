import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { Destination } from '../../recorder/archive/destination.js';
import { partBytesFor, Uploader } from '../../recorder/archive/uploader.js';
import { workspace } from '../support/cli.js';
import { mockStore, refusal } from './mock-store.js';

const PART = 8 * 1024 * 1024;
const LARGE = randomBytes(PART + 1);

/** Each call of `upload` is that of a new process. */
async function rig(bytes) {
  const [store, path] = [await mockStore(), workspace()];
  const entry = { file: path('a.asf', bytes), path: 'a.asf', bytes: bytes.length, modifiedMs: 1, endMs: 2 };
  const upload = async () => {
    const destination = new Destination({ url: 's3://b/p//', endpoint: store.endpoint }, path());
    const journal = await destination.journalIn(path());
    return new Uploader(destination.bucket, journal, destination.prefix, 'n', new AbortController().signal).upload(
      entry,
    );
  };
  const puts = () =>
    store.requests.filter(({ method }) => method === 'PUT').map(({ query }) => query.get('partNumber'));
  return { store, upload, puts };
}

test('parts grow so that there are at most 10,000', () => {
  expect([1, PART * 10_000, PART * 10_000 + 1].map(partBytesFor)).toEqual([PART, PART, PART + 1]);
});

test('an upload goes on from its last part, and an error inside a 200 is no success', async () => {
  const { store, upload, puts } = await rig(LARGE);
  store.intercept = ({ method }) => (method === 'POST' ? 'drop' : undefined);
  store.uploads.set('lost', { key: 'p/n/a.asf', parts: [], began: new Date() });
  await expect(upload()).rejects.toThrow('cannot be reached');
  store.intercept = ({ query }) => (query.get('partNumber') === '2' ? refusal(403, 'AccessDenied') : undefined);
  await expect(upload()).rejects.toThrow('403 AccessDenied');
  let completions = 0;
  store.intercept = ({ method }) =>
    method === 'POST' && completions++ === 0 ? refusal(200, 'InternalError') : undefined;
  expect(await upload()).toBe('p/n/a.asf');
  expect([puts(), completions, store.uploads.size]).toEqual([['1', '2', '2'], 2, 0]);
  expect(store.objects.get('p/n/a.asf').bytes.equals(LARGE)).toBe(true);
});

test('another object keeps its key, even one that comes at the last moment', async () => {
  const { store, upload, puts } = await rig(Buffer.from('ours'));
  const theirs = { bytes: Buffer.from('them'), metadata: {} };
  store.objects.set('p/n/a.asf', theirs);
  store.intercept = ({ method, key }) =>
    void (method === 'PUT' && key === 'p/n/a-2.asf' && store.objects.set(key, theirs));
  expect([await upload(), await upload()]).toEqual(['p/n/a-3.asf', 'p/n/a-3.asf']);
  expect([...store.objects.values()].map(({ bytes }) => `${bytes}`)).toEqual(['them', 'them', 'ours']);
  expect(puts()).toHaveLength(2);
});

test('bytes that are damaged on the way are not confirmed, and are sent again', async () => {
  const { store, upload } = await rig(Buffer.from('ours'));
  store.intercept = ({ body }) => void body.fill('x');
  await expect(upload()).rejects.toThrow('checksum');
  store.intercept = undefined;
  expect(`${store.objects.get(await upload()).bytes}`).toBe('ours');
  expect(store.objects.size).toBe(1);
});

test('a lost answer makes no second object, and a store may lack conditions', async () => {
  const { store, upload, puts } = await rig(Buffer.from('ours'));
  store.intercept = ({ method }, act) => (method === 'PUT' && puts().length === 1 ? act() && 'drop' : undefined);
  expect(await upload()).toBe('p/n/a.asf');
  store.objects.clear();
  store.intercept = ({ headers }) => headers['if-none-match'] && refusal(501, 'NotImplemented');
  expect(await upload()).toBe('p/n/a.asf');
});
