/** Gives a file its Integrity Object. */
import { sum } from '../collections.js';
import { type ByteSink, type ByteSource, CHUNK_BYTES } from '../io/store.js';
import { BlockSums } from './block-sums.js';
import { blockBytesFor, INTEGRITY_VERSION, Layout, objectBytesFor } from './layout.js';
import { rebuild } from './parity.js';

/** GStreamer's demuxer stops looking for the Simple Index at the first object that is larger than this. */
const MAX_SKIPPED_BYTES = 5 * 1024 * 1024;

export interface SealOptions {
  parityPercent: number;
  /** Of a playable file. */
  packetBytes?: number;
}

/** For an object at `position`, with `tailBytes` after it. `sums` has been cut at the data's start and end. */
export function planLayout(
  { blockBytes, cuts }: BlockSums,
  position: number,
  tailBytes: number,
  { parityPercent, packetBytes = 0 }: SealOptions,
): Layout {
  const [dataStart = 0, dataEnd = dataStart, mapHeadEnd = dataEnd] = cuts;
  const lengths = [dataStart, dataEnd - dataStart, mapHeadEnd - dataEnd, position - mapHeadEnd, tailBytes];
  const ownBlocks = sum(lengths, (length) => Math.ceil(length / blockBytes));
  // With this much, the longest burst that is mended is over a block, and over half of the whole object.
  const minParityBytes = 4 * blockBytes + objectBytesFor(2 * ownBlocks + 8, 0);
  const parityBytes =
    parityPercent > 0 ? Math.max(minParityBytes, Math.ceil(((position + tailBytes) * parityPercent) / 100)) : 0;
  const blocks = ownBlocks + Math.ceil(parityBytes / blockBytes);
  const fileBytes = position + objectBytesFor(blocks, parityBytes) + tailBytes;
  const sizes = { fileBytes, blockBytes, blocks, parityBytes, packetBytes };
  return new Layout({ version: INTEGRITY_VERSION, position, ...sizes, dataStart, dataEnd, mapHeadEnd });
}

/**
 * For a draft file that cannot grow: an object in the last `roomBytes` of its header, with blocks so large that their
 * table fits there. Undefined if none does.
 */
export function planLayoutInHeader(
  headerBytes: number,
  roomBytes: number,
  dataStart: number,
  dataEnd: number,
): Layout | undefined {
  // What precedes the object is one block, and the head of the Data Object another.
  const maxBlocks = Math.floor((roomBytes - objectBytesFor(2, 0)) / (objectBytesFor(1, 0) - objectBytesFor(0, 0)));
  const blockBytes = Math.max(blockBytesFor(headerBytes, 1), blockBytesFor(dataEnd - dataStart, maxBlocks));
  const blocks = 2 + Math.ceil((dataEnd - dataStart) / blockBytes);
  if (blocks - 2 > maxBlocks || headerBytes > blockBytes) return undefined;
  const position = headerBytes - objectBytesFor(blocks, 0);
  const sizes = { fileBytes: dataEnd, blockBytes, blocks, parityBytes: 0, packetBytes: 0 };
  return new Layout({ version: INTEGRITY_VERSION, position, ...sizes, dataStart, dataEnd, mapHeadEnd: dataEnd });
}

/** Writes the object into a file that is otherwise complete. The parity takes one more pass over it, in strides. */
export async function writeIntegrity(file: ByteSource & ByteSink, layout: Layout, sums: BlockSums): Promise<void> {
  const { parity } = layout;
  for (let start = parity.start; start < parity.end; start += CHUNK_BYTES)
    await file.write(await rebuild(file, layout, { start, end: Math.min(start + CHUNK_BYTES, parity.end) }), start);
  const table = await sums.table(file, layout);
  for (const position of layout.tables) await file.write(table, position);
  for (const { bytes, position } of layout.frame) await file.write(bytes, position);
}

/** A sink for a new file: write up to the indexes, `reserve`, write the rest, and `seal`. */
export class Sealer implements ByteSink {
  readonly #file: ByteSource & ByteSink;
  readonly #options: SealOptions;
  readonly #sums: BlockSums;
  #layout: Layout | undefined;

  /** `expectedBytes` need only be about right. */
  constructor(file: ByteSource & ByteSink, expectedBytes: number, options: SealOptions) {
    this.#file = file;
    this.#options = options;
    this.#sums = new BlockSums(blockBytesFor(expectedBytes));
  }

  /** Marks the data's start, then its end, and then perhaps the end of the replay map's head. */
  cut(position: number): void {
    this.#sums.cut(position);
  }

  write(bytes: Uint8Array, position: number): Promise<void> {
    // The write goes first, so that the CRCs are taken while another thread does it.
    const writing = this.#file.write(bytes, position);
    this.#sums.change(bytes, position);
    return writing;
  }

  /** The indexes go last, as both specifications have it, unless the object would hide them from a player. */
  reserve(position: number, indexBytes: number): { indexAt: number; fileBytes: number } {
    const before = planLayout(this.#sums, position, indexBytes, this.#options);
    const { packetBytes, dataEnd } = before.descriptor;
    const hidesIndex =
      packetBytes > 0 && before.object.end - position > MAX_SKIPPED_BYTES && position - dataEnd <= MAX_SKIPPED_BYTES;
    this.#layout = hidesIndex ? planLayout(this.#sums, position + indexBytes, 0, this.#options) : before;
    return { indexAt: hidesIndex ? position : before.object.end, fileBytes: this.#layout.descriptor.fileBytes };
  }

  seal(): Promise<void> {
    if (!this.#layout) throw new Error('a file was sealed before its object had a place');
    return writeIntegrity(this.#file, this.#layout, this.#sums);
  }
}
