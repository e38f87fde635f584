import { extentAt, OBJECT_HEAD_BYTES } from '../asf/objects.js';
import { firstIndex } from '../collections.js';
import { AsfrecError, isError } from '../errors.js';
import { Cursor, damaged, NO_BYTES } from '../io/cursor.js';
import { type Hole, HoleError, readSound } from '../io/damage.js';
import { type ByteSource, CHUNK_BYTES, cursorAt, roomFor } from '../io/store.js';
import { copyBytes, swapSamples } from '../io/writer.js';
import { LIMITS } from '../limits.js';
import {
  COPY_WITHIN_BLOCK,
  MAP_HEAD,
  MAP_HEAD_BYTES,
  MAP_ID,
  MAP_VERSION,
  OUTCOMES,
  type Outcome,
  TABLE_ENTRY_BYTES,
  unzigzag,
} from './format.js';
import { type MappedFile, PacketPages } from './packet-pages.js';

/** A block holds whole Data Units, and encoding its literal bytes adds a little overhead. */
const MAX_BLOCK_BYTES = LIMITS.objectBytes + CHUNK_BYTES;

/** The table is read in pages that each cover about a gigabyte of the draft file, so that a search takes few reads. */
const TABLE_PAGE_ENTRIES = 4096;

interface BlockExtent {
  number: number;
  /** In the draft file. */
  start: number;
  end: number;
  /** In the playable file. */
  position: number;
  size: number;
}

/** Its bytes are the first `end - start` of `bytes`. Its holes are in order, and placed as in the draft file. */
type Block = Pick<BlockExtent, 'number' | 'start' | 'end'> & { bytes: Buffer; holes: (Hole & { cause?: string })[] };

const NO_BLOCK: Block = { number: -1, start: 0, end: 0, bytes: NO_BYTES, holes: [] };

function holeWithin<T extends Hole>(holes: readonly T[], start: number, end: number): T | undefined {
  const hole = holes[firstIndex(holes, (each) => each.end > start)];
  return hole && hole.start < end ? hole : undefined;
}

/** The draft file that a playable one was made from, rebuilt block by block as it is read. It needs no codec. */
export class ReplayMap implements ByteSource {
  size = 0;
  /** False if the file was cut off inside the map. `size` then covers the blocks that are left. */
  isWhole = true;
  readonly outcomes: readonly Outcome[];
  readonly #source: ByteSource;
  readonly #pages: PacketPages;
  readonly #tableStart: number;
  readonly #blocksStart: number;
  #turn: Promise<unknown> = Promise.resolve();
  #table: { first: number; bytes: Buffer } | undefined;
  #blocks: number;
  #current = NO_BLOCK;

  private constructor(file: MappedFile, outcomes: Outcome[], tableStart: number, blocks: number) {
    this.outcomes = outcomes;
    this.#source = file.source;
    this.#pages = new PacketPages(file);
    this.#tableStart = tableStart;
    this.#blocksStart = tableStart + (blocks + 1) * TABLE_ENTRY_BYTES;
    this.#blocks = blocks;
  }

  /** Undefined if the file has no map, or too little of one to use. */
  static async open(file: MappedFile): Promise<ReplayMap | undefined> {
    const { source, dataEnd = Infinity } = file;
    if (dataEnd + OBJECT_HEAD_BYTES + MAP_HEAD_BYTES > source.size) return undefined;
    const extent = file.trailing.find(({ id }) => id === MAP_ID) ?? (await extentAt(source, dataEnd, 'the replay map'));
    if (extent.id !== MAP_ID) return undefined;
    const head = await cursorAt(source, extent.position + OBJECT_HEAD_BYTES, MAP_HEAD_BYTES, 'the replay map');
    const { version, blocks, outcomesBytes } = MAP_HEAD.read(head);
    if (version > MAP_VERSION)
      throw new AsfrecError('UNSUPPORTED', `its replay map has version ${version}, which needs a newer asfrec`);
    const tableStart = head.position + outcomesBytes;
    const blocksStart = tableStart + (blocks + 1) * TABLE_ENTRY_BYTES;
    if (blocks === 0 || outcomesBytes > LIMITS.headerBytes || blocksStart > extent.position + extent.size) {
      throw damaged('the replay map is smaller than its table', extent.position);
    }
    if (blocksStart > source.size) return undefined;
    const outcomes = OUTCOMES.read(await cursorAt(source, head.position, outcomesBytes, 'the replay map'));
    const map = new ReplayMap(file, outcomes, tableStart, blocks);
    map.isWhole = extent.position + extent.size <= source.size;
    if (!map.isWhole) map.#blocks = await map.#search(({ position, size }) => position + size > source.size);
    map.size = map.#blocks > 0 ? (await map.#extentOf(map.#blocks - 1)).end : 0;
    return map;
  }

  /** Reads take turns, since they share the block and the pages. */
  read(position: number, length: number, spare?: Buffer): Promise<Buffer> {
    const reading = this.#turn.then(() => this.#read(position, length, spare));
    this.#turn = reading.catch(() => {});
    return reading;
  }

