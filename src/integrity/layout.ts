/**
 * The Integrity Object: a descriptor and a table of CRCs, the parity, and the table and the descriptor once more. The
 * parity keeps the two copies apart, so no burst that it can mend takes both. See docs/format.md.
 */
import { decode, encode, type Guid, guid, reserved, struct, u16, u32, u64, type ValueOf } from '../asf/fields.js';
import { OBJECT_HEAD_BYTES, objectHead, type UnknownObject } from '../asf/objects.js';
import { extensionOf, type PlayableHeader } from '../asf/playable/header.js';
import { AsfrecError } from '../errors.js';
import type { ByteRange } from '../io/damage.js';
import { crc32 } from './crc32.js';
import { MIN_PARITY_PERCENT } from './percent.js';

export const INTEGRITY_ID: Guid = '5d1f7c3a-9b64-4e0d-8a27-c6e3b1f40d92';
export const INTEGRITY_VERSION = 1;

/** In a playable file's header: says that the file was written with checksums, even if it has lost its end. */
export const INTEGRITY_MARK: UnknownObject = {
  id: 'a7c04e91-2f3b-4d58-b6e1-08d9f5327c4b',
  body: encode(u16, INTEGRITY_VERSION),
};

export const BLOCK_BYTES = { min: 4096, max: 16 * 1024 * 1024 } as const;
/** A larger file gets larger blocks, which bounds the memory that its CRCs take while it is written. */
const MAX_BLOCKS = 2 ** 20;
export const ENTRY_BYTES = 4;

const DESCRIPTOR = struct({
  id: reserved(guid, INTEGRITY_ID),
  version: u16,
  /** Of the object. */
  position: u64,
  fileBytes: u64,
  blockBytes: u32,
  blocks: u32,
  parityBytes: u64,
  /** 0 in a draft file. With the next two, it lets a file be read without its header. */
  packetBytes: u32,
  dataStart: u64,
  dataEnd: u64,
  /** The end of the replay map's table and first block, or else `dataEnd`. */
  mapHeadEnd: u64,
});
/** With its CRC. */
export const DESCRIPTOR_BYTES = 82;
export type Descriptor = ValueOf<typeof DESCRIPTOR>;

/** Blocks start anew in each section, so that damage to packets does not take a header with it. */
export interface Section extends ByteRange {
  firstBlock: number;
}

export interface Block extends ByteRange {
  number: number;
}

export function blockBytesFor(fileBytes: number, maxBlocks: number = MAX_BLOCKS): number {
  let blockBytes: number = BLOCK_BYTES.min;
  while (fileBytes > blockBytes * maxBlocks && blockBytes < BLOCK_BYTES.max) blockBytes *= 2;
  return blockBytes;
}

export function objectBytesFor(blocks: number, parityBytes: number): number {
  return OBJECT_HEAD_BYTES + 2 * (DESCRIPTOR_BYTES + blocks * ENTRY_BYTES) + parityBytes;
}

export class Layout {
  readonly descriptor: Descriptor;
  readonly object: ByteRange;
  readonly parity: ByteRange;
  /** Where each copy of the table starts. */
  readonly tables: readonly [number, number];
  /** All of the file but the object's head, descriptors and tables, which follow from the rest. */
  readonly sections: Section[] = [];
  readonly #blocks: number = 0;

