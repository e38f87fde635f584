/** The top-level index objects (ASF 01.20.05, section 6). */
import { largest } from '../../collections.js';
import { type ByteSource, cursorAt } from '../../io/store.js';
import { Writer } from '../../io/writer.js';
import { type Guid, guid, lengthOf, list, rest, struct, u16, u32, u64 } from '../fields.js';
import {
  type Extent,
  encodeObject,
  INDEX_TYPE,
  type IndexSpecifier,
  indexSpecifier,
  OBJECT_HEAD_BYTES,
} from '../objects.js';
import { type SeekColumn, SeekPoints, splitIntoBlocks } from '../seek-points.js';
import { type DeclaredStream, TICKS_PER_MS } from './header.js';
import { MEDIA_TYPE } from './media-types.js';

const INDEX_ID = {
  simple: '33000890-e5b1-11cf-89f4-00a0c90349cb',
  index: 'd6e229d3-35da-11d1-9034-00a0c90349be',
  mediaObject: 'feb103f8-12ad-4c64-840f-2a1d2f7ad48c',
  timecode: '3cb73fd0-0c4a-4803-953d-edf7b6228f0c',
} as const;
export type IndexKind = keyof typeof INDEX_ID;

export function indexKindOf(id: Guid): IndexKind | undefined {
  return (Object.keys(INDEX_ID) as IndexKind[]).find((kind) => INDEX_ID[kind] === id);
}

/** 6.1, up to the entries. */
const simpleHead = struct({ fileId: guid, intervalTicks: u64, maxPackets: u32, entries: u32 });
const SIMPLE_HEAD_BYTES = 32;

/** 6.2 to 6.4, up to the blocks. */
const indexHead = struct({
  interval: u32,
  specifierCount: lengthOf(u16, 'specifiers'),
  blocks: u32,
  specifiers: list(indexSpecifier),
});
const MAX_INDEX_HEAD_BYTES = 10 + 4 * 0xffff;

/** A stream whose latest object is older than this shows nothing at a marker. */
const MAX_OBJECT_MS = 2000;

/** Gathers where each stream's objects lie, and writes the indexes that 8.2.12 asks for. */
export class Indexer {
  readonly #points = new SeekPoints();
  /** The objects of all streams together. */
  readonly #any: SeekColumn = this.#points.column(0, INDEX_TYPE.nearestUnit);
  readonly #columns: SeekColumn[] = [];
  /** By stream: the time of its latest object that depends on an earlier one. */
  readonly #dependentMs: number[] = [];
  readonly #packetBytes: number;
  #latestMs = 0;

  constructor(packetBytes: number) {
    this.#packetBytes = packetBytes;
  }

  /** Takes whole objects in file order. Playback can start at an `isEntry`: a keyframe, or anything but video. */
  add(stream: number, isEntry: boolean, timeMs: number, firstPacket: number, lastPacket: number): void {
    const offset = firstPacket * this.#packetBytes;
    this.#latestMs = Math.max(this.#latestMs, timeMs);
    this.#points.add(this.#any, this.#latestMs, offset);
    if (isEntry) this.#points.add(this.#columnOf(stream), timeMs, offset, lastPacket - firstPacket + 1);
    else this.#dependentMs[stream] = timeMs;
  }

