/** The changes that turn a live draft file into a finished one, with no second copy. No packet is touched. */

import { FLAGS_AT, UNIT_FLAG } from '../asf/draft/data-unit.js';
import { DRAFT_DATA_ID, DRAFT_HEADER, FILE_FLAG, PLACEHOLDER } from '../asf/draft/header.js';
import { DRAFT_INDEX_ID } from '../asf/draft/index-object.js';
import { withFewerMarkers } from '../asf/draft/markers.js';
import { encode } from '../asf/fields.js';
import { OBJECT_HEAD_BYTES, objectHead } from '../asf/objects.js';
import { parityPercentOf } from '../asf-mapping/integrity-records.js';
import { BlockSums } from '../integrity/block-sums.js';
import { blockBytesFor, INTEGRITY_ID, type Layout } from '../integrity/layout.js';
import { findDamage } from '../integrity/scan.js';
import { planLayout, planLayoutInHeader, writeIntegrity } from '../integrity/sealer.js';
import type { ByteSink, ByteSource } from '../io/store.js';
import { openChecked } from '../reader/checked.js';
import { DraftFile } from '../reader/draft-file.js';
import { formatNotes } from '../reader/formats/notes.js';
import { summarizeWithFormats } from '../reader/formats/passes.js';
import { type FinalizeOptions, stampHeader } from './finalize.js';

export interface Edit {
  position: number;
  bytes: Buffer;
}

/** One way to end the file. */
export interface Ending {
  /** Writes the checksums, and any index and parity. */
  write(file: ByteSource & ByteSink): Promise<void>;
  /** The complete header, up to the body of the Placeholder Object. */
  header: Edit;
  /** The file does not get the parity that was asked for. */
  lacksParity: boolean;
}

/**
 * The steps must reach the disk in this order. After any of them, or part of one, the file still finalizes whole: once
 * the Data Object has a size, nothing after it is taken for packets, and the journal makes up for a torn header.
 */
export interface InPlacePlan {
  /** Where the whole Data Units end. The file is cut here. */
  end: number;
  dataSize: Edit;
  /** The first that the disk has room for is taken. The last usually needs none: its checksums go in the Placeholder. */
  endings: Ending[];
  /** Only a copy would have the right presentation times, or room for all the markers. */
  needsRetiming: boolean;
  warnings: string[];
}

/** Returns the reason if the file cannot be finished in place. */
export async function planInPlace(
  source: ByteSource,
  options: Pick<FinalizeOptions, 'clock' | 'mix' | 'parity' | 'stamp' | 'onProgress' | 'payload' | 'description'>,
): Promise<InPlacePlan | string> {
  const sums = new BlockSums(blockBytesFor(source.size));
  let dataStart = Infinity;
  // The CRCs are taken from the pass that reads the data anyway.
  const read: ByteSource['read'] = async (position, length, spare) => {
    const bytes = await source.read(position, length, spare);
    if (position >= dataStart) sums.add(bytes, position);
    return bytes;
  };
  const file = await DraftFile.open({ size: source.size, read }, true);
  const { metadata } = file;
  dataStart = file.data.start;
  sums.cut(dataStart);
  if ((await file.trailing()).some(({ id }) => id !== DRAFT_INDEX_ID && id !== INTEGRITY_ID))
    return 'it has objects after its data';
  // An earlier attempt may have got as far as the checksums. If it tore the header, the journal is read in its place.
  const checked = await openChecked(source);
  const spans = checked ? await findDamage(source, checked.layout) : [];
  if (spans.some(({ start }) => !file.isLive || start >= dataStart))
    return 'it is damaged: it does not match its checksums';
  const { damage, index, cleanPoints, needsRetiming, warnings } = await summarizeWithFormats(file, options, {
    onProgress: options.onProgress,
    stamp: () => stampHeader(metadata, options),
  });
  if (damage) return `it is damaged: ${damage.cause}`;
  const { start, end } = file.data;
  const headerBytes = start - OBJECT_HEAD_BYTES;
  const complete = metadata.toHeader();
  const excessBytes = encode(DRAFT_HEADER.body, complete).length + 2 * OBJECT_HEAD_BYTES - headerBytes;
  const markers = withFewerMarkers(complete.markers ?? [], excessBytes);
  const objectsOf = (hasIndex: boolean): Buffer =>
    encode(DRAFT_HEADER.body, { ...complete, markers, ...(!hasIndex && { indexParameters: [] }) });
  if (objectsOf(true).length + 2 * OBJECT_HEAD_BYTES > headerBytes) return 'its header has outgrown its place';

  const flagsAt = FLAGS_AT + ((metadata.file?.flags ?? 0) & FILE_FLAG.hugeDataUnits ? 2 : 0);
  const flags: Edit[] = [];
  for (const offset of cleanPoints) {
    const position = start + offset + flagsAt;
    const [old = 0] = await source.read(position, 1);
    flags.push({ position, bytes: Buffer.of(old | UNIT_FLAG.cleanPoint) });
  }
  const ending = (layout: Layout, known: BlockSums, hasIndex: boolean): Ending => {
    const objects = objectsOf(hasIndex);
    const placeholder = objectHead(PLACEHOLDER.id, headerBytes - OBJECT_HEAD_BYTES - objects.length);
    const header = Buffer.concat([objectHead(DRAFT_HEADER.id, headerBytes), objects, placeholder]);
    return {
      async write(target) {
        for (const { bytes, position } of hasIndex ? [{ position: layout.object.end, bytes: index }, ...flags] : [])
          await target.write(bytes, position);
        await writeIntegrity(withHeader(target, header), layout, known);
      },
      header: { position: 0, bytes: header },
      lacksParity: parityPercentOf(metadata) > 0 && layout.descriptor.parityBytes === 0,
    };
  };
  sums.cut(end);
  for (const { bytes, position } of flags) sums.change(bytes, position);
  const endings = [...new Set([parityPercentOf(metadata), 0])].map((parityPercent) =>
    ending(planLayout(sums, end, index.length, { parityPercent }), sums, true),
  );
  const roomBytes = headerBytes - 2 * OBJECT_HEAD_BYTES - objectsOf(false).length;
  const inHeader = planLayoutInHeader(headerBytes, roomBytes, start, end);
  if (inHeader) endings.push(ending(inHeader, new BlockSums(inHeader.descriptor.blockBytes), false));
  return {
    end,
    dataSize: { position: headerBytes, bytes: objectHead(DRAFT_DATA_ID, OBJECT_HEAD_BYTES + end - start) },
    endings,
    needsRetiming: needsRetiming || excessBytes > 0,
    warnings: [...warnings, ...formatNotes(metadata)],
  };
}

/** The file as it will read once it has its header, which must reach the disk after the checksums that cover it. */
function withHeader(file: ByteSource & ByteSink, header: Buffer): ByteSource & ByteSink {
  return {
    size: file.size,
    write: (bytes, position) => file.write(bytes, position),
    async read(position, length, spare) {
      const bytes = await file.read(position, length, spare);
      if (position < header.length) header.copy(bytes, 0, position);
      return bytes;
    },
  };
}
