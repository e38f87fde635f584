/** The product as a user gets it, outside the checkout. npm fetches the dependencies, or has them in its cache. */
import { cpSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { freePorts, ROOT, send, start, workspace } from '../support/cli.js';
import { startServing } from '../support/daemon.js';
import { audio } from '../support/packets.js';
import { openPage } from './support/browser.js';

const inside =
  (cwd) =>
  (command, ...args) =>
    start(command, args, { cwd });

/** A repository of the files as they are now, so that uncommitted work is tested too. */
async function repository() {
  const copy = workspace()();
  const names = (
    await inside(ROOT)('git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard').output()
  ).split('\0');
  for (const name of names.filter((each) => each && existsSync(join(ROOT, each))))
    cpSync(join(ROOT, name), join(copy, name));
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.org', '-c', 'commit.gpgsign=false'];
  for (const args of [
    ['init', '-q'],
    ['add', '.'],
    [...identity, 'commit', '-qm', 'All'],
  ])
    await inside(copy)('git', ...args).output();
  return copy;
}

const PACKAGES = {
  async 'a tarball'() {
    const copy = await repository();
    await inside(copy)('npm', 'ci', '--prefer-offline', '--no-audit', '--ignore-scripts').output();
    await inside(copy)('npm', 'pack').output();
    return join(
      copy,
      readdirSync(copy).find((name) => name.endsWith('.tgz')),
    );
  },
  'a git URL': async () => `git+${pathToFileURL(await repository())}`,
};

const PROGRAM = `import { AsfrecError, openRecording, type RecordingReport } from 'asfrec';
const report: RecordingReport = await (await openRecording('call.asf')).inspect();
// @ts-expect-error: with no types this would pass.
const wrong: string = report.durationMs;
console.log(report.sources[0].packets, typeof wrong, AsfrecError.name);
`;

test.each(Object.keys(PACKAGES))(
  'from %s it records, exports, serves its page and imports with types',
  async (kind) => {
    const [path, port] = [workspace(), await freePorts(2)];
    const run = inside(path());
    path('package.json', '{ "type": "module", "private": true }');
    await run('npm', 'install', '--prefer-offline', '--no-audit', await PACKAGES[kind]()).output();
    const installed = (...args) => run(path('node_modules/.bin/asfrec'), ...args);

    const recorder = installed('record', `rtp://127.0.0.1:${port}`, '-o', 'call.asf');
    await recorder.says(/listening/);
    await send(audio(25), port);
    await recorder.stop();
    expect(await installed('export', 'call.asf', '-o', 'call.wav').output()).toContain('PCMU');

    const { page, faults } = await openPage((await startServing('.', installed)).port);
    await page.goto('/');
    await page.getByRole('link', { name: 'call.asf' }).click();
    await page.locator('canvas').first().waitFor();
    expect(await page.locator('header').evaluate((header) => getComputedStyle(header).display)).toBe('flex');
    expect(faults).toEqual([]);

    path('use.ts', PROGRAM);
    await run(
      join(ROOT, 'node_modules/.bin/tsc'),
      '--strict',
      '--module',
      'nodenext',
      '--target',
      'es2022',
      'use.ts',
    ).output();
    expect(await run(process.execPath, 'use.js').output()).toBe('25 number AsfrecError\n');
  },
  300_000,
);
