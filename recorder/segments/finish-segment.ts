import { relative, sep } from 'node:path';
import { DRAFT_HEADER } from '../../src/asf/draft/header.js';
import type { AsfKind } from '../../src/asf/kind.js';
import { extentAt, OBJECT_HEAD_BYTES } from '../../src/asf/objects.js';
import type { RecordingMetadata } from '../../src/asf-mapping/metadata.js';
import { ownRecord } from '../../src/asf-mapping/records.js';
import { aboutFile, isError } from '../../src/errors.js';
import { type Disk, exists, REAL_DISK, withFile } from '../../src/io/file.js';
import type { ByteSource } from '../../src/io/store.js';
import { DraftFile } from '../../src/reader/draft-file.js';
import { Recording } from '../../src/reader/recording.js';
import { type Finished, finishPart, setAside } from '../disk/finish.js';
import { numbered } from '../disk/numbered.js';
import { PART_SUFFIX } from '../disk/part-file.js';

export type SegmentOutcome =
  { finished: Finished } | { setAside: string; cause: string } | { alreadyAt: string } | { wasEmpty: true };

/**
 * The largest file that can count as empty. If a larger one seems to be all header, its size field is damaged and it
 * may hold packets.
 */
const MAX_EMPTY_BYTES = 40 * 1024;

/** The header of a `.part` file as it was last rewritten, or undefined if that cannot be read. */
export function headerOf(part: string): Promise<RecordingMetadata | undefined> {
  return withFile(part, async (file) => (await DraftFile.open(file, true)).metadata).catch(() => undefined);
}

/** A kill may come between a file's creation and its first data. */
async function holdsNoData(file: ByteSource): Promise<boolean> {
  if (file.size < OBJECT_HEAD_BYTES) return file.size === 0;
  const { id, size } = await extentAt(file, 0, 'the header');
  return id === DRAFT_HEADER.id && file.size <= size + OBJECT_HEAD_BYTES && file.size <= MAX_EMPTY_BYTES;
}

/**
 * Finalizes a `.part` under the first name that is free. If a daemon recorded it, that path is stored in the file.
 * Retention deletes only files that are still at their stored path, so it leaves copied and moved files alone.
 */
export async function finishSegment(
  part: string,
  directory: string,
  format: AsfKind,
  disk: Disk = REAL_DISK,
): Promise<SegmentOutcome> {
  if (await withFile(part, holdsNoData)) {
    await aboutFile(part, () => disk.unlink(part));
    return { wasEmpty: true };
  }
  const header = await headerOf(part);
  const run = header?.own('run');
  let output = part.slice(0, -PART_SUFFIX.length);
  for (let number = 2; await exists(output); number++) {
    // A kill may have come between the rename and the removal of the `.part`.
    const other = await withFile(output, async (file) => (await Recording.open(file)).metadata).catch(() => undefined);
    if (run !== undefined && other?.own('run') === run) {
      await aboutFile(part, () => disk.unlink(part));
      return { alreadyAt: output };
    }
    output = numbered(part.slice(0, -PART_SUFFIX.length), number);
  }
  const stamp = (metadata: RecordingMetadata): void => {
    if (metadata.own('run') !== undefined)
      metadata.apply({ descriptions: [[ownRecord('path', relative(directory, output).replaceAll(sep, '/'))]] });
  };
  try {
    return { finished: await finishPart(part, output, { format, disk, stamp }) };
  } catch (error) {
    if (!(['DAMAGED', 'UNSUPPORTED', 'LIMIT', 'PROTECTED'] as const).some((code) => isError(error, code))) throw error;
    return { setAside: await setAside(part, { disk }), cause: (error as Error).message };
  }
}
