import { dirname, resolve } from 'node:path';
import { AsfrecError, aboutFile } from '../../src/errors.js';
import { exists, type PublishOptions, publish, REAL_DISK, syncDirectory, withFile } from '../../src/io/file.js';
import type { ByteSink, ByteSource } from '../../src/io/store.js';
import { type Finalized, type FinalizeOptions, finalize } from '../../src/recording/finalize.js';

export type FinishOptions = FinalizeOptions & PublishOptions;

export interface Finished extends Finalized {
  path: string;
  /** Where the input went, if it held something that could not be read. */
  setAside?: string;
}

/** Finalizes `input` to `output`. A file is replaced by its own repair only if that holds all that it held. */
export async function convert(input: string, output: string, options: FinishOptions): Promise<Finished> {
  const write = async (source: ByteSource, sink: ByteSink): Promise<Finalized> => {
    const finalized = await finalize(source, sink, options);
    if (finalized.damage && resolve(input) === resolve(output)) {
      throw new AsfrecError(
        'DAMAGED',
        `${finalized.damage.cause}; use -o to save what comes before that to another file`,
      );
    }
    return finalized;
  };
  const finalized = await withFile(
    input,
    (source) => publish(output, options, (sink) => write(source, sink)),
    options.disk,
  );
  return { ...finalized, path: output };
}

/** Finalizes a `.part` file, which goes only when its successor is durable and holds all that it held. */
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