  /**
   * The offset, from the first packet, from which to read in order to present every stream at a time (3.7). With video
   * that is no later than its keyframe.
   */
  offsetAt(timeMs: number): number {
    let offset = this.#offsetBefore(timeMs);
    for (const column of Object.values(this.#columns)) {
      const point = column.pointAt(timeMs);
      if (point < 0) continue;
      const lastMs = Math.max(column.timesMs[point] as number, this.#dependentMs[column.specifier.stream] ?? 0);
      if (timeMs - lastMs <= MAX_OBJECT_MS) offset = Math.min(offset, column.offsets[point] as number);
    }
    return offset;
  }

  /** Of a packet shortly before a presentation time. */
  #offsetBefore(timeMs: number): number {
    return this.#any.offsets[this.#any.pointAt(timeMs)] ?? 0;
  }

  /** The Index Object and the Simple Index Objects, and what the Index Parameters Object must say. */
  finish(
    streams: readonly DeclaredStream[],
    fileId: Guid,
    playMs: number,
  ): { parameters: { interval: number; specifiers: IndexSpecifier[] }; bytes: Buffer } {
    const columns = streams.map(({ number }) => this.#columnOf(number));
    const { intervalMs, count } = this.#points.grid(playMs, columns.length);
    const parameters = { interval: intervalMs, specifiers: columns.map(({ specifier }) => specifier) };
    const blocks = splitIntoBlocks(columns, intervalMs, count);
    const body = new Writer();
    indexHead.write(body, { ...parameters, blocks: blocks.length });
    for (const { position, entries, offsets } of blocks) {
      body.u32(entries);
      for (const _ of columns) body.u64(position);
      for (const offset of offsets) body.u32(offset);
    }
    const videos = streams.filter(({ properties, hidden }) => properties.type === MEDIA_TYPE.video && !hidden);
    const simple = videos.map(({ number }) => this.#simpleIndex(fileId, this.#columnOf(number), intervalMs, count));
    if (simple.length === 0) simple.push(this.#simpleIndex(fileId, this.#any, intervalMs, 0));
    return {
      parameters,
      bytes: Buffer.concat([encodeObject({ id: INDEX_ID.index, body: rest }, body.written), ...simple]),
    };
  }

  #columnOf(stream: number): SeekColumn {
    this.#columns[stream] ??= this.#points.column(stream, INDEX_TYPE.nearestCleanPoint);
    return this.#columns[stream];
  }

  /**
   * Players seek all streams by this index, so entries before this stream's first keyframe follow the other streams.
   */
  #simpleIndex(fileId: Guid, column: SeekColumn, intervalMs: number, count: number): Buffer {
    const spanOf = (point: number): number => Math.min(column.spans[point] ?? 1, 0xffff);
    // GStreamer drops the pictures that share a packet with the keyframe and precede it only if the keyframe is earlier
    // than the entry. So an entry that falls exactly on a keyframe points at the one before.
    const points = column
      .entries(count, intervalMs)
      .map((point, slot) => (point > 0 && column.timesMs[point] === slot * intervalMs ? point - 1 : point));
    const body = new Writer();
    simpleHead.write(body, {
      fileId,
      intervalTicks: intervalMs * TICKS_PER_MS,
      maxPackets: largest(points, spanOf),
      entries: count,
    });
    for (const [slot, point] of points.entries()) {
      body.u32((column.offsets[point] ?? this.#offsetBefore(slot * intervalMs)) / this.#packetBytes).u16(spanOf(point));
    }
    return encodeObject({ id: INDEX_ID.simple, body: rest }, body.written);
  }
}

export interface IndexSummary {
  kind: IndexKind;
  /** Milliseconds; for a Media Object Index, objects. */
  interval: number;
  entries: number;
  /** A Simple Index does not name its stream. */
  streams: number[];
}

/** Reads an index's head, and of its blocks only their sizes. */
export async function summariseIndex(
  source: ByteSource,
  { position, size }: Extent,
  kind: IndexKind,
): Promise<IndexSummary> {
  const headBytes = Math.min(size - OBJECT_HEAD_BYTES, kind === 'simple' ? SIMPLE_HEAD_BYTES : MAX_INDEX_HEAD_BYTES);
  const input = await cursorAt(source, position + OBJECT_HEAD_BYTES, headBytes, 'an index');
  if (kind === 'simple') {
    const { intervalTicks, entries } = simpleHead.read(input);
    return { kind, interval: intervalTicks / TICKS_PER_MS, entries, streams: [] };
  }
  const { interval, blocks, specifiers } = indexHead.read(input);
  // A Timecode Index has a range in each block and a time code in each entry.
  const [blockExtra, entryExtra] = kind === 'timecode' ? [2, 4] : [0, 0];
  let entries = 0;
  for (let block = 0, at = input.position; block < Math.min(blocks, 0xffff) && at + 4 <= position + size; block++) {
    const count = (await cursorAt(source, at, 4, 'an index')).u32();
    entries += count;
    at += 4 + blockExtra + 8 * specifiers.length + count * (entryExtra + 4 * specifiers.length);
  }
  return { kind, interval, entries, streams: [...new Set(specifiers.map(({ stream }) => stream))] };
}
