/** Segments and schedules, which follow the real clock. */
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { asfrec, freePorts, listen, send, until } from '../support/cli.js';
import { filesIn, session, startDaemon, storedIn } from '../support/daemon.js';
import { audio, hexOf } from '../support/packets.js';

test('segments are cut, handed to the command and replayed as one, while reloads come and go', async () => {
  const port = await freePorts(8);
  const onSegment = [
    process.execPath,
    '-e',
    'fs.appendFileSync("done.txt", process.argv.slice(1).join("|") + "\\n")',
    '{name}',
    '$HOME;{path}',
  ];
  const steady = session('steady', port, { segment: '1s', onSegment });
  const { child, path, write, call, out } = await startDaemon({ sessions: [steady, session('old', port + 2)] });
  const sending = send(audio(170), port);

  write({ sessions: [steady, session('new', port + 2)] });
  child.process.kill('SIGHUP');
  await child.says(/"started":1,"stopped":1,"msg":"reloaded"/);
  write({ sessions: [session('steady', port, { segmnet: '2s' })] });
  child.process.kill('SIGHUP');
  await child.says(/not reloaded.*did you mean/);
  expect((await call('GET', '/api/sessions')).json.sessions.map(({ name }) => name)).toEqual(['steady', 'new']);
  await sending;

  const { code, stderr } = await child.stop('SIGTERM');
  expect([code, JSON.parse(stderr.trim().split('\n').at(-1)).msg]).toEqual([0, 'stopped']);
  const files = filesIn(out);
  expect([files.length, filesIn(out, '.part')]).toEqual([4, []]);
  expect(files[0]).toMatch(/out\/steady\/\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d(-2)?\.asf$/);
  expect(readFileSync(path('done.txt'), 'utf8').trim().split('\n').sort()).toEqual(
    files.map((file) => `steady|$HOME;${file}`),
  );
  const received = await listen(port + 4, 2);
  await asfrec('replay', ...files, '--to', `127.0.0.1:${port + 4}`, '--speed', 10).output();
  await until(() => received.length >= 170);
  expect(hexOf(received)).toEqual(hexOf(audio(170)));
});

test('a session records between its start and its stop, or while packets flow', async () => {
  const port = await freePorts(4);
  const [start, stop] = [3000, 4500].map((ms) => new Date(Date.now() + ms).toISOString());
  const { status, out } = await startDaemon({
    sessions: [session('timed', port, { start, stop }), session('calls', port + 2, { when: 'packets', idle: '300ms' })],
  });
  const calls = send([...audio(5), ...audio(5, { startMs: 1000, seq: 5 })], port + 2);
  await until(async () => (await status('timed')).state !== 'scheduled');
  expect(Date.now()).toBeGreaterThan(Date.parse(start) - 1000);
  await Promise.all([calls, send(audio(120), port)]);
  await until(() => filesIn(out).length === 3);
  expect([(await status('timed')).state, filesIn(`${out}/calls`).length]).toEqual(['ended', 2]);
  expect((await storedIn(`${out}/timed`)).length).toBeLessThan(115);
});
