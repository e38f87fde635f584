import { stat } from 'node:fs/promises';
import { AsfrecError } from '../../src/errors.js';
import { alreadyExists, exists } from '../../src/io/file.js';
import { PART_SUFFIX } from '../disk/part-file.js';

/**
 * Fails early if the output cannot be used. A `.part` file is never replaced, since it may be the only copy of a
 * recording.
 */
export async function requireFreeOutput(output: string, force: boolean): Promise<void> {
  if ((await stat(output).catch(() => undefined))?.isDirectory())
    throw new AsfrecError('FILE', `${output}: is a directory`);
  if (!force && (await exists(output))) throw alreadyExists(output);
  if (await exists(output + PART_SUFFIX)) {
    throw new AsfrecError(
      'EXISTS',
      `${output + PART_SUFFIX}: an unfinished recording is there; run "asfrec finalize" on it or remove it`,
    );
  }
}
