import { existsSync, mkdirSync, readdirSync, utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { removeLeftoverExports } from '../../recorder/http/export-folder.js';
import { directory } from '../segments/rig.js';
import { asfrec, freePorts, MAIN, send, start, until, workspace } from '../support/cli.js';
import { client, startDaemon, startServing } from '../support/daemon.js';
import { audio } from '../support/packets.js';

const IMPOSSIBLE = { maxAge: '1s', minFree: '9000TB' };

test('check says what retention would delete and which programs can be run, and deletes nothing', async () => {
  const place = directory();
  const files = [await place.finished('a/1.asf'), await place.finished('a/2.asf', { hasCommand: true })];
  const config = {
    directory: 'out',
    retention: { maxAge: '1h' },
    defaults: { onSegment: [process.execPath] },
    sap: { onSegment: ['./upload'] },
  };
  const { code, stdout, stderr } = await asfrec('check', place.path('c.json', JSON.stringify(config))).exit;
  expect([code, ...files.map(existsSync)]).toEqual([0, true, true]);
  expect(stderr).toMatch(/warning: onSegment cannot be run: .*upload does not exist/);
  expect(`${stdout}`).toMatch(
    /can be run\nretention would delete 1 file \(.* kB\) now, of 2 files .*\n {2}1 file .* for maxAge\nonSegment has yet/,
  );
});

test('check, start-up and reload refuse a minFree above the size of the disk, and nothing is deleted', async () => {
  const place = directory();
  const file = await place.finished('a/1.asf');
  for (const [command, name] of [
    ['check', 'out'],
    ['check', 'new/out'],
    ['run', 'out'],
  ]) {
    const config = place.path('c.json', JSON.stringify({ directory: name, retention: IMPOSSIBLE }));
    expect(await asfrec(command, config).exit).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('never be free'),
    });
  }
  const { child, write, call } = await startDaemon({}, place.path);
  write({ retention: IMPOSSIBLE, token: 'a-long-enough-token' });
  child.process.kill('SIGHUP');
  await child.says(/not reloaded.*never be free/);
  expect((await call('GET', '/metrics')).bytes.toString()).toContain('\nasfrec_deleted_files_total 0');
  expect([(await child.stop('SIGTERM')).code, existsSync(file)]).toEqual([0, true]);
});

test("a session's own command survives a kill, and gets the session's last file at a stop", async () => {
  const [place, port] = [directory(), await freePorts(2)];
  const config = (script) => ({
    sessions: [{ name: 'a', source: `rtp://127.0.0.1:${port}`, onSegment: [process.execPath, '-e', script] }],
  });
  place.writePart('a/1.asf');
  const first = await startDaemon(config('process.exit(3)'), place.path);
  await first.child.says(/onSegment failed.*exited with 3/);
  expect((await first.call('GET', '/metrics')).bytes.toString()).toMatch(
    /\nasfrec_commands_waiting 1\n[\s\S]*\nasfrec_command_failures_total [1-9]/,
  );
  await first.child.stop('SIGKILL');
  mkdirSync(place.path('sent'));
  const move = 'fs.renameSync(process.argv[1], "sent/" + path.basename(process.argv[1]))';
  const { child, status } = await startDaemon(config(move), place.path);
  await send(audio(5), port);
  await until(async () => (await status('a')).packets === 5);
  expect([(await child.stop('SIGTERM')).code, readdirSync(place.path('sent')).length, place.markers()]).toEqual([
    0,
    2,
    [],
  ]);
});

test('run exits 1 and names the .part files that it leaves', async () => {
  const place = directory();
  const part = place.writePart('a/1.asf');
  // A file in the place of the state folder keeps the recording from being marked, and so from being finalized.
  place.path('out/.asfrec', '');
  const { child } = await startDaemon({ defaults: { onSegment: [process.execPath] } }, place.path);
  expect(await child.stop('SIGTERM')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`"files":${JSON.stringify([part])},"msg":"left unfinished: 1 .part file"`),
  });
});

test("a killed server's exports are removed at the next start, and a live one's are not", async () => {
  const [place, temporary] = [directory(), workspace()];
  await place.finished('a/1.asf');
  const run = (...args) => start(process.execPath, [MAIN, ...args], { env: { ...process.env, TMPDIR: temporary() } });
  const exporting = async () => {
    const { child, port } = await startServing(place.out, run);
    expect((await client(port)('GET', '/api/exports/a/1.asf?format=wav')).status).toBe(200);
    return child;
  };
  await exporting();
  const live = readdirSync(temporary());
  await (await exporting()).stop('SIGKILL');
  expect(readdirSync(temporary())).toHaveLength(2);
  await startDaemon({}, place.path, run);
  expect(readdirSync(temporary())).toEqual(live);
});

test('an export folder whose owner cannot be seen goes when it has not been touched for a day', async () => {
  const path = workspace();
  const hours = {
    'asfrec-exports-00000000-1-abcdef': 23,
    'asfrec-exports-00000000-2-abcdef': 25,
    'asfrec-exports-abcdef': 25,
    other: 25,
  };
  for (const [name, age] of Object.entries(hours)) {
    mkdirSync(path(name));
    utimesSync(path(name), 0, Date.now() / 1000 - age * 3600);
  }
  await removeLeftoverExports(path());
  expect(readdirSync(path()).sort()).toEqual(['asfrec-exports-00000000-1-abcdef', 'other']);
});
