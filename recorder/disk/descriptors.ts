import { setTimeout } from 'node:timers/promises';
import { systemCode } from '../../src/errors.js';

const ATTEMPTS = 100;
const PAUSE_MS = 50;

/**
 * Tries `open` again for five seconds while the process has too many open files. When many sessions are cut at once,
 * the files that have ended are about to be closed.
 */
export async function whenFilesAreFree<T>(open: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await open();
    } catch (error) {
      const code = systemCode(error) ?? systemCode((error as Error).cause);
      if (attempt === ATTEMPTS || (code !== 'EMFILE' && code !== 'ENFILE')) throw error;
    }
    await setTimeout(PAUSE_MS);
  }
}
