import { dirname } from 'node:path';
import { aboutFile } from '../../src/errors.js';
import { type ConvertOptions, finalizeFile } from '../../src/finalize/files.js';
import type { Finalized } from '../../src/finalize/finalize.js';
import { exists, type PublishOptions, REAL_DISK, syncDirectory } from '../../src/io/file.js';

export type FinishOptions = ConvertOptions;

export interface Finished extends Finalized {
  path: string;
  /** Where the input went, if it held something that could not be read. */
  setAside?: string;
  /** The `.part` itself became the file, since there was no room for a copy. */
  inPlace?: true;
}

export async function convert(input: string, output: string, options: FinishOptions): Promise<Finished> {
  return { ...(await finalizeFile(input, output, { blocking: true, ...options })), path: output };
}

/** Finalizes a `.part` file. The `.part` is deleted only when the output is durable and holds all of its data. */
export async function finishPart(part: string, output: string, options: FinishOptions): Promise<Finished> {
  const { disk = REAL_DISK } = options;
  const finished = await convert(part, output, options);
  if (finished.damage) return { ...finished, setAside: await setAside(part, options) };
  await aboutFile(part, () => disk.unlink(part));
  return finished;
}

/** Renames a damaged file so that it blocks nothing, and returns its new name. */
export async function setAside(path: string, { disk = REAL_DISK }: PublishOptions = {}): Promise<string> {
  let aside = `${path}.damaged`;
  for (let attempt = 2; await exists(aside); attempt++) aside = `${path}.${attempt}.damaged`;
  await aboutFile(path, () => disk.rename(path, aside));
  await syncDirectory(dirname(path), disk);
  return aside;
}
