import { describe, expect, test } from 'vitest';
import { findClashes } from '../../../recorder/config/clashes.js';
import { loadConfig } from '../../../recorder/config/load.js';
import { LIMITS } from '../../../src/limits.js';
import { asfrec, workspace } from '../../support/cli.js';
import { startDaemon } from '../../support/daemon.js';

const loadText = (text) => loadConfig(workspace()('c.json', text));
const load = (config) => loadText(JSON.stringify({ directory: 'out', ...config }));
const refusal = (pattern) => ({ code: 'BAD_CONFIG', message: expect.stringMatching(pattern) });

describe('units', () => {
  test.each([
    [{ retention: { maxAge: 30 } }, /c\.json:1: retention\.maxAge: 30 has no unit, so it is read as 30 seconds/],
    [{ retention: { maxAge: ' 30 ' } }, /read as 30 seconds/],
    [{ retention: { maxAge: '24:00' } }, /read as minutes and seconds/],
    [{ retention: { maxSize: 500 } }, /maxSize: .* read as 500 bytes/],
    [{ retention: { minFree: '5000' } }, /minFree: .* read as 5,000 bytes/],
    [{ defaults: { segmentSize: 100_000 } }, /defaults\.segmentSize: /],
    [{ sap: { timeout: 60 } }, /sap\.timeout: /],
    [{ sessions: [{ name: 'a', source: 'rtp://127.0.0.1:5004', segment: 15 }] }, /sessions\[0\]\.segment: /],
  ])('%j is valid, with a warning', async (config, warning) => {
    expect((await load(config)).warnings).toEqual([expect.stringMatching(warning)]);
  });

  test('units, zero and plain counts bring no warning', async () => {
    const config = { workers: 2, retention: { maxAge: '1:00:00', maxSize: '500B' }, defaults: { buffer: 0 } };
    expect((await load(config)).warnings).toEqual([]);
  });

  test.each([10, 11])('of %i warnings ten are shown, with those of retention first', async (count) => {
    const sessions = Array.from({ length: count - 1 }, (_, i) => ({
      name: `s${i}`,
      source: 'rtp://239.1.1.1:5004',
      idle: 5,
    }));
    const { warnings } = await load({ sessions, retention: { maxAge: 30 } });
    expect(warnings[0]).toContain('maxAge');
    expect(warnings.slice(10)).toEqual(count === 10 ? [] : [expect.stringContaining('1 more value')]);
  });

  test.each(['6M', '6 M', '1.5M', '1M15D'])('%s is refused', (maxAge) =>
    expect(load({ retention: { maxAge } })).rejects.toMatchObject(refusal(/ambiguous: .*minutes or months/)),
  );

  test.each(['6m', '6MIN', '6 Minutes', '0H6M', '5M60S', '360000MS'])('%s is six minutes', async (maxAge) => {
    expect((await load({ retention: { maxAge } })).retention.maxAge).toBe(360_000);
  });

  test.skipIf(process.platform === 'win32')('check, start-up and reload all warn', async () => {
    const { child, write } = await startDaemon({ retention: { maxAge: 30 } });
    expect(child.stderr).toContain('read as 30 seconds');
    const file = write({ retention: { maxSize: 500 } });
    expect(await asfrec('check', file).exit).toMatchObject({ code: 0, stderr: expect.stringContaining('500 bytes') });
    child.process.kill('SIGHUP');
    await child.says(/read as 500 bytes/);
  });
});

describe('limits', () => {
  test('a string may be as long as the limit, and a longer one is not quoted', async () => {
    await load({ token: 'a'.repeat(LIMITS.configCharacters) });
    for (const token of ['a'.repeat(LIMITS.configCharacters + 1), '\\'.repeat(7e6), '\u00a0'.repeat(1e6)])
      await expect(load({ token })).rejects.toMatchObject(
        refusal(/:1: token: it is longer than the limit of 131,072 characters$/),
      );
  });

  test.each(
    [
      'source',
      'name',
      'segment',
      'segmentSize',
      'cron',
      'start',
      'timeZone',
      'fileName',
      'passwordFile',
      'k'.repeat(1e6),
    ].map((key, i) => [i, key]),
  )('a long wrong value gives a short message: %i', async (_, key) => {
    const session = { name: 'a', source: 'rtsp://127.0.0.1/a', [key]: '1'.repeat(LIMITS.configCharacters) };
    await expect(load({ sessions: [session] })).rejects.toMatchObject(refusal(/^.{1,1000}$/s));
  });

  test('a cron pattern may have 1,000 characters', async () => {
    const cron = (length) => ({ defaults: { cron: `0${' '.repeat(length - 8)}9 * * *` } });
    await load(cron(1000));
    await expect(load(cron(1001))).rejects.toMatchObject(refusal(/expected a cron pattern/));
  });

  test('a list may have 20,000 items', async () => {
    await load({ hosts: Array(20_000).fill('a') });
    await expect(load({ hosts: Array(20_001).fill('a') })).rejects.toMatchObject(refusal(/hosts: .*limit of 20000/));
  });

  test('a file may have a million values', async () => {
    const withValues = (count) => loadText(`[${'1,'.repeat(count - 1)}]`);
    await expect(withValues(LIMITS.configValues)).rejects.toMatchObject(refusal(/limit of 20000/));
    await expect(withValues(LIMITS.configValues + 1)).rejects.toMatchObject(refusal(/1,000,000 values/));
  });

  test('odd spaces stay in strings, whatever quotes the comments hold', async () => {
    const { token } = await loadText(
      '{ // "\n\u00a0"directory": "a\\\\", /* " // */\u00a0"token": "\\"//\u00a0"\u200b}',
    );
    expect(token).toBe('"//\u00a0');
  });
});

