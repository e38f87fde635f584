import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { systemCode } from '../../src/errors.js';

/**
 * Makes a folder and those above it, and returns false if it was there. Node's recursive `mkdir` reports a full or
 * read-only disk as a missing file.
 */
export async function makeFolder(path: string): Promise<boolean> {
  try {
    return (await mkdir(path, { recursive: true })) !== undefined;
  } catch (error) {
    if (systemCode(error) !== 'ENOENT' || dirname(path) === path) throw error;
    await makeFolder(dirname(path));
    // A link that leads nowhere exists, and the first error is right about it.
    await mkdir(path).catch((cause: unknown) => Promise.reject(systemCode(cause) === 'EEXIST' ? error : cause));
    return true;
  }
}
