/** Opens a file that has checksums, by way of its Integrity Object where its header is damaged. */
import { isError } from '../errors.js';
import { CheckedSource, type Mending } from '../integrity/checked-source.js';
import { findLayout } from '../integrity/find.js';
import { unlessHole } from '../io/damage.js';
import type { ByteSource } from '../io/store.js';
import { LIMITS } from '../limits.js';
import { ReplayMap } from '../replay-map/source.js';
import { DraftFile } from './draft-file.js';

export const LOST_CHECKSUMS = 'it has lost its checksums, so damage to its packets may go unnoticed';

/** Undefined if the file has no checksums, or none that can be found. */
export async function openChecked(
  source: ByteSource,
  mending: Mending = 'all',
  isThorough = false,
): Promise<CheckedSource | undefined> {
  const layout = await findLayout(source, isThorough);
  if (!layout) return undefined;
  const { packetBytes, dataStart } = layout.descriptor;
  const isFinished =
    packetBytes > 0 ||
    (await new CheckedSource(source, layout, 'none')
      .read(0, Math.min(dataStart, LIMITS.headerBytes))
      .catch(unlessHole)) ||
    !(await hasLiveHeader(source));
  return isFinished ? new CheckedSource(source, layout, mending) : undefined;
}

/** A file that is finished in place gets its header last. Until then its Integrity Object may be half written. */
async function hasLiveHeader(source: ByteSource): Promise<boolean> {
  try {
    const { isLive, metadata } = await DraftFile.open(source);
    return isLive && metadata.file !== undefined && metadata.own('checksums') === undefined;
  } catch (error) {
    if (!(['DAMAGED', 'LIMIT', 'UNSUPPORTED'] as const).some((code) => isError(error, code))) throw error;
    return false;
  }
}

/** The draft file that it is or holds. Undefined for a playable file with no replay map. */
export async function draftIn(source: CheckedSource): Promise<{ draft: DraftFile; map?: ReplayMap } | undefined> {
  const { packetBytes, dataStart, dataEnd, mapHeadEnd } = source.layout.descriptor;
  if (packetBytes === 0) {
    const draft = await DraftFile.open(source, true).catch(unlessHole);
    return { draft: draft ?? DraftFile.fromJournal(source, { start: dataStart, end: Math.min(dataEnd, source.size) }) };
  }
  if (mapHeadEnd === dataEnd) return undefined;
  const map = await ReplayMap.open({ source, dataStart, dataEnd, properties: { packetBytes }, trailing: [] });
  return map && { draft: await DraftFile.open(map), map };
}