describe('code pages', () => {
  const withBytes = (hex) =>
    loadText(Buffer.concat([Buffer.from('{\r\n"directory": "'), Buffer.from(hex, 'hex'), Buffer.from('"}')]));

  test.each([
    ['CP1251', 'c7e0eb'],
    ['GBK', 'c2bccff1'],
    ['CP932 that hides an escape', '955c6e'],
  ])('%s brings a warning with its line', async (_, hex) => {
    expect((await withBytes(hex)).warnings).toEqual([expect.stringMatching(/c\.json:2: this is not UTF-8/)]);
  });

  test.each(['955c', '955c8ea6'])('a second byte that breaks the JSON is named as the cause: %s', (hex) =>
    expect(withBytes(hex)).rejects.toMatchObject(refusal(/CP932.*backslash.*save the file as UTF-8/)),
  );

  test('UTF-8 brings none', async () => expect((await withBytes('e8a1a8')).warnings).toEqual([]));
});

describe('clashes', () => {
  const spec = (address, more) => ({
    name: address,
    when: 'always',
    source: { endpoint: { address, port: 5004 } },
    ...more,
  });

  test.each([
    ['239.1.1.1', '239.1.1.1', 0],
    ['239.1.1.1', '127.0.0.1', 0],
    ['127.0.0.1', '127.0.0.2', 0],
    ['0.0.0.0', '::', 0],
    ['127.0.0.1', '127.0.0.1', 1],
    ['239.1.1.1', '0.0.0.0', 1],
    ['::', 'ff15::1', 1],
    ['0.0.0.0', '0.0.0.0', 1],
  ])('%s and %s have %i', (a, b, count) => expect(findClashes([spec(a), spec(b)])).toHaveLength(count));

  test('a certain clash is not hidden by a possible one', () => {
    const clashes = findClashes([spec('127.0.0.1', { start: '09:00' }), spec('127.0.0.1'), spec('127.0.0.1')]);
    expect(clashes.map(({ isCertain }) => isCertain)).toEqual([false, true]);
  });

  test('20,000 groups share a port', () => {
    expect(findClashes(Array.from({ length: 20_000 }, (_, i) => spec(`239.1.${i >> 8}.${i & 255}`)))).toEqual([]);
  });
});

describe('what is unlikely to be meant', () => {
  const withSession = (more) => ({ sessions: [{ name: 'a', source: 'rtp://127.0.0.1:5004', ...more }] });

  test.each([
    [withSession({ stop: '2020-01-01T00:00' }), [/sessions\[0\]: the schedule of "a" is over/]],
    [withSession({ start: '2020-01-01T00:00', duration: '1h' }), [/is over/]],
    [withSession({ start: '2020-01-01T00:00' }), []],
    [withSession({ start: '09:00', stop: '10:00' }), []],
    [withSession({ onSegment: ['cp', '{file}'] }), [/sessions\[0\]\.onSegment\[1\]: \{file\} is passed on as it is/]],
    [{ defaults: { onSegment: ['cp', '{path}', '{name}/{Path}'] } }, [/defaults\.onSegment\[2\]: \{Path\}/]],
    [{ sap: { onSegment: ['sh', '-c', `echo $\{HOME} {} {1} {name}`] } }, []],
  ])('%j warns of %s', async (config, warnings) => {
    expect((await load(config)).warnings).toEqual(warnings.map((warning) => expect.stringMatching(warning)));
  });

  test('a cron pattern that never matches is refused for that', () =>
    expect(load({ defaults: { cron: '0 0 30 2 *', duration: '1h' } })).rejects.toMatchObject(
      refusal(/"0 0 30 2 \*" never matches/),
    ));
});
