import type { BigIntStats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { AsfrecError } from '../../src/errors.js';
import { alreadyExists, exists } from '../../src/io/file.js';
import { PART_SUFFIX } from '../disk/part-file.js';
import { terminal } from './terminal.js';

/**
 * Fails early if the output cannot be used. A `.part` file is never replaced, since it may be the only copy of a
 * recording.
 */
export async function requireFreeOutput(output: string, force: boolean): Promise<void> {
  if ((await statusOf(output))?.isDirectory()) throw new AsfrecError('FILE', `${output}: is a directory`);
  if (!force && (await exists(output))) throw alreadyExists(output);
  if (await exists(output + PART_SUFFIX)) {
    throw new AsfrecError(
      'EXISTS',
      `${output + PART_SUFFIX}: an unfinished recording is there; run "asfrec finalize" on it or remove it`,
    );
  }
}

/** For a command whose output may hold less than its inputs do, so that not even `--force` replaces one of them. */
export async function requireOtherThan(output: string, inputs: readonly string[]): Promise<void> {
  const there = await statusOf(output);
  if (!there?.isFile() || there.ino === 0n) return;
  for (const input of inputs) {
    const own = await statusOf(input);
    if (own?.ino === there.ino && own.dev === there.dev)
      throw new AsfrecError('USAGE', `${output}: is also an input, which would be lost; choose another name`);
  }
}

function statusOf(path: string): Promise<BigIntStats | undefined> {
  return stat(path, { bigint: true }).catch(() => undefined);
}

/** For a command that writes ASF under any name. */
export function warnIfMisnamed(output: string): void {
  const [ending] = /\.(wav|mp[34]|mkv|webm|ts|pcap(ng)?|rtpdump)$/i.exec(output) ?? [];
  if (ending)
    terminal.warn(`${output} will be an ASF file in spite of its ${ending}; "asfrec export" makes other kinds`);
}
