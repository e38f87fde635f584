import { relative, sep } from 'node:path';
import type { AsfKind } from '../../src/asf/kind.js';
import { aboutFile, isError } from '../../src/errors.js';
import { type Disk, exists, REAL_DISK, withFile } from '../../src/io/file.js';
import type { Catalog } from '../../src/recording/catalog.js';
import { DraftFile } from '../../src/recording/draft-file.js';
import { Recording } from '../../src/recording/recording.js';
import { ownRecord } from '../../src/recording/records.js';
import { type Finished, finishPart, setAside } from '../disk/finish.js';
import { numbered } from '../disk/numbered.js';
import { PART_SUFFIX } from '../disk/part-file.js';

export type SegmentOutcome = { finished: Finished } | { setAside: string; cause: string } | { alreadyAt: string };

/** The header of a `.part` file as it was last rewritten, or undefined if that cannot be read. */
export function headerOf(part: string): Promise<Catalog | undefined> {
  return withFile(part, async (file) => (await DraftFile.open(file, true)).catalog).catch(() => undefined);
}

/**
 * Finalizes a `.part` under the first name that is free. If a daemon recorded it, that name goes into the file, and by
 * this alone retention knows its own: a copy, or a file that has been moved, is the user's.
 */
export async function finishSegment(
  part: string,
  directory: string,
  format: AsfKind,
  disk: Disk = REAL_DISK,
): Promise<SegmentOutcome> {
  const header = await headerOf(part);
  const run = header?.own('run');
  let output = part.slice(0, -PART_SUFFIX.length);
  for (let number = 2; await exists(output); number++) {
    // A kill may have come between the rename and the removal of the `.part`.
    const other = await withFile(output, async (file) => (await Recording.open(file)).catalog).catch(() => undefined);
    if (run !== undefined && other?.own('run') === run) {
      await aboutFile(part, () => disk.unlink(part));
      return { alreadyAt: output };
    }
    output = numbered(part.slice(0, -PART_SUFFIX.length), number);
  }
  const stamp = (catalog: Catalog): void => {
    if (catalog.own('run') !== undefined)
      catalog.apply({ descriptions: [[ownRecord('path', relative(directory, output).replaceAll(sep, '/'))]] });
  };
  try {
    return { finished: await finishPart(part, output, { format, disk, stamp }) };
  } catch (error) {
    if (!(['DAMAGED', 'UNSUPPORTED', 'LIMIT', 'PROTECTED'] as const).some((code) => isError(error, code))) throw error;
    return { setAside: await setAside(part, { disk }), cause: (error as Error).message };
  }
}
