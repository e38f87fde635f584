/** What is left of a damaged recording, as a draft file that can be finalized like any other. */
import { DRAFT_DATA_ID, DRAFT_HEADER } from '../asf/draft/header.js';
import { DRAFT_INDEX_ID } from '../asf/draft/index-object.js';
import { encodeObject, OBJECT_HEAD_BYTES, objectHead } from '../asf/objects.js';
import { GAP_COMMAND_TYPE } from '../asf-mapping/format.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { ownRecord } from '../asf-mapping/records.js';
import { firstIndex, sum } from '../collections.js';
import { INTEGRITY_ID } from '../integrity/layout.js';
import type { ByteRange } from '../io/damage.js';
import { type ByteSource, type Damage, MemoryStore, roomFor } from '../io/store.js';
import type { DraftFile } from '../reader/draft-file.js';
import { DAMAGE_GAP, describeGap, type Gap } from '../reader/gaps.js';
import { counted } from '../text.js';

/** Gaps that get a script command. The object's count has 16 bits. */
const MAX_MARKED_GAPS = 1000;

export interface Salvaged {
  source: ByteSource;
  /** Undefined if no packet was lost. */
  damage: Damage | undefined;
  /** Notes the loss in the new file, whose checksums would otherwise vouch for a whole recording. */
  stamp(metadata: RecordingMetadata): void;
}

export async function salvage(file: DraftFile): Promise<Salvaged> {
  const gaps: Gap[] = [];
  file.onGap = (gap) => gaps.push(gap);
  for await (const _ of file.borrowedBatches(0, () => false));
  const { data, source } = file;
  const kept = [data.start, ...gaps.map(({ end }) => end)].map((start, i) => ({
    start,
    end: gaps[i]?.start ?? data.end,
  }));
  const others = (await file.trailing())
    .filter(({ id }) => id !== DRAFT_INDEX_ID && id !== INTEGRITY_ID)
    .map(({ position, size }) => ({ start: position, end: position + size }));
  const head = Buffer.concat([
    encodeObject(DRAFT_HEADER, file.metadata.toHeader()),
    objectHead(DRAFT_DATA_ID, OBJECT_HEAD_BYTES + sum(kept, lengthOf)),
  ]);
  const [first] = gaps;
  const more = gaps.length > 1 ? `, as are those in ${counted(gaps.length - 1, 'more place')}` : '';
  const damage = first && { cause: describeGap(first) + more, unreadBytes: sum(gaps, lengthOf), isPassedOver: true };
  return {
    source: spliced([
      { source: new MemoryStore(head), start: 0, end: head.length },
      ...[...kept, ...others].map((range) => ({ source, ...range })),
    ]),
    damage,
    stamp(metadata) {
      if (!damage) return;
      noteDamage(metadata, damage.cause);
      const commands = gaps
        .slice(0, MAX_MARKED_GAPS)
        .map(({ startMs = 0 }) => ({ timeMs: startMs, type: 0, command: DAMAGE_GAP }));
      metadata.apply({ scriptCommands: [{ types: [GAP_COMMAND_TYPE], commands }] });
    },
  };
}

/** Says in a recording that it was made from a damaged file. Later conversions keep the note, and add to it. */
export function noteDamage(metadata: RecordingMetadata, cause: string): void {
  metadata.apply({ descriptions: [[ownRecord(`damage/${metadata.ownList('damage').length}`, cause)]] });
}

function lengthOf({ start, end }: ByteRange): number {
  return end - start;
}

function spliced(ranges: readonly (ByteRange & { source: ByteSource })[]): ByteSource {
  let size = 0;
  const pieces = ranges.map((range) => {
    size += lengthOf(range);
    return { ...range, until: size };
  });
  return {
    size,
    async read(position, length, spare) {
      const bytes = roomFor(Math.max(0, Math.min(length, size - position)), spare);
      for (let filled = 0; filled < bytes.length; ) {
        const at = position + filled;
        const { source, end, until } = pieces[firstIndex(pieces, (piece) => piece.until > at)] as (typeof pieces)[0];
        filled += (await source.read(end - (until - at), Math.min(until - at, bytes.length - filled))).copy(
          bytes,
          filled,
        );
      }
      return bytes;
    },
  };
}
