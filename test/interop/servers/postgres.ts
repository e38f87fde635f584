/** Debian's PostgreSQL, in a directory of its own. */
import { execFileSync } from 'node:child_process';
import { appendFileSync, chmodSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const VERSIONS = '/usr/lib/postgresql';

/** `prefix` is a command that the server runs under, such as `ip netns exec NAME`. The caller must call `remove`. */
export function startPostgres({ address = '127.0.0.1', port, prefix = [] }) {
  const bin = join(VERSIONS, readdirSync(VERSIONS).sort((a, b) => b - a)[0], 'bin');
  const directory = mkdtempSync(join(tmpdir(), 'asfrec-postgres-'));
  chmodSync(directory, 0o777);
  const data = join(directory, 'data');
  const run = (program, ...args) => {
    const [command, ...rest] = [...prefix, 'setpriv', '--reuid=nobody', '--regid=nogroup', '--clear-groups'];
    return execFileSync(command, [...rest, join(bin, program), ...args], { cwd: directory, stdio: 'pipe' });
  };
  run('initdb', '-D', data, '-U', 'asfrec', '-A', 'trust', '-E', 'UTF8', '--no-sync');
  appendFileSync(join(data, 'pg_hba.conf'), 'host all all samenet trust\n');
  const options = `-h ${address} -p ${port} -k ${directory} -c fsync=off`;
  let isRunning = false;
  const server = {
    url: `postgres://asfrec@${address}:${port}/postgres`,
    start() {
      run('pg_ctl', 'start', '-w', '-D', data, '-l', join(directory, 'log'), '-o', options);
      isRunning = true;
    },
    stop() {
      if (isRunning) run('pg_ctl', 'stop', '-D', data, '-m', 'immediate');
      isRunning = false;
    },
    remove() {
      server.stop();
      rmSync(directory, { recursive: true, force: true });
    },
  };
  server.start();
  return server;
}
