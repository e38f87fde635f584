import { stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { DRAFT_HEADER } from '../../src/asf/draft/header.js';
import type { AsfKind } from '../../src/asf/kind.js';
import { extentAt, OBJECT_HEAD_BYTES } from '../../src/asf/objects.js';
import { parityPercentOf } from '../../src/asf-mapping/integrity-records.js';
import type { RecordingMetadata } from '../../src/asf-mapping/metadata.js';
import { ownRecord } from '../../src/asf-mapping/records.js';
import { aboutFile, isError } from '../../src/errors.js';
import { type Disk, exists, REAL_DISK, syncDirectory, withFile } from '../../src/io/file.js';
import type { ByteSource } from '../../src/io/store.js';
import { DraftFile } from '../../src/reader/draft-file.js';
import { Recording } from '../../src/reader/recording.js';
import { type Finished, finishInPlace, finishPart, setAside } from '../disk/finish.js';
import { pathUnder } from '../disk/library.js';
import { numbered } from '../disk/numbered.js';
import { PART_SUFFIX } from '../disk/part-file.js';
import { shortageOf } from '../disk/shortage.js';
import { CommandJournal } from './command-journal.js';
import { CONCURRENT_FILES, copyBytes, spaceOf, withParity } from './space.js';

export type SegmentOutcome =
  | { finished: Finished; marker: string | undefined }
  | { alreadyAt: string; marker: string | undefined }
  | { setAside: string; cause: string }
  | { wasEmpty: true };

export interface SegmentOptions {
  /** Mark the file in the command journal before it gets its name. */
  hasCommand?: boolean;
  /** There is no room for a second copy. */
  inPlace?: boolean;
}

/**
 * The largest file that can count as empty. If a larger one seems to be all header, its size field is damaged and it
 * may hold packets.
 */
const MAX_EMPTY_BYTES = 40 * 1024;

/** A file that cannot be opened just now is not the same as one that makes no sense. */
function unlessShort(error: unknown): undefined {
  if (shortageOf(error)) throw error;
}

/** The header of a `.part` file as it was last rewritten, or undefined if that cannot be read. */
export function headerOf(part: string): Promise<RecordingMetadata | undefined> {
  return withFile(part, async (file) => (await DraftFile.open(file, true)).metadata).catch(unlessShort);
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
  { hasCommand = false, inPlace = false }: SegmentOptions = {},
): Promise<SegmentOutcome> {
  if (await withFile(part, holdsNoData)) {
    await aboutFile(part, () => disk.unlink(part));
    return { wasEmpty: true };
  }
  const header = await headerOf(part);
  const run = header?.own('run');
  const journal = new CommandJournal(directory, disk);
  const mark = async (file: string): Promise<string | undefined> =>
    hasCommand ? journal.mark({ path: pathUnder(directory, file), session: header?.own('name'), run }) : undefined;
  let output = part.slice(0, -PART_SUFFIX.length);
  for (let number = 2; await exists(output); number++) {
    // A kill may have come between the rename and the removal of the `.part`.
    const other = await withFile(output, async (file) => (await Recording.open(file)).metadata).catch(unlessShort);
    if (run !== undefined && other?.own('run') === run) {
      const marker = await mark(output);
      await syncDirectory(dirname(output), disk);
      await aboutFile(part, () => disk.unlink(part));
      return { alreadyAt: output, marker };
    }
    output = numbered(part.slice(0, -PART_SUFFIX.length), number);
  }
  const stamp = (metadata: RecordingMetadata): void => {
    if (metadata.own('run') !== undefined)
      metadata.apply({ descriptions: [[ownRecord('path', pathUnder(directory, output))]] });
  };
  const marker = await mark(output);
  try {
    const finish = inPlace ? finishInPlace : finishPart;
    const options = { format, disk: strictAboutDescriptors(disk), stamp, roomForMix: () => roomForMix(part, header) };
    return { finished: await finish(part, output, options), marker };
  } catch (error) {
    if (!(['DAMAGED', 'UNSUPPORTED', 'LIMIT', 'PROTECTED'] as const).some((code) => isError(error, code))) throw error;
    if (marker) await journal.unmark(marker);
    return { setAside: await setAside(part, { disk }), cause: (error as Error).message };
  }
}

/** The room that is reserved for a copy does not count a mix, which must not fill the disk under other recordings. */
async function roomForMix(part: string, header: RecordingMetadata | undefined): Promise<number> {
  const percent = header ? parityPercentOf(header) : 0;
  const [{ freeBytes }, { size }] = await Promise.all([spaceOf(dirname(part)), stat(part)]);
  return (freeBytes - copyBytes(withParity(size, percent))) / CONCURRENT_FILES / (1 + percent / 100);
}

/**
 * Finalizing falls back to a draft file when its scratch file cannot be opened. A lack of descriptors soon passes, so
 * this disk then refuses to name the output, and the next attempt makes the file that was asked for.
 */
function strictAboutDescriptors(disk: Disk): Disk {
  let shortage: unknown;
  return {
    open: (...args) =>
      disk.open(...args).catch((error: unknown) => {
        if (shortageOf(error) === 'descriptors') shortage = error;
        throw error;
      }),
    link: (from, to) => (shortage ? Promise.reject(shortage) : disk.link(from, to)),
    rename: (from, to) => (shortage ? Promise.reject(shortage) : disk.rename(from, to)),
    unlink: (path) => disk.unlink(path),
  };
}
