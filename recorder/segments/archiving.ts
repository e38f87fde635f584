/** What the pipeline needs in order to feed an archive. It loads none of the archive's code. */
import { isDeepStrictEqual } from 'node:util';
import type { ArchiveOptions } from '../archive/archive.js';
import type { ArchiveConfig } from '../config/archive.js';
import type { Library } from '../disk/library.js';
import { type CommandJournal, keyOfMarker, keyOfPath } from './command-journal.js';
import type { CommandQueue } from './command-queue.js';

/** A command may move or change its file, so it goes first. One that has failed holds the file back no longer. */
export async function filesToArchive(
  library: Library,
  journal: CommandJournal,
  commands: Pick<CommandQueue, 'hasFailed'>,
): ReturnType<ArchiveOptions['files']> {
  const all = (await library.list()).filter(({ isOwn }) => isOwn);
  // A file is marked before it gets its name, so markers that are read after the listing cover all of it.
  const keys = new Set((await journal.markers()).filter((marker) => !commands.hasFailed(marker)).map(keyOfMarker));
  return { all, mustWait: ({ path }) => keys.size > 0 && keys.has(keyOfPath(path)) };
}

export function differsBeyondRetention(a: ArchiveConfig | undefined, b: ArchiveConfig | undefined): boolean {
  const [first, second] = [a, b].map((config) => config && { ...config, retention: undefined });
  return !isDeepStrictEqual(first, second);
}
