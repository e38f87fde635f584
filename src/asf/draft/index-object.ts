/** The Index Object of the 1998 ASF draft (its section 7). */
import { damaged } from '../../io/cursor.js';
import { type ByteSource, cursorAt } from '../../io/store.js';
import { Writer } from '../../io/writer.js';
import { type Guid, list } from '../fields.js';
import { type Extent, type IndexSpecifier, indexSpecifier, OBJECT_HEAD_BYTES, objectHead } from '../objects.js';
import { NO_OFFSET, type SeekColumn, splitIntoBlocks } from '../seek-points.js';
import { draftGuid } from './header.js';

export const DRAFT_INDEX_ID: Guid = draftGuid('d6e229d3');

export function encodeIndex(columns: readonly SeekColumn[], intervalMs: number, count: number): Buffer {
  const output = new Writer();
  output.reserve(OBJECT_HEAD_BYTES);
  output.u32(intervalMs).u16(columns.length);
  for (const column of columns) indexSpecifier.write(output, column.specifier);
  const blocks = splitIntoBlocks(columns, intervalMs, count);
  output.u32(blocks.length);
  for (const { position, entries, offsets } of blocks) {
    output.u64(position).u32(entries);
    for (const offset of offsets) output.u32(offset);
  }
  output.buffer.set(objectHead(DRAFT_INDEX_ID, output.length));
  return output.written;
}

/** An index that stays in its file: a look-up reads one entry, however long the recording. */
export class DraftIndex {
  readonly intervalMs: number;
  readonly specifiers: readonly IndexSpecifier[];
  readonly #source: ByteSource;
  readonly #blocksStart: number;
  readonly #end: number;

  private constructor(
    source: ByteSource,
    intervalMs: number,
    specifiers: IndexSpecifier[],
    start: number,
    end: number,
  ) {
    this.#source = source;
    this.intervalMs = intervalMs;
    this.specifiers = specifiers;
    this.#blocksStart = start;
    this.#end = end;
  }

  static async open(source: ByteSource, { position, size }: Omit<Extent, 'id'>): Promise<DraftIndex> {
    const head = await cursorAt(source, position + OBJECT_HEAD_BYTES, 6, 'the index');
    const [intervalMs, count] = [head.u32(), head.u16()];
    if (intervalMs === 0 || count === 0) throw damaged('the index has no interval or no streams', position);
    const table = await cursorAt(source, head.position, count * 4, 'the index');
    const specifiers = list(indexSpecifier).readRun(table, count);
    // The Index Block Count is passed over: the object's size says the same.
    return new DraftIndex(source, intervalMs, specifiers, table.position + 4, position + size);
  }

  /** An offset from the first Data Unit for each specifier. A number beyond the end gives the last entry. */
  async entry(number: number): Promise<(number | undefined)[]> {
    const entryBytes = this.specifiers.length * 4;
    for (let at = this.#blocksStart, skip = number; at < this.#end; ) {
      const head = await cursorAt(this.#source, at, 12, 'the index');
      const [blockPosition, entries] = [head.u64(), head.u32()];
      if (entries === 0) break;
      at = head.position + entries * entryBytes;
      if (skip < entries || at >= this.#end) {
        const position = head.position + Math.min(skip, entries - 1) * entryBytes;
        const input = await cursorAt(this.#source, position, entryBytes, 'the index');
        const offsets = this.specifiers.map(() => input.u32());
        return offsets.map((offset) => (offset === NO_OFFSET ? undefined : blockPosition + offset));
      }
      skip -= entries;
    }
    return [];
  }
}
