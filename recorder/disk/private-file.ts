import { open, rename } from 'node:fs/promises';
import { dirname } from 'node:path';
import { syncDirectory } from '../../src/io/file.js';
import { makeFolder } from './make-folder.js';

/** Whole or not at all, and for the owner alone, since a camera's URL or an SDP may hold a secret. */
export async function writePrivately(path: string, text: string): Promise<void> {
  await makeFolder(dirname(path));
  const file = await open(`${path}.new`, 'w', 0o600);
  try {
    await file.writeFile(text);
    await file.datasync();
  } finally {
    await file.close();
  }
  await rename(`${path}.new`, path);
  await syncDirectory(dirname(path));
}
