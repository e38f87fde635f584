import { lstat, readdir, readlink, realpath } from 'node:fs/promises';

/** The process that has a file open for writing, where the system can tell: on Linux, among those that we may look at. */
export async function writerOf(path: string): Promise<number | undefined> {
  const wanted = await realpath(path).catch(() => path);
  const list = (directory: string): Promise<string[]> => readdir(directory).catch(() => []);
  for (const pid of (await list('/proc')).filter((name) => /^\d+$/.test(name))) {
    for (const descriptor of await list(`/proc/${pid}/fd`)) {
      const link = `/proc/${pid}/fd/${descriptor}`;
      if ((await readlink(link).catch(() => '')) !== wanted) continue;
      // The link's own permission bits show how the file was opened.
      if (((await lstat(link).catch(() => undefined))?.mode ?? 0) & 0o200) return Number(pid);
    }
  }
  return undefined;
}
