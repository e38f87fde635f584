import { statfs } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { AsfrecError } from '../../src/errors.js';

/** What the system has run out of. Either may pass, so the work is worth another attempt. */
export type Shortage = 'space' | 'descriptors';

const SHORTAGES = new Map<unknown, Shortage>([
  ['ENOSPC', 'space'],
  ['EDQUOT', 'space'],
  ['EMFILE', 'descriptors'],
  ['ENFILE', 'descriptors'],
]);

/** The shortage that caused an error, if one did. */
export function shortageOf(error: unknown): Shortage | undefined {
  if (!(error instanceof Error)) return undefined;
  return SHORTAGES.get((error as NodeJS.ErrnoException).code) ?? shortageOf(error.cause);
}

/** Work that fails removes its temporary files, so a disk that ran out of inodes may have a few again. */
const FEW_INODES = 4;
const DISK_FULL = 'the disk is full';

/** The system reports a lack of inodes as it does a lack of bytes. This corrects a message about `path` that does so. */
export async function nameTrueCause(message: string, path: string): Promise<string> {
  if (!message.includes(DISK_FULL)) return message;
  const disk = await statfs(path).catch(() => undefined);
  if (!disk) return dirname(path) === path ? message : nameTrueCause(message, dirname(path));
  const lacksInodes = disk.files > 0 && disk.ffree <= (disk.bavail > 0 ? FEW_INODES : 0);
  return lacksInodes ? message.replace(DISK_FULL, 'the disk has run out of inodes (see df -i)') : message;
}

/** `nameTrueCause` for an error. */
export async function withTrueCause(error: Error, path: string): Promise<Error> {
  const message = await nameTrueCause(error.message, path);
  return message === error.message ? error : new AsfrecError('FILE', message, { cause: error });
}

const ATTEMPTS = 50;
const RETRY_MS = 100;

/** Runs `work`, and for a few seconds runs it again if it fails for lack of file descriptors. */
export async function withDescriptors<T>(work: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (attempt === ATTEMPTS || shortageOf(error) !== 'descriptors') throw error;
      await setTimeout(RETRY_MS);
    }
  }
}
