/** The daemon on a small file system, in a mount namespace of its own. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { freePorts, MAIN, send, start, until, untilStored, workspace } from '../support/cli.js';
import { filesIn, session, startDaemon, storedIn } from '../support/daemon.js';
import { audio, hexOf } from '../support/packets.js';

async function startOnTmpfs(config, inodes = 1000) {
  const path = workspace();
  mkdirSync(path('out'));
  const script = `mount -t tmpfs -o size=20m,nr_inodes=${inodes} first "$0" && echo mounted >&2 && exec sleep 600`;
  const holder = start('unshare', ['--map-root-user', '--mount', 'sh', '-c', script, path('out')]);
  await holder.says(/mounted/);
  const { pid } = holder.process;
  const inside = (...args) => start('nsenter', ['-t', pid, '--user', '--mount', '--preserve-credentials', ...args]);
  const daemon = await startDaemon(config, path, (...args) => inside(process.execPath, MAIN, ...args));
  return { ...daemon, inside, seen: `/proc/${pid}/root${daemon.out}` };
}

test.each(['mount -t tmpfs second', 'umount -l'])('the open file loses nothing to %s', async (command) => {
  const port = await freePorts(2);
  const { child, inside, out, seen } = await startOnTmpfs({ sessions: [session('a', port, { sync: '200ms' })] });
  const sending = send(audio(100), port);
  await until(() => filesIn(seen, '.part').length > 0);
  await untilStored(filesIn(seen, '.part')[0], 1);
  await inside(...command.split(' '), out).output();
  await Promise.all([sending, child.says(/"level":"error".*has been restored/)]);
  expect((await child.stop('SIGTERM')).code).toBe(0);
  expect(hexOf(await storedIn(seen))).toEqual(hexOf(audio(100)));
});

test('a disk with no inodes is not called full', async () => {
  const port = await freePorts(2);
  const { child, seen } = await startOnTmpfs({ sessions: [session('a', port)] }, 10);
  expect(() => {
    for (let i = 0; i < 10; i++) writeFileSync(`${seen}/${i}`, '');
  }).toThrow(/ENOSPC/);
  await send(audio(5), port);
  await child.says(/"level":"error".*has run out of inodes/);
});

test('retention keeps inodes free', async () => {
  const port = await freePorts(2);
  const sessions = [session('a', port, { segment: '1s' })];
  const { child, status } = await startOnTmpfs({ retention: { maxAge: '30d' }, sessions }, 14);
  await Promise.all([send(audio(300), port), child.says(/"rule":"reserve"/)]);
  expect((await status('a')).skipped).toEqual({});
});