  constructor(descriptor: Descriptor) {
    const { position, fileBytes, blockBytes, blocks, parityBytes, dataStart, dataEnd, mapHeadEnd } = descriptor;
    const firstTable = position + OBJECT_HEAD_BYTES + DESCRIPTOR_BYTES;
    const parityStart = firstTable + blocks * ENTRY_BYTES;
    this.descriptor = descriptor;
    this.object = { start: position, end: position + objectBytesFor(blocks, parityBytes) };
    this.parity = { start: parityStart, end: parityStart + parityBytes };
    this.tables = [firstTable, this.parity.end];
    for (const range of [{ start: 0, end: position }, this.parity, { start: this.object.end, end: fileBytes }]) {
      let { start } = range;
      for (const end of [dataStart, dataEnd, mapHeadEnd, range.end]) {
        if (end <= start || end > range.end) continue;
        this.sections.push({ start, end, firstBlock: this.#blocks });
        this.#blocks += Math.ceil((end - start) / blockBytes);
        start = end;
      }
    }
  }

  /** Undefined unless these are the bytes of a sound descriptor that belongs at `position`. */
  static decode(bytes: Buffer, position: number): Layout | undefined {
    const fields = bytes.subarray(0, DESCRIPTOR_BYTES - 4);
    if (bytes.length < DESCRIPTOR_BYTES || crc32(fields) !== bytes.readUInt32LE(fields.length)) return undefined;
    const layout = new Layout(decode(DESCRIPTOR, fields));
    const { object, descriptor } = layout;
    // A recording may hold another file's bytes as its payload.
    if (position !== object.start + OBJECT_HEAD_BYTES && position !== object.end - DESCRIPTOR_BYTES) return undefined;
    if (descriptor.version > INTEGRITY_VERSION)
      throw new AsfrecError(
        'UNSUPPORTED',
        `its checksums have version ${descriptor.version}, which needs a newer asfrec`,
      );
    return layout.#isPossible() ? layout : undefined;
  }

  /** A descriptor that no writer would make must not cost a reader more time or memory than its file is worth. */
  #isPossible(): boolean {
    const { position, fileBytes, blockBytes, blocks, parityBytes, packetBytes, dataStart, dataEnd, mapHeadEnd } =
      this.descriptor;
    const hasRoomForParity =
      mapHeadEnd <= position && parityBytes >= Math.max(blockBytes, (fileBytes * MIN_PARITY_PERCENT) / 200);
    return (
      blockBytes >= BLOCK_BYTES.min &&
      blockBytes <= BLOCK_BYTES.max &&
      blocks === this.#blocks &&
      dataStart <= dataEnd &&
      dataEnd <= mapHeadEnd &&
      Math.max(mapHeadEnd, this.object.end) <= fileBytes &&
      fileBytes <= Number.MAX_SAFE_INTEGER &&
      (packetBytes === 0 || (packetBytes >= 16 && packetBytes <= 1024 * 1024)) &&
      (parityBytes === 0 || hasRoomForParity)
    );
  }

  /** The longest burst that the parity always mends. A burst can spoil nearly a block more at each end. */
  get burstBytes(): number {
    return Math.max(0, this.descriptor.parityBytes - 2 * this.descriptor.blockBytes);
  }

  /** The object's bytes that are neither tables nor parity. */
  get frame(): { position: number; bytes: Buffer }[] {
    const { start, end } = this.object;
    const fields = encode(DESCRIPTOR, this.descriptor);
    const descriptor = Buffer.concat([fields, encode(u32, crc32(fields))]);
    return [
      { position: start, bytes: Buffer.concat([objectHead(INTEGRITY_ID, end - start), descriptor]) },
      { position: end - DESCRIPTOR_BYTES, bytes: descriptor },
    ];
  }

  /** Whether it is the file's header or the replay map's. */
  isHeader({ start, end }: ByteRange): boolean {
    const { dataStart, dataEnd, mapHeadEnd } = this.descriptor;
    return end <= dataStart || (start >= dataEnd && end <= mapHeadEnd);
  }

  /** The blocks that a range touches. */
  *blocksIn(from: number, to: number): Generator<Block> {
    const { blockBytes } = this.descriptor;
    for (const section of this.sections) {
      if (from >= section.end) continue;
      let index = Math.max(0, Math.floor((from - section.start) / blockBytes));
      for (let start = section.start + index * blockBytes; start < Math.min(to, section.end); start += blockBytes)
        yield { number: section.firstBlock + index++, start, end: Math.min(start + blockBytes, section.end) };
    }
  }
}

export function isMarked(header: PlayableHeader): boolean {
  return extensionOf(header).unknown?.some(({ id }) => id === INTEGRITY_MARK.id) ?? false;
}
