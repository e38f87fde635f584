import { access, constants, lstat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { AsfrecError, aboutFile } from '../../src/errors.js';
import { type ConvertOptions, finalizeFile } from '../../src/finalize/files.js';
import type { Finalized } from '../../src/finalize/finalize.js';
import { alreadyExists, exists, type PublishOptions, REAL_DISK, syncDirectory } from '../../src/io/file.js';
import { carryOut, planFor } from './finish-in-place.js';

/** A smaller file is copied, which costs little and leaves out the 32 kB of its header's placeholder. */
const MIN_IN_PLACE_BYTES = 4 * 1024 * 1024;
const NO_ROOM = 'the disk has no room for a second copy';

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
  if (await mayStayInPlace(part, output, options)) {
    const plan = await planFor(part, options);
    if (typeof plan !== 'string' && !plan.needsRetiming)
      return draftAt(output, await carryOut(plan, part, output, options));
  }
  const finished = await convert(part, output, options);
  if (finished.damage) return { ...finished, setAside: await setAside(part, options) };
  await aboutFile(part, () => disk.unlink(part));
  return finished;
}

/** Finalizes a `.part` file to a draft file, whatever was asked for, on a disk that has no room for a copy. */
export async function finishInPlace(part: string, output: string, options: FinishOptions): Promise<Finished> {
  const plan = await planFor(part, options);
  if (typeof plan === 'string') throw new AsfrecError('FILE', `${part}: ${NO_ROOM}, and ${plan}`);
  return { ...draftAt(output, await carryOut(plan, part, output, options)), whyDraft: NO_ROOM, inPlace: true };
}

async function mayStayInPlace(part: string, output: string, { format, force }: FinishOptions): Promise<boolean> {
  if (format !== 'draft' || dirname(resolve(part)) !== dirname(resolve(output))) return false;
  if (!force && (await exists(output))) throw alreadyExists(output);
  const status = await access(part, constants.W_OK)
    .then(() => lstat(part))
    .catch(() => undefined);
  // Another name for the same file must not see it change.
  return status?.isFile() === true && status.nlink === 1 && status.size >= MIN_IN_PLACE_BYTES;
}

function draftAt(path: string, { bytes, warnings }: { bytes: number; warnings: string[] }): Finished {
  return { path, format: 'draft', bytes, damage: undefined, replays: true, ...(warnings.length > 0 && { warnings }) };
}

/** Renames a damaged file so that it blocks nothing, and returns its new name. */
export async function setAside(path: string, { disk = REAL_DISK }: PublishOptions = {}): Promise<string> {
  let aside = `${path}.damaged`;
  for (let attempt = 2; await exists(aside); attempt++) aside = `${path}.${attempt}.damaged`;
  await aboutFile(path, () => disk.rename(path, aside));
  await syncDirectory(dirname(path), disk);
  return aside;
}
