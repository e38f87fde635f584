/** Both ASF formats consist of objects. Each has a GUID, a 64-bit size and a body. */
import { AsfrecError } from '../errors.js';
import { type Cursor, damaged } from '../io/cursor.js';
import { type ByteSource, cursorAt } from '../io/store.js';
import { Writer } from '../io/writer.js';
import { LIMITS } from '../limits.js';
import { type Field, type Guid, guid, struct, u16, type ValueOf } from './fields.js';

export const OBJECT_HEAD_BYTES = 24;

export interface ObjectType<T> {
  readonly id: Guid;
  readonly body: Field<T>;
  /** Another GUID under which the object is also read. */
  readonly alias?: Guid;
}

export interface UnknownObject {
  id: Guid;
  body: Buffer;
}

type ObjectTable = Record<string, ObjectType<unknown>>;

/** A container's content by kind. Objects that its table does not name are kept, so that a rewrite loses nothing. */
export type Objects<T extends ObjectTable> = { [K in keyof T]?: ValueOf<T[K]['body']>[] } & {
  unknown?: UnknownObject[];
};

export function objectHead(id: Guid, size: number): Buffer {
  const output = new Writer(OBJECT_HEAD_BYTES);
  guid.write(output, id);
  return output.u64(size).written;
}

function writeObject(output: Writer, id: Guid, writeBody: () => void): void {
  const start = output.reserve(OBJECT_HEAD_BYTES);
  writeBody();
  output.buffer.set(objectHead(id, output.length - start), start);
}

export function encodeObject<T>(type: ObjectType<T>, value: T): Buffer {
  const output = new Writer();
  writeObject(output, type.id, () => type.body.write(output, value));
  return output.written;
}

/** Objects one after another, up to the end of their container. They are written in the table's order. */
export function objects<T extends ObjectTable>(table: T): Field<Objects<T>> {
  const types = Object.entries(table);
  return {
    read(input) {
      const found: Record<string, unknown[]> = {};
      while (input.remaining > 0) {
        const id = guid.read(input);
        const size = input.u64();
        if (size < OBJECT_HEAD_BYTES) input.fail(`an object claims a size of ${size} bytes`);
        const body = input.slice(size - OBJECT_HEAD_BYTES);
        const [name = 'unknown', type] = types.find(([, known]) => known.id === id || known.alias === id) ?? [];
        found[name] ??= [];
        found[name].push(type ? type.body.read(body) : { id, body: body.rest() });
      }
      return found as Objects<T>;
    },
    write(output, content) {
      for (const [name, { id, body }] of types) {
        for (const value of content[name] ?? []) writeObject(output, id, () => body.write(output, value));
      }
      for (const { id, body } of content.unknown ?? []) writeObject(output, id, () => output.bytes(body));
    },
  };
}

/** Where a top-level object lies in its file. */
export interface Extent {
  id: Guid;
  position: number;
  size: number;
}

export async function extentAt(source: ByteSource, position: number, what: string): Promise<Extent> {
  const head = await cursorAt(source, position, OBJECT_HEAD_BYTES, what);
  return { id: guid.read(head), position, size: head.u64() };
}

/** More than any file has: an index per stream and a few others. */
const MAX_TOP_LEVEL_OBJECTS = 256;

/** The whole objects from `start` on, up to the first that is cut off. */
export async function extentsFrom(source: ByteSource, start: number): Promise<Extent[]> {
  const extents: Extent[] = [];
  for (let at = start; at + OBJECT_HEAD_BYTES <= source.size && extents.length < MAX_TOP_LEVEL_OBJECTS; ) {
    const extent = await extentAt(source, at, 'an object');
    if (extent.size < OBJECT_HEAD_BYTES || at + extent.size > source.size) break;
    extents.push(extent);
    at += extent.size;
  }
  return extents;
}

/** Loads an object's body. */
export function bodyOf(source: ByteSource, { position, size }: Extent, what: string): Promise<Cursor> {
  if (size < OBJECT_HEAD_BYTES) throw damaged(`${what} claims a size of ${size} bytes`, position);
  if (size > LIMITS.headerBytes && position + size <= source.size) {
    throw new AsfrecError('LIMIT', `${what} has ${size} bytes; the limit is ${LIMITS.headerBytes}`);
  }
  return cursorAt(source, position + OBJECT_HEAD_BYTES, size - OBJECT_HEAD_BYTES, what);
}

/** Shared by both formats' Index Parameters and Index Objects. */
export const indexSpecifier = struct({ stream: u16, type: u16 });
export type IndexSpecifier = ValueOf<typeof indexSpecifier>;

export const INDEX_TYPE = { nearestUnit: 1, nearestObject: 2, nearestCleanPoint: 3 } as const;
