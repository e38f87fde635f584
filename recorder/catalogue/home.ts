/** Where a process keeps its catalogue. Each has a folder to itself, so `serve` never waits for a daemon's lock. */
import { access, constants, mkdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { AsfrecError, aboutFile, systemCode } from '../../src/errors.js';
import { exists } from '../../src/io/file.js';
import { STATE_FOLDER } from '../disk/walk.js';

const MAX_HOMES = 4;

/** Takes a lock that ends with the process, and returns what releases it. It throws if another has the lock. */
export type Lock = (folder: string) => Promise<() => void>;

export interface Home {
  file: string;
  /** The database that is used with an archive or in a cluster. */
  sharedFile: string;
  release(): void;
}

const folderOf = (directory: string, number: number): string => join(directory, STATE_FOLDER, `catalogue-${number}`);

export const hasCatalogue = (directory: string): Promise<boolean> => exists(folderOf(directory, 1));

/** Not recursive, so that a directory which has been moved away is not made again. */
function makeIfMissing(folder: string, mode?: number): Promise<void> {
  return mkdir(folder, mode).catch((error: unknown) => {
    if (systemCode(error) !== 'EEXIST') throw error;
  });
}

/** Takes the first folder that is free and can be written, or throws the reason why the last could not. */
export async function claimHome(directory: string, lock: Lock, isDaemon: boolean): Promise<Home> {
  const state = join(directory, STATE_FOLDER);
  await aboutFile(state, async () => {
    const { uid } = await stat(directory);
    // The owner's daemon could not write to a state folder that we had made.
    if (!isDaemon && uid !== (process.getuid?.() ?? uid) && !(await exists(state)))
      throw new AsfrecError('FILE', `${directory}: belongs to another user`);
    await makeIfMissing(state);
  });
  for (let number = 1; ; number++) {
    const folder = folderOf(directory, number);
    try {
      return await aboutFile(folder, async () => {
        // It holds who called whom.
        await makeIfMissing(folder, 0o700);
        await access(folder, constants.W_OK);
        return {
          file: join(folder, 'catalogue.db'),
          sharedFile: join(folder, 'shared.db'),
          release: await lock(folder),
        };
      });
    } catch (error) {
      if (number === MAX_HOMES) throw error;
    }
  }
}
