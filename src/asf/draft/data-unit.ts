/** Data Units of the 1998 ASF draft (its section 6.1). */
import { damaged } from '../../io/cursor.js';
import type { Writer } from '../../io/writer.js';
import { type StreamProperties, TIMING, VARIABLE_SIZE } from './header.js';

export const UNIT_FLAG = { extended: 1, cleanPoint: 2, fragment: 4, wideFragment: 8, grouped: 16 } as const;

/** The largest Data Unit that the draft recommends for a 16-bit length. */
export const MAX_UNIT_BYTES = 65_000;

/** Length, Stream Number, Send Time, flags and Object Number, with a 16-bit length and 8 bits of flags. */
export const UNIT_HEAD_BYTES = 10;

/** Where the flags are in a unit with a 16-bit length. */
export const FLAGS_AT = 8;

/** What a stream's Stream Properties Object decides about the shape of its Data Units. */
export interface UnitLayout {
  readonly presentationBytes: 0 | 2 | 4;
  readonly extensionSizes: readonly number[];
}

export function layoutOf({ timing, contained }: StreamProperties): UnitLayout {
  return {
    presentationBytes: timing.kind === TIMING.full ? 4 : timing.kind === TIMING.unitDelta ? 2 : 0,
    extensionSizes: (contained.extension ?? []).map((extension) => extension.size),
  };
}

/** A Data Unit's fields, and where in `bytes` its extension data and its data lie. Nothing is copied. */
export interface DataUnit {
  /** From the first Data Unit of the file, as the index counts. */
  offset: number;
  size: number;
  stream: number;
  sendTimeMs: number;
  flags: number;
  objectNumber: number;
  presentationTime: number;
  /** These two are 0 unless the unit is a fragment. */
  fragmentOffset: number;
  objectSize: number;
  bytes: Buffer;
  flagsAt: number;
  extensionStart: number;
  dataStart: number;
  dataEnd: number;
}

/** A run of Data Units in memory. */
export interface UnitChunk {
  readonly bytes: Buffer;
  readonly view: DataView;
  /** Of `bytes[0]`, from the first Data Unit. */
  readonly offset: number;
  /** Of `bytes[0]`, in the file. */
  readonly position: number;
}

export interface UnitFormat {
  readonly lengthBytes: 2 | 4;
  layoutOf(stream: number): UnitLayout | undefined;
}

/** The length that the unit at `at` claims, or undefined if the chunk ends inside that field. */
export function unitSizeAt({ bytes, view }: UnitChunk, at: number, lengthBytes: 2 | 4): number | undefined {
  if (at + lengthBytes > bytes.length) return undefined;
  return lengthBytes === 2 ? view.getUint16(at, true) : view.getUint32(at, true);
}

/**
 * Reads the unit at `at`, whose `size` bytes the chunk must hold. Every packet of every scan comes through here,
 * so this one parser checks its bounds per group of fields instead of through a Cursor.
 */
export function readDataUnit(chunk: UnitChunk, at: number, size: number, format: UnitFormat): DataUnit {
  const { bytes, view } = chunk;
  const dataEnd = at + size;
  const flagsAt = at + format.lengthBytes + 6;
  if (flagsAt + 2 > dataEnd) throw damaged(`a Data Unit claims a length of ${size} bytes`, chunk.position + at);
  const stream = view.getUint16(flagsAt - 6, true);
  const layout = format.layoutOf(stream);
  if (!layout) throw damaged(`a Data Unit names stream ${stream}, which the header lacks`, chunk.position + at);

  const flags = view.getUint8(flagsAt);
  const presentationAt = flagsAt + (flags & UNIT_FLAG.extended ? 5 : 2);
  const fragmentAt = presentationAt + layout.presentationBytes;
  const fragmentWidth = flags & UNIT_FLAG.fragment ? (flags & UNIT_FLAG.wideFragment ? 4 : 2) : 0;
  const extensionStart = fragmentAt + 2 * fragmentWidth;
  const dataStart = skipExtensions(bytes, extensionStart, layout, layout.extensionSizes.length);
  if (dataStart > dataEnd) throw damaged('a Data Unit is shorter than its fields', chunk.position + at);

  return {
    offset: chunk.offset + at,
    size,
    stream,
    sendTimeMs: view.getUint32(flagsAt - 4, true),
    flags,
    objectNumber: view.getUint8(presentationAt - 1),
    presentationTime: unsignedAt(view, presentationAt, layout.presentationBytes),
    fragmentOffset: unsignedAt(view, fragmentAt, fragmentWidth),
    objectSize: unsignedAt(view, fragmentAt + fragmentWidth, fragmentWidth),
    bytes,
    flagsAt,
    extensionStart,
    dataStart,
    dataEnd,
  };
}

