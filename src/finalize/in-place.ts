/** The changes that turn a live draft file into a finished one, with no second copy. No packet is touched. */
import { FLAGS_AT, UNIT_FLAG } from '../asf/draft/data-unit.js';
import { DRAFT_DATA_ID, DRAFT_HEADER, FILE_FLAG, PLACEHOLDER } from '../asf/draft/header.js';
import { DRAFT_INDEX_ID } from '../asf/draft/index-object.js';
import { withFewerMarkers } from '../asf/draft/markers.js';
import { encode } from '../asf/fields.js';
import { OBJECT_HEAD_BYTES, objectHead } from '../asf/objects.js';
import type { ByteSource } from '../io/store.js';
import { DraftFile } from '../reader/draft-file.js';
import { formatNotes } from '../reader/formats/notes.js';
import { summarizeWithFormats } from '../reader/formats/passes.js';
import { type FinalizeOptions, stampHeader } from './finalize.js';

export interface Edit {
  position: number;
  bytes: Buffer;
}

/**
 * The steps must reach the disk in this order. After any of them, or part of one, the file still finalizes whole: once
 * the Data Object has a size, nothing after it is taken for packets, and the journal makes up for a torn header.
 */
export interface InPlacePlan {
  /** Where the whole Data Units end. The file is cut here. */
  end: number;
  dataSize: Edit;
  /** The index and the Clean Point flags. They may be left out. */
  index: Edit[];
  /** The complete header, up to the body of the Placeholder Object, for a file with the index or without. */
  header(hasIndex: boolean): Edit;
  /** Only a copy would have the right presentation times, or room for all the markers. */
  needsRetiming: boolean;
  warnings: string[];
}

/** Returns the reason if the file cannot be finished in place. */
export async function planInPlace(
  source: ByteSource,
  options: Pick<FinalizeOptions, 'clock' | 'mix' | 'stamp' | 'onProgress' | 'payload' | 'description'>,
): Promise<InPlacePlan | string> {
  const file = await DraftFile.open(source, true);
  const { metadata } = file;
  if ((await file.trailing()).some(({ id }) => id !== DRAFT_INDEX_ID)) return 'it has objects after its data';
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
  return {
    end,
    dataSize: { position: headerBytes, bytes: objectHead(DRAFT_DATA_ID, OBJECT_HEAD_BYTES + end - start) },
    index: [{ position: end, bytes: index }, ...flags],
    header(hasIndex) {
      const objects = objectsOf(hasIndex);
      const placeholder = objectHead(PLACEHOLDER.id, headerBytes - OBJECT_HEAD_BYTES - objects.length);
      return { position: 0, bytes: Buffer.concat([objectHead(DRAFT_HEADER.id, headerBytes), objects, placeholder]) };
    },
    needsRetiming: needsRetiming || excessBytes > 0,
    warnings: [...warnings, ...formatNotes(metadata)],
  };
}
