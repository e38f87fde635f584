/** Makes a `.part` file itself the finished draft file. That spares a copy, and needs no room for one. */
import { dirname } from 'node:path';
import { aboutFile, systemCode } from '../../src/errors.js';
import type { ConvertOptions } from '../../src/finalize/files.js';
import { type Ending, type InPlacePlan, planInPlace } from '../../src/finalize/in-place.js';
import { DiskFile, moveExclusively, REAL_DISK, syncDirectory, withFile } from '../../src/io/file.js';
import { shortageOf } from './shortage.js';

export function planFor(part: string, options: ConvertOptions): Promise<InPlacePlan | string> {
  const plan = (source: DiskFile): Promise<InPlacePlan | string> => {
    source.blocking = true;
    return planInPlace(source, options);
  };
  return withFile(part, plan, options.disk);
}

/** The file has no parity, and then no index, if the disk has no room even for that. */
export async function carryOut(
  plan: InPlacePlan,
  part: string,
  output: string,
  options: ConvertOptions,
): Promise<{ bytes: number; warnings: string[] }> {
  const { disk = REAL_DISK, force } = options;
  const file = await DiskFile.open(part, disk, 'r+');
  let ending: Ending;
  try {
    // The placeholder may be a hole. Writing what is already there takes the blocks, or fails and changes nothing.
    await file.write(await file.read(0, plan.dataSize.position), 0);
    await file.truncate(plan.end);
    await file.write(plan.dataSize.bytes, plan.dataSize.position);
    await file.sync();
    ending = await writeEnding(file, plan);
    await file.sync();
    await file.write(ending.header.bytes, ending.header.position);
    await file.sync();
  } finally {
    await file.close();
  }
  await aboutFile(output, () => (force ? disk.rename(part, output) : moveExclusively(part, output, disk)));
  await syncDirectory(dirname(output), disk);
  await aboutFile(part, () =>
    disk.unlink(part).catch((error: unknown) => (systemCode(error) === 'ENOENT' ? undefined : Promise.reject(error))),
  );
  const lacks = ending.lacksParity ? ['the disk has no room for its parity'] : [];
  return { bytes: file.size, warnings: [...plan.warnings, ...lacks] };
}

async function writeEnding(file: DiskFile, { endings, end }: InPlacePlan): Promise<Ending> {
  let shortage: unknown;
  for (const ending of endings) {
    try {
      await ending.write(file);
      return ending;
    } catch (error) {
      if (shortageOf(error) !== 'space') throw error;
      shortage = error;
      await file.truncate(end);
    }
  }
  throw shortage;
}