function unsignedAt(view: DataView, at: number, width: number): number {
  return width === 0 ? 0 : width === 2 ? view.getUint16(at, true) : view.getUint32(at, true);
}

/** Where extension number `count` begins, its length byte included, given where the first does. */
export function skipExtensions(bytes: Buffer, start: number, layout: UnitLayout, count: number): number {
  let at = start;
  for (let i = 0; i < count; i++) {
    const size = layout.extensionSizes[i] as number;
    at += size === VARIABLE_SIZE ? 1 + (bytes[at] ?? 0) : size;
  }
  return at;
}

export function setCleanPoint(unit: DataUnit): void {
  unit.flags |= UNIT_FLAG.cleanPoint;
  unit.bytes[unit.flagsAt] = unit.flags;
}

/** For streams with full presentation times. */
export function setPresentationTime(unit: DataUnit, time: number): void {
  unit.presentationTime = time;
  unit.bytes.writeUInt32LE(time, unit.flagsAt + (unit.flags & UNIT_FLAG.extended ? 5 : 2));
}

export interface UnitFields {
  stream: number;
  sendTimeMs: number;
  flags: number;
  objectNumber: number;
  presentationTime: number;
}

/** Fills in a whole object's unit from its Stream Number up to its extension data, and returns where that starts. */
export function putUnitFields(view: DataView, at: number, layout: UnitLayout, unit: UnitFields): number {
  view.setUint16(at, unit.stream, true);
  view.setUint32(at + 2, unit.sendTimeMs, true);
  view.setUint8(at + 6, unit.flags);
  view.setUint8(at + 7, unit.objectNumber);
  if (layout.presentationBytes === 4) view.setUint32(at + 8, unit.presentationTime, true);
  else if (layout.presentationBytes === 2) view.setUint16(at + 8, unit.presentationTime, true);
  return at + 8 + layout.presentationBytes;
}

export interface UnitContent extends UnitFields {
  /** All extensions one after another, variable ones with their length byte. */
  extension: Uint8Array;
  data: Uint8Array;
  fragment?: { offset: number; objectSize: number };
}

export function writeDataUnit(output: Writer, layout: UnitLayout, unit: UnitContent, lengthBytes: 2 | 4 = 2): void {
  const { fragment } = unit;
  const isWide = fragment !== undefined && fragment.objectSize > 0xffff;
  const flags = unit.flags | (fragment ? UNIT_FLAG.fragment : 0) | (isWide ? UNIT_FLAG.wideFragment : 0);
  const start = output.reserve(lengthBytes + 8 + layout.presentationBytes);
  putUnitFields(output.view, start + lengthBytes, layout, { ...unit, flags });
  if (isWide) output.u32(fragment.offset).u32(fragment.objectSize);
  else if (fragment) output.u16(fragment.offset).u16(fragment.objectSize);
  output.bytes(unit.extension).bytes(unit.data);
  output.buffer.writeUIntLE(output.length - start, start, lengthBytes);
}

/** Writes an object as one Data Unit, or as fragments if it is too large for one. */
export function writeMediaObject(output: Writer, layout: UnitLayout, object: UnitContent): void {
  const { data } = object;
  const room = MAX_UNIT_BYTES - UNIT_HEAD_BYTES - layout.presentationBytes - object.extension.length - 8;
  if (data.length <= room) {
    writeDataUnit(output, layout, object);
    return;
  }
  for (let offset = 0; offset < data.length; offset += room) {
    writeDataUnit(output, layout, {
      ...object,
      flags: offset === 0 ? object.flags : object.flags & ~UNIT_FLAG.cleanPoint,
      data: data.subarray(offset, offset + room),
      fragment: { offset, objectSize: data.length },
    });
  }
}

/** The data of a unit with the Grouped Data flag. Each object's `deltaMs` counts from the object before it. */
export function writeGroup(output: Writer, members: readonly { deltaMs: number; data: Uint8Array }[]): void {
  for (const [index, { deltaMs, data }] of members.entries()) {
    if (index > 0) output.u16(deltaMs);
    output.u16(data.length).bytes(data);
  }
}
