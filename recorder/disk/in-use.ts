import { lstat, readdir, readlink, realpath } from 'node:fs/promises';
import { TEMPORARY_NAME } from '../../src/io/file.js';
import { PART_SUFFIX } from './part-file.js';
import { withDescriptors } from './shortage.js';

/**
 * Maps the real path of each unfinished file that is open for writing to the writer's process ID. This works only on Linux, and only for
 * processes that we have permission to inspect.
 */
export async function filesBeingWritten(): Promise<Map<string, number>> {
  const writers = new Map<string, number>();
  const list = (directory: string): Promise<string[]> => withDescriptors(() => readdir(directory)).catch(() => []);
  for (const pid of (await list('/proc')).filter((name) => /^\d+$/.test(name))) {
    for (const descriptor of await list(`/proc/${pid}/fd`)) {
      const link = `/proc/${pid}/fd/${descriptor}`;
      const path = await readlink(link).catch(() => '');
      if (!path.endsWith(PART_SUFFIX) && !TEMPORARY_NAME.test(path)) continue;
      // The link's own permission bits show how the file was opened.
      if (((await lstat(link).catch(() => undefined))?.mode ?? 0) & 0o200) writers.set(path, Number(pid));
    }
  }
  return writers;
}

export async function writerOf(path: string): Promise<number | undefined> {
  return (await filesBeingWritten()).get(await realpath(path).catch(() => path));
}
