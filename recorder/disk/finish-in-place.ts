/** Makes a `.part` file itself the finished draft file. That spares a copy, and needs no room for one. */
import { dirname } from 'node:path';
import { aboutFile, systemCode } from '../../src/errors.js';
import type { ConvertOptions } from '../../src/finalize/files.js';
import { type Edit, type InPlacePlan, planInPlace } from '../../src/finalize/in-place.js';
import { DiskFile, moveExclusively, REAL_DISK, syncDirectory, withFile } from '../../src/io/file.js';
import { shortageOf } from './shortage.js';

export function planFor(part: string, options: ConvertOptions): Promise<InPlacePlan | string> {
  const plan = (source: DiskFile): Promise<InPlacePlan | string> => {
    source.blocking = true;
    return planInPlace(source, options);
  };
  return withFile(part, plan, options.disk);
}

/** Returns the size of the file. It has no index if the disk has no room even for that. */
export async function carryOut(
  plan: InPlacePlan,
  part: string,
  output: string,
  options: ConvertOptions,
): Promise<number> {
  const { disk = REAL_DISK, force } = options;
  const file = await DiskFile.open(part, disk, 'r+');
  const apply = async (...edits: Edit[]): Promise<void> => {
    for (const { bytes, position } of edits) await file.write(bytes, position);
  };
  try {
    // The placeholder may be a hole. Writing what is already there takes the blocks, or fails and changes nothing.
    await file.write(await file.read(0, plan.header(true).bytes.length), 0);
    await file.truncate(plan.end);
    await apply(plan.dataSize);
    await file.sync();
    let hasIndex = true;
    try {
      for (const edit of plan.index) await apply(edit);
    } catch (error) {
      if (shortageOf(error) !== 'space') throw error;
      hasIndex = false;
      await file.truncate(plan.end);
    }
    await file.sync();
    await apply(plan.header(hasIndex));
    await file.sync();
  } finally {
    await file.close();
  }
  await aboutFile(output, () => (force ? disk.rename(part, output) : moveExclusively(part, output, disk)));
  await syncDirectory(dirname(output), disk);
  await aboutFile(part, () =>
    disk.unlink(part).catch((error: unknown) => (systemCode(error) === 'ENOENT' ? undefined : Promise.reject(error))),
  );
  return file.size;
}
