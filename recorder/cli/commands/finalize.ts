import { AsfrecError } from '../../../src/errors.js';
import { convert } from '../../disk/finish.js';
import { writerOf } from '../../disk/in-use.js';
import { PART_SUFFIX } from '../../disk/part-file.js';
import { readSdp } from '../../input/files.js';
import type { Settings } from '../../settings/settings.js';
import { announce, finishWithProgress } from '../finish.js';
import { terminal } from '../terminal.js';

interface FinalizeOptions
  extends Pick<Settings, 'format'>,
    Partial<Pick<Settings, 'clock' | 'mix' | 'parity' | 'payload'>> {
  sdp?: string;
  output?: string;
  force: boolean;
}

export async function finalize(file: string, flags: FinalizeOptions): Promise<void> {
  const description = flags.sdp === undefined ? undefined : await readSdp(flags.sdp);
  for (const warning of description?.warnings ?? []) terminal.warn(warning);
  const options = { ...flags, description };
  const isPart = file.endsWith(PART_SUFFIX);
  const output = options.output ?? (isPart ? file.slice(0, -PART_SUFFIX.length) : file);
  if (isPart && options.output === undefined) {
    const pid = await writerOf(file);
    if (pid !== undefined)
      throw new AsfrecError('BUSY', `${file}: process ${pid} is still recording to it; use -o for a copy of it so far`);
    announce(await finishWithProgress(file, output, options));
    return;
  }
  if (options.output === undefined && !options.force) {
    throw new AsfrecError('USAGE', `${file}: name the output with -o, or replace the file with --force`);
  }
  announce(
    await terminal.withProgress('finalizing', (onProgress) => convert(file, output, { ...options, onProgress })),
  );
}
