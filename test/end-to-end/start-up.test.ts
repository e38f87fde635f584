/** What happens to the program while its modules load. */
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { MAIN, start, workspace } from '../support/cli.js';

const CONFIG = JSON.stringify({ directory: 'out' });

/** Runs a command that gets SIGHUP as its first ES module is loaded. */
function hungUpEarly(command) {
  const path = workspace();
  const hooks = path(
    'hooks.mjs',
    `export function load(url, context, next) {
    if (url.endsWith('/recorder/main.js')) process.kill(process.pid, 'SIGHUP');
    return next(url, context);
  }`,
  );
  const preload = path(
    'preload.cjs',
    `const { isMainThread } = require('node:worker_threads');
  if (isMainThread) require('node:module').register(${JSON.stringify(pathToFileURL(hooks))});`,
  );
  return start(process.execPath, ['--require', preload, MAIN, command, path('c.json', CONFIG)]);
}

test('an early SIGHUP does not end the daemon, and ends another command', async () => {
  const daemon = hungUpEarly('run');
  await daemon.says(/"msg":"started"/);
  expect((await daemon.stop('SIGTERM')).code).toBe(0);
  const check = hungUpEarly('check');
  await check.exit;
  expect(check.process.signalCode).toBe('SIGHUP');
});

test.each([32, 48, 64])('a limit of %i open files gives one line that names it', async (files) => {
  const config = workspace()('c.json', CONFIG);
  for (const command of ['check', 'run']) {
    const { exit } = start('prlimit', [`--nofile=${files}`, process.execPath, MAIN, command, config]);
    expect(await exit).toMatchObject({ code: 1, stderr: expect.stringMatching(/^error: too many open files.*\n$/) });
  }
});
