import { resolve } from 'node:path';
import { AsfrecError } from '../errors.js';
import { type DiskFile, type PublishOptions, publish, withFile } from '../io/file.js';
import { Scratch } from '../io/scratch.js';
import type { ByteSource } from '../io/store.js';
import { type Finalized, type FinalizeOptions, finalize } from './finalize.js';

export type ConvertOptions = Omit<FinalizeOptions, 'scratch'> & PublishOptions & { blocking?: boolean };

/** Finalizes `input` to `output`. A file is repaired in place only if nothing in it would be lost. */
export function finalizeFile(input: string, output: string, options: ConvertOptions): Promise<Finalized> {
  const use = (source: DiskFile): Promise<Finalized> => {
    source.blocking = options.blocking ?? false;
    return finalizeTo(source, output, options, resolve(input) === resolve(output));
  };
  return withFile(input, use, options.disk);
}

export function finalizeTo(
  source: ByteSource,
  output: string,
  options: ConvertOptions,
  mustBeWhole = false,
): Promise<Finalized> {
  return publish(output, options, async (sink) => {
    const scratch = new Scratch(output, options);
    const finalized = await finalize(source, sink, { ...options, scratch }).finally(() => scratch.clear());
    if (finalized.damage && mustBeWhole) {
      throw new AsfrecError(
        'DAMAGED',
        `${finalized.damage.cause}; use -o to save ${finalized.damage.isPassedOver ? 'the rest' : 'what comes before that'} to another file`,
      );
    }
    return finalized;
  });
}
