/** Debian's PostgreSQL, in a directory of its own, for the tests and the benchmark. */
import { execFileSync } from 'node:child_process';
import { appendFileSync, chmodSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const VERSIONS = '/usr/lib/postgresql';

export interface PostgresOptions {
  address?: string;
  port: number;
  /** A command that the server runs under, such as `ip netns exec NAME`. */
  prefix?: string[];
  settings?: string[];
}

export interface Postgres {
  url: string;
  start(): void;
  stop(): void;
  remove(): void;
}

/** The caller must call `remove`. */
export function startPostgres({
  address = '127.0.0.1',
  port,
  prefix = [],
  settings = ['fsync=off'],
}: PostgresOptions): Postgres {
  const bin = join(VERSIONS, `${Math.max(...readdirSync(VERSIONS).map(Number))}`, 'bin');
  const directory = mkdtempSync(join(tmpdir(), 'asfrec-postgres-'));
  chmodSync(directory, 0o777);
  const data = join(directory, 'data');
  const run = (program: string, ...args: string[]): Buffer => {
    const [command = '', ...rest] = [...prefix, 'setpriv', '--reuid=nobody', '--regid=nogroup', '--clear-groups'];
    return execFileSync(command, [...rest, join(bin, program), ...args], { cwd: directory, stdio: 'pipe' });
  };
  run('initdb', '-D', data, '-U', 'asfrec', '-A', 'trust', '-E', 'UTF8', '--no-sync');
  appendFileSync(join(data, 'pg_hba.conf'), 'host all all samenet trust\n');
  const options = `-h ${address} -p ${port} -k ${directory} ${settings.map((each) => `-c ${each}`).join(' ')}`;
  let isRunning = false;
  const server: Postgres = {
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
