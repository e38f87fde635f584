import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ownRecord } from '../../src/asf-mapping/records.js';
import { MAIN, start, workspace } from '../support/cli.js';
import { client, startServing } from '../support/daemon.js';
import { audio } from '../support/packets.js';
import { record } from '../support/record.js';

async function served(damage = (file) => file) {
  const [path, temporary] = [workspace(), workspace()()];
  const packets = audio(500).filter((_, i) => i !== 260);
  path('a.asf', damage(await record(packets, { format: 'playable' })));
  const run = (...args) => start(process.execPath, [MAIN, ...args], { env: { ...process.env, TMPDIR: temporary } });
  const { child, port } = await startServing(path(), run);
  return { child, call: client(port), kept: () => readdirSync(temporary, { recursive: true }) };
}

test('a report has loss where it happened, and says what can be exported', async () => {
  const { json } = await (await served()).call('GET', '/api/reports/a.asf');
  expect(json).toMatchObject({
    sources: [{ lost: 1 }],
    exports: { wav: [1], mp4: [1], webm: [1], ts: [] },
    curves: { stepMs: 200 },
  });
  expect(json.curves.sources[0].lost.flatMap((lost, step) => (lost ? [step] : []))).toEqual([26]);
});

test('an export is made once, is served in ranges, and is gone when the server is', async () => {
  const { child, call, kept } = await served();
  const url = '/api/exports/a.asf?format=wav&start=1s&end=3s';
  const [whole, part] = await Promise.all([call('GET', url), call('GET', url, { headers: { Range: 'bytes=0-3' } })]);
  expect(whole.headers).toMatchObject({
    'content-type': 'audio/wav',
    'content-length': '32690',
    'asfrec-notes': expect.stringContaining('converted to PCM'),
    'asfrec-start-ms': '1000',
  });
  expect([part.status, `${part.bytes}`]).toEqual([206, 'RIFF']);
  expect(kept()).toHaveLength(2);
  for (let i = 1; i <= 40; i++) await call('GET', `/api/exports/a.asf?format=wav&end=${i}s`);
  await expect.poll(() => kept().length).toBe(33);
  await child.stop();
  expect(kept()).toEqual([]);
});

test.each([
  ['/api/exports/a.asf', 400, '"format" takes'],
  ['/api/exports/a.asf?format=wav&streams=x', 400, '"streams" takes'],
  ['/api/exports/a.asf?format=ts', 422, 'only for a recording of MPEG-TS'],
  ['/api/exports/a.asf?format=ts&mix', 400, 'cannot have a mix'],
  ['/api/exports/a.asf?format=wav&mix=loud', 400, '"mix" takes'],
  ['/api/exports/..%2Fa.asf?format=wav', 404, 'no such recording'],
  ['/api/reports/b.asf', 404, 'no such recording'],
  ['/web/..%2Fmain.js', 404, 'nothing here'],
  ['/web/tsconfig.json', 404, 'nothing here'],
])('%s is refused', async (url, status, message) => {
  expect(await (await served()).call('GET', url)).toMatchObject({
    status,
    json: { error: expect.stringContaining(message) },
  });
});

test('an export of a damaged file says so', async () => {
  const { call } = await served((file) => file.fill(0x55, file.length >> 1, (file.length >> 1) + 9));
  const { status, headers } = await call('GET', '/api/exports/a.asf?format=wav');
  expect([status, headers['asfrec-warnings']]).toEqual([200, expect.stringContaining('damaged')]);
});

test("a session's export says that a segment which is cut off is left out", async () => {
  const path = workspace();
  const segment = await record(audio(500), { format: 'playable', records: [ownRecord('name', 'desk')] });
  path('1.asf', segment);
  const { child, port } = await startServing(path());
  const exported = () => client(port)('GET', '/api/exports/desk?format=wav');
  expect((await exported()).headers['asfrec-warnings']).toBeUndefined();
  path('2.asf', segment.subarray(0, segment.length >> 1));
  const { status, headers } = await exported();
  expect([status, headers['asfrec-warnings']]).toEqual([200, expect.stringContaining('cannot be opened')]);
  await child.says(/2\.asf.*left out of its session's timeline/);
});
