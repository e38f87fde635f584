/** Locks a directory by listening on a local socket. The kernel releases the lock however the process ends. */
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { realpath, unlink } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { AsfrecError, aboutFile, systemCode } from '../../src/errors.js';

/** The approximate limit on the length of a Unix socket's path. */
const MAX_PATH_BYTES = 100;

/**
 * The paths of the lock's sockets. The first is outside the directory. On Linux and Windows it is acquired atomically,
 * so two daemons that start together cannot both get it. The second is inside the directory, so that other containers
 * see it too, if the file system supports sockets.
 */
async function socketsOf(directory: string): Promise<string[]> {
  const real = await realpath(directory);
  const name = `asfrec-${createHash('sha256').update(real).digest('hex').slice(0, 32)}`;
  if (process.platform === 'win32') return [`\\\\.\\pipe\\${name}`];
  const inside = join(real, '.asfrec.lock');
  return [
    process.platform === 'linux' ? `\0${name}` : join(tmpdir(), name),
    ...(Buffer.byteLength(inside) <= MAX_PATH_BYTES ? [inside] : []),
  ];
}

async function answers(path: string): Promise<boolean> {
  const socket = connect(path);
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

export async function isLocked(directory: string): Promise<boolean> {
  return (await Promise.all((await socketsOf(directory).catch(() => [])).map(answers))).includes(true);
}

/** Returns a function that releases the lock. */
export async function lockDirectory(directory: string): Promise<() => void> {
  const servers: Server[] = [];
  const release = (): void => {
    for (const server of servers) server.close();
  };
  for (const [index, path] of (await aboutFile(directory, () => socketsOf(directory))).entries()) {
    const isHeld = await answers(path);
    if (!isHeld && path.startsWith('/')) await unlink(path).catch(() => {});
    const server = createServer((socket) => socket.destroy());
    const error = isHeld
      ? undefined
      : await once(server.listen(path), 'listening').then(
          () => undefined,
          (failure: unknown) => failure,
        );
    servers.push(server);
    if (!isHeld && (error === undefined || (index > 0 && systemCode(error) !== 'EADDRINUSE'))) continue;
    release();
    if (!isHeld && systemCode(error) !== 'EADDRINUSE') throw error;
    throw new AsfrecError('BUSY', `${directory}: another daemon is recording to this directory`);
  }
  return release;
}
