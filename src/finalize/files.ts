import { resolve } from 'node:path';
import { AsfrecError } from '../errors.js';
import { type DiskFile, type PublishOptions, publish, withFile } from '../io/file.js';
import { Scratch } from '../io/scratch.js';
import type { ByteStore } from '../io/store.js';
import { type Finalized, type FinalizeOptions, finalize } from './finalize.js';

export type ConvertOptions = Omit<FinalizeOptions, 'scratch'> & PublishOptions & { blocking?: boolean };

/** Finalizes `input` to `output`. A file is replaced by its own repair only if that holds all that it held. */
export function finalizeFile(input: string, output: string, options: ConvertOptions): Promise<Finalized> {
  const write = async (source: DiskFile, sink: ByteStore): Promise<Finalized> => {
    source.blocking = options.blocking ?? false;
    const scratch = new Scratch(output, options.disk);
    const finalized = await finalize(source, sink, { ...options, scratch }).finally(() => scratch.clear());
    if (finalized.damage && resolve(input) === resolve(output)) {
      throw new AsfrecError(
        'DAMAGED',
        `${finalized.damage.cause}; use -o to save what comes before that to another file`,
      );
    }
    return finalized;
  };
  return withFile(input, (source) => publish(output, options, (sink) => write(source, sink)), options.disk);
}
