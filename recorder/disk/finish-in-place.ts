/** Finishing a `.part` file on a disk that has no room for a second copy of it. */
import { dirname } from 'node:path';
import { DRAFT_DATA_ID, DRAFT_HEADER, PLACEHOLDER } from '../../src/asf/draft/header.js';
import { encode } from '../../src/asf/fields.js';
import { OBJECT_HEAD_BYTES, objectHead } from '../../src/asf/objects.js';
import { AsfrecError, aboutFile } from '../../src/errors.js';
import { alreadyExists, exists, REAL_DISK, syncDirectory, withFile } from '../../src/io/file.js';
import type { ByteSource } from '../../src/io/store.js';
import { DraftFile } from '../../src/reader/draft-file.js';
import { summarize } from '../../src/reader/draft-summary.js';
import type { Finished, FinishOptions } from './finish.js';

const NO_ROOM = 'the disk has no room for a second copy';

/**
 * Completes the header, in the room that its Placeholder Object keeps, and renames the file. The result is a draft file
 * with no index. No packet is touched, and the journal still describes the file if a kill tears the header.
 */
export async function finishInPlace(part: string, output: string, options: FinishOptions): Promise<Finished> {
  const { disk = REAL_DISK, stamp } = options;
  const { header, oldHeader, start, end } = await withFile(part, (source) => plan(part, source, stamp), disk);
  await aboutFile(part, async () => {
    const handle = await disk.open(part, 'r+');
    const write = async (bytes: Buffer, position: number): Promise<void> => {
      for (let done = 0; done < bytes.length; ) {
        const { bytesWritten } = await handle.write(bytes, done, bytes.length - done, position + done);
        if (bytesWritten === 0) throw new AsfrecError('FILE', `${part}: the disk accepts no more data`);
        done += bytesWritten;
      }
    };
    try {
      // The placeholder may be a hole. Writing what is already there takes the blocks, or fails and changes nothing.
      await write(oldHeader, 0);
      await handle.truncate(end);
      await write(objectHead(DRAFT_DATA_ID, OBJECT_HEAD_BYTES + end - start), start - OBJECT_HEAD_BYTES);
      await write(header, 0);
      await handle.datasync();
    } finally {
      await handle.close();
    }
    if (await exists(output)) throw alreadyExists(output);
    await disk.rename(part, output);
  });
  await syncDirectory(dirname(output), disk);
  return {
    path: output,
    format: 'draft',
    bytes: end,
    damage: undefined,
    replays: true,
    whyDraft: NO_ROOM,
    inPlace: true,
  };
}

interface Plan {
  /** Up to the body of the Placeholder Object. */
  header: Buffer;
  /** The bytes that `header` replaces. */
  oldHeader: Buffer;
  /** The range of the whole Data Units. */
  start: number;
  end: number;
}

async function plan(part: string, source: ByteSource, stamp: FinishOptions['stamp']): Promise<Plan> {
  const refusal = (reason: string): Error => new AsfrecError('FILE', `${part}: ${NO_ROOM}, and ${reason}`);
  const file = await DraftFile.open(source, true);
  if ((await file.trailing()).length > 0) throw refusal('it has objects after its data');
  const { damage } = await summarize(file, undefined, () => stamp?.(file.metadata));
  if (damage) throw refusal(`it is damaged: ${damage.cause}`);
  const { start, end } = file.data;
  const headerBytes = start - OBJECT_HEAD_BYTES;
  const objects = encode(DRAFT_HEADER.body, { ...file.metadata.toHeader(), indexParameters: [] });
  const placeholderBytes = headerBytes - OBJECT_HEAD_BYTES - objects.length;
  if (placeholderBytes < OBJECT_HEAD_BYTES) throw refusal('its header has outgrown its place');
  const header = Buffer.concat([
    objectHead(DRAFT_HEADER.id, headerBytes),
    objects,
    objectHead(PLACEHOLDER.id, placeholderBytes),
  ]);
  return { header, oldHeader: await source.read(0, header.length), start, end };
}
