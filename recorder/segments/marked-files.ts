import { exists } from '../../src/io/file.js';
import type { ArchiveOptions } from '../archive/archive.js';
import type { Library } from '../disk/library.js';
import { PART_SUFFIX } from '../disk/part-file.js';
import { type CommandJournal, keyOfMarker, keyOfPath } from './command-journal.js';
import type { CommandQueue } from './command-queue.js';

/** A marker whose file has been missing this long is removed. Until then its disk may only be unmounted. */
export const MISSING_MS = 86_400_000;

/** Finds the files whose markers have no job: those of an earlier daemon, and those on a disk that has come back. */
export class MarkedFiles {
  readonly #library: Library;
  readonly #journal: CommandJournal;
  readonly #queue: Pick<CommandQueue, 'has' | 'add'>;
  #missingSinceMs = new Map<string, number>();

  constructor(library: Library, journal: CommandJournal, queue: Pick<CommandQueue, 'has' | 'add'>) {
    this.#library = library;
    this.#journal = journal;
    this.#queue = queue;
  }

  /** Queues their commands, oldest file first. */
  async requeue(nowMs: number): Promise<void> {
    const strays = (await this.#journal.markers()).filter((marker) => !this.#queue.has(marker));
    const listed = strays.length > 0 ? await this.#library.list() : [];
    const entries = new Map(listed.map((entry) => [keyOfPath(entry.path), entry]));
    const found = strays.map((marker) => ({ marker, entry: entries.get(keyOfMarker(marker)) }));
    const missing = new Map<string, number>();
    for (const { marker, entry } of found.sort((a, b) => (a.entry?.endMs ?? 0) - (b.entry?.endMs ?? 0))) {
      if (!entry) {
        const sinceMs = this.#missingSinceMs.get(marker) ?? nowMs;
        if (nowMs - sinceMs > MISSING_MS) await this.#journal.unmark(marker);
        else missing.set(marker, sinceMs);
        continue;
      }
      // While the `.part` is there, finalizing is not over, and will queue the command itself.
      if (await exists(entry.file + PART_SUFFIX)) continue;
      const session = entry.session ?? (await this.#journal.sessionOf(marker));
      // Without its session, a file that cannot be read just now might get the wrong command.
      if (session === undefined && !entry.recording) continue;
      if (await this.#journal.has(marker)) this.#queue.add({ marker, file: entry.file, session });
    }
    this.#missingSinceMs = missing;
  }
}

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
