import { rmdir, statfs, unlink } from 'node:fs/promises';
import { dirname } from 'node:path';
import { sum } from '../../src/collections.js';
import { messageOf } from '../../src/errors.js';
import type { RetentionRules } from '../config/schema.js';
import type { Library, LibraryEntry } from '../disk/library.js';
import type { Logger } from '../logger.js';

async function freeBytes(directory: string): Promise<number> {
  const { bavail, bsize } = await statfs(directory);
  return bavail * bsize;
}

type Candidate = Pick<LibraryEntry, 'bytes' | 'endMs' | 'isOwn'>;

/** The recordings to delete, oldest first, and the rule that each falls under. */
export function expired<T extends Candidate>(
  all: readonly T[],
  rules: RetentionRules,
  nowMs: number,
  free: number,
  isBusy: (each: T) => boolean,
): [T, keyof RetentionRules][] {
  const { maxAge = Infinity, maxSize = Infinity, minFree = 0 } = rules;
  const own = all.filter(({ isOwn }) => isOwn).sort((a, b) => a.endMs - b.endMs);
  const total = sum(own, ({ bytes }) => bytes);
  let freed = 0;
  return own.flatMap((each) => {
    const rule =
      nowMs - each.endMs > maxAge
        ? 'maxAge'
        : total - freed > maxSize
          ? 'maxSize'
          : free + freed < minFree
            ? 'minFree'
            : undefined;
    if (!rule) return [];
    // A busy file will be deleted later. Its bytes count as freed, so that no newer file is deleted in its place.
    freed += each.bytes;
    return isBusy(each) ? [] : [[each, rule]];
  });
}

export async function applyRetention(
  library: Library,
  rules: RetentionRules,
  isBusy: (file: string) => boolean,
  log: Logger,
): Promise<void> {
  const all = await library.list();
  for (const [{ file, bytes }, rule] of expired(all, rules, Date.now(), await freeBytes(library.directory), (each) =>
    isBusy(each.file),
  )) {
    try {
      // The listing may be a moment old, and the file may have been replaced since.
      if (!(await library.refresh(file))?.isOwn) continue;
      await unlink(file);
      await library.refresh(file);
      log.info({ file, bytes, rule }, 'deleted');
      await removeEmpty(dirname(file), library.directory);
    } catch (error) {
      log.error({ file }, `cannot delete: ${messageOf(error)}`);
    }
  }
}

/** Removes empty directories up to `root`. A file name template with the date in it would leave one for every day. */
async function removeEmpty(directory: string, root: string): Promise<void> {
  for (let each = directory; each.length > root.length; each = dirname(each)) {
    if (
      !(await rmdir(each).then(
        () => true,
        () => false,
      ))
    )
      return;
  }
}