  async #read(position: number, length: number, spare: Buffer | undefined): Promise<Buffer> {
    const bytes = roomFor(Math.max(0, Math.min(length, this.size - position)), spare);
    for (let filled = 0; filled < bytes.length; ) {
      const at = position + filled;
      const block = at >= this.#current.start && at < this.#current.end ? this.#current : await this.#load(at);
      const hole = holeWithin(block.holes, at, position + bytes.length);
      if (hole) throw new HoleError(hole, hole.cause);
      filled += block.bytes.copy(bytes, filled, at - block.start, block.end - block.start);
    }
    return bytes;
  }

  async #load(position: number): Promise<Block> {
    const extent = await this.#find(position).catch((error: unknown) => {
      if (!isError(error, 'DAMAGED')) throw error;
      // Without its table, no more of the map can be placed.
      const origin = error instanceof HoleError ? error.hole.origin : this.#tableStart;
      throw new HoleError({ start: position, end: this.size, origin }, error.message);
    });
    const { number, start, end, size } = extent;
    const { bytes: encoded, hole } = await readSound(this.#source, extent.position, size);
    const { room } = this.#pages;
    this.#current = NO_BLOCK;
    const bytes = end - start <= room.length ? room : Buffer.allocUnsafeSlow(end - start);
    const block: Block = { number, start, end, bytes, holes: [] };
    const progress = { decodedBytes: 0 };
    try {
      await this.#decode(new Cursor(encoded, extent.position), block, progress);
    } catch (error) {
      if (!isError(error, 'DAMAGED')) throw error;
      // Each step depends on the one before, so the rest of the block is lost.
      const cause = hole ? { origin: hole.origin } : { origin: extent.position, cause: error.message };
      block.holes.push({ start: start + progress.decodedBytes, end, ...cause });
    }
    this.#current = block;
    return block;
  }

  async #find(position: number): Promise<BlockExtent> {
    const isNext = position === this.#current.end;
    const extent = await this.#extentOf(
      isNext ? this.#current.number + 1 : await this.#search(({ end }) => end > position),
    );
    const { start, end, size } = extent;
    if (
      position < start ||
      position >= end ||
      end - start > MAX_BLOCK_BYTES ||
      size < 0 ||
      size > 2 * MAX_BLOCK_BYTES
    ) {
      throw damaged("the replay map's table is out of order", this.#tableStart);
    }
    return extent;
  }

  async #decode(input: Cursor, decoded: Block, progress: { decodedBytes: number }): Promise<void> {
    const { bytes: block, start, holes } = decoded;
    const length = decoded.end - start;
    for (let at = 0, address = 0; ; ) {
      progress.decodedBytes = at;
      const literal = input.varint();
      if (literal > length - at) input.fail('a block of the replay map is too long');
      const left = Math.min(literal, input.remaining);
      input.copyTo(block, at, left);
      at += left;
      progress.decodedBytes = at;
      if (at === length) return;

      let hole: Hole | undefined;
      const code = input.varint();
      const kind = code % 4;
      const end = at + Math.floor(code / 4);
      const from = input.varint();
      if (end > length || (end - at) % (kind || 1) !== 0) input.fail('a block of the replay map is too long');
      if (kind === COPY_WITHIN_BLOCK) {
        if (from > at || from < end - at) input.fail('the replay map repeats bytes that it does not have');
        copyBytes(block, at - from, end - from, block, at);
        hole = holeWithin(holes, start + at - from, start + end - from);
      } else {
        address += unzigzag(from);
        if (!this.#pages.has(address, end - at)) input.fail('the replay map points outside the data');
        for (let done = at; done < end; ) {
          const copied = this.#pages.copy(address, end - done, block, done);
          if (copied === 0) await this.#pages.load(address);
          else hole ??= this.#pages.holeIn(address, copied);
          address += copied;
          done += copied;
        }
        if (kind > 1) swapSamples(block.subarray(at, end), kind);
      }
      if (hole) holes.push({ start: start + at, end: start + end, origin: hole.origin });
      at = end;
    }
  }

  async #extentOf(number: number): Promise<BlockExtent> {
    const first = number - (number % TABLE_PAGE_ENTRIES);
    const position = this.#tableStart + first * TABLE_ENTRY_BYTES;
    if (this.#table?.first !== first) {
      const length = Math.min((TABLE_PAGE_ENTRIES + 1) * TABLE_ENTRY_BYTES, this.#blocksStart - position);
      this.#table = { first, bytes: await this.#source.read(position, Math.max(0, length)) };
    }
    const input = new Cursor(this.#table.bytes, position);
    input.skip((number - first) * TABLE_ENTRY_BYTES);
    const [start, offset, end, nextOffset] = [input.u64(), input.u64(), input.u64(), input.u64()];
    return { number, start, end, position: this.#blocksStart + offset, size: nextOffset - offset };
  }

  /** The first block that `isAfter`, by binary search in the file. */
  async #search(isAfter: (block: BlockExtent) => boolean): Promise<number> {
    let [low, high] = [0, this.#blocks];
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (isAfter(await this.#extentOf(middle))) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
