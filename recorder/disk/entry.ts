/** What is kept in memory of a finished recording. It is small, since retention holds one for every file. */
import type { Stats } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../src/errors.js';
import { withFile } from '../../src/io/file.js';
import { Recording } from '../../src/reader/recording.js';
import { isPlainPath, leadsTo, pathUnder } from './paths.js';
import type { Place } from './walk.js';

export interface LibraryEntry {
  file: string;
  /** Under the directory, with forward slashes. */
  path: string;
  /** With no links in it. */
  real: string;
  /** The disk that it is on. */
  device: number;
  bytes: number;
  modifiedMs: number;
  endMs: number;
  /** The daemon's session that it is from. */
  session: string | undefined;
  /** A daemon finalized the file at this same path, so retention may delete it. */
  isOwn: boolean;
  /** Undefined if the file cannot be read as a recording; `error` then says why. */
  recording: { startMs: number; durationMs: number } | undefined;
  error: string | undefined;
}

/** Reads a file's header. The recording that it returns is closed, and is of use only for its header. */
export async function readEntry(
  directory: string,
  { path: found, real }: Place,
  status: Stats,
  { blocking = false } = {},
): Promise<{ entry: LibraryEntry; header?: Recording }> {
  const plain: LibraryEntry = {
    file: found,
    path: pathUnder(directory, found),
    real,
    device: status.dev,
    bytes: status.size,
    modifiedMs: status.mtimeMs,
    endMs: status.mtimeMs,
    session: undefined,
    isOwn: false,
    recording: undefined,
    error: undefined,
  };
  try {
    const header = await withFile(found, (file) => Recording.open(Object.assign(file, { blocking })));
    const { metadata, durationMs } = header;
    // Several paths may lead to one folder. A daemon's file is known by the one that it was finalized at.
    const stored = metadata.own('path') ?? '';
    const isOwn = stored === plain.path || (isPlainPath(stored) && (await leadsTo(join(directory, stored), real)));
    const startMs = metadata.startUs / 1000;
    const entry = {
      ...plain,
      ...(isOwn && { file: join(directory, stored), path: stored }),
      endMs: startMs + durationMs,
      session: metadata.own('name'),
      isOwn,
      recording: { startMs, durationMs },
    };
    return { entry, header };
  } catch (error) {
    return { entry: { ...plain, error: messageOf(error).replace(`${found}: `, '') } };
  }
}
