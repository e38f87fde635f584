/** A file that cannot be opened does not tell its session, so a session's timeline would leave it out unseen. */
import { posix } from 'node:path';
import type { Logger } from '../logger.js';
import type { FileRow } from './store.js';

/** No more than this many are looked at, or remembered as logged. */
export const MAX_UNREADABLE = 256;

export class UnreadableFiles {
  readonly #log: Logger;
  readonly #logged = new Set<string>();

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Whether any shares a folder with a session's segments. Each that does is logged once. */
  areBeside(unreadable: readonly FileRow[], segments: readonly Pick<FileRow, 'path'>[]): boolean {
    const folders = new Set(segments.map(({ path }) => posix.dirname(path)));
    const beside = unreadable.filter(({ path }) => folders.has(posix.dirname(path)));
    if (this.#logged.size > MAX_UNREADABLE) this.#logged.clear();
    for (const { path, error } of beside) {
      if (!this.#logged.has(path)) this.#log.warn({ file: path }, `it is left out of its session's timeline: ${error}`);
      this.#logged.add(path);
    }
    return beside.length > 0;
  }
}
