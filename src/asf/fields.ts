/**
 * The vocabulary in which ASF objects are declared. One declaration lists an object's fields in the order of
 * its table in the specification, and yields its reader, its writer and its type.
 */
import { entry } from '../collections.js';
import { Cursor } from '../io/cursor.js';
import { Writer } from '../io/writer.js';

export interface Field<T> {
  read(input: Cursor): T;
  write(output: Writer, value: T): void;
}

/** A value whose length is stored in a field of its own. */
export interface Run<T> {
  lengthOf(value: T): number;
  readRun(input: Cursor, length: number): T;
  write(output: Writer, value: T): void;
}

export type ValueOf<F> = F extends { write(output: Writer, value: infer T): void } ? T : never;

export function decode<T>(field: Field<T>, bytes: Buffer, origin = 0): T {
  return field.read(new Cursor(bytes, origin));
}

export function encode<T>(field: Field<T>, value: T): Buffer {
  const output = new Writer();
  field.write(output, value);
  return output.written;
}

function unsigned(bits: 8 | 16 | 32 | 64): Field<number> {
  const method = `u${bits}` as const;
  return {
    read: (input) => input[method](),
    write(output, value) {
      if (!(value >= 0 && value <= 2 ** bits - 1)) throw new RangeError(`${value} does not fit in ${bits} bits`);
      output[method](value);
    },
  };
}

export const u8: Field<number> = unsigned(8);
export const u16: Field<number> = unsigned(16);
export const u32: Field<number> = unsigned(32);
export const u64: Field<number> = unsigned(64);

/** For the few values that use all 64 bits. */
export const bigU64: Field<bigint> = {
  read: (input) => input.take(8).readBigUInt64LE(),
  write: (output, value) => output.u32(Number(value & 0xffff_ffffn)).u32(Number(value >> 32n)),
};

const FILETIME_EPOCH_US = 11_644_473_600_000_000n;

/** ASF dates count 100 ns from the year 1601. */
export function toFileTime(unixUs: number): bigint {
  return (BigInt(Math.round(unixUs)) + FILETIME_EPOCH_US) * 10n;
}

export function fromFileTime(fileTime: bigint): number {
  return Number(fileTime / 10n - FILETIME_EPOCH_US);
}

/** In lower-case text form. On disk the first three groups are little-endian. */
export type Guid = string;

function swapGuid(bytes: Buffer): Buffer {
  bytes.subarray(0, 4).reverse();
  bytes.subarray(4, 8).swap16();
  return bytes;
}

/** A header repeats the same few GUIDs. Others, such as each file's own, come and go. */
const encodedGuids = new Map<Guid, Buffer>();
const MAX_ENCODED_GUIDS = 256;

function encodeGuid(value: Guid): Buffer {
  if (encodedGuids.size >= MAX_ENCODED_GUIDS) encodedGuids.clear();
  return entry(encodedGuids, value, () => swapGuid(Buffer.alloc(16, value.replaceAll('-', ''), 'hex')));
}

export const guid: Field<Guid> = {
  read: (input) =>
    swapGuid(Buffer.from(input.take(16)))
      .toString('hex')
      .replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
  write: (output, value) => output.bytes(encodeGuid(value)),
};

export const bytes: Run<Buffer> = {
  lengthOf: (value) => value.length,
  readRun: (input, length) => input.take(length),
  write: (output, value) => output.bytes(value),
};

/** Whatever the object has left. */
export const rest: Field<Buffer> = { read: (input) => input.rest(), write: bytes.write };

/** Text whose length counts `unitBytes` bytes. An empty string takes no room, not even a terminator. */
export function text(encoding: 'latin1' | 'utf8' | 'utf16le', unitBytes: 1 | 2, terminator: '' | '\0'): Run<string> {
  const stored = (value: string): Buffer => Buffer.from(value && value + terminator, encoding);
  return {
    lengthOf: (value) => stored(value).length / unitBytes,
    readRun(input, length) {
      const value = input.take(length * unitBytes).toString(encoding);
      return terminator && value.endsWith(terminator) ? value.slice(0, -1) : value;
    },
    write: (output, value) => output.bytes(stored(value)),
  };
}

export function list<T>(item: Field<T>): Run<T[]> {
  return {
    lengthOf: (items) => items.length,
    readRun(input, count) {
      // Every item takes at least a byte, so this bounds the array before it is made.
      if (count > input.remaining) input.fail(`${count} entries do not fit in ${input.remaining} bytes`);
      return Array.from({ length: count }, () => item.read(input));
    },
    write(output, items) {
      for (const value of items) item.write(output, value);
    },
  };
}

/** A run directly after its length. */
export function sized<T>(length: Field<number>, run: Run<T>): Field<T> {
  return {
    read: (input) => run.readRun(input, length.read(input)),
    write(output, value) {
      length.write(output, run.lengthOf(value));
      run.write(output, value);
    },
  };
}

/** A field directly after its size in bytes. */
export function framed<T>(size: Field<number>, field: Field<T>): Field<T> {
  return {
    read: (input) => field.read(input.slice(size.read(input))),
    write: (output, value) => sized(size, bytes).write(output, encode(field, value)),
  };
}

interface LengthOf {
  readonly runs: readonly string[];
  readonly field: Field<number>;
}

/** In a struct: the length of the named runs, which come later. */
export function lengthOf(field: Field<number>, ...runs: string[]): LengthOf {
  return { runs, field };
}

interface Reserved {
  readonly fixed: Buffer;
}

/** In a struct: a field that is written with this value and ignored when read. */
export function reserved<T>(field: Field<T>, value: T): Reserved {
  return { fixed: encode(field, value) };
}

type Member = Field<unknown> | Run<unknown> | LengthOf | Reserved;
type Struct<S> = { [K in keyof S as S[K] extends LengthOf | Reserved ? never : K]: ValueOf<S[K]> };

export function struct<S extends Record<string, Member>>(members: S): Field<Struct<S>> {
  const entries = Object.entries(members);
  return {
    read(input) {
      const value: Record<string, unknown> = {};
      const lengths: Record<string, number> = {};
      for (const [name, member] of entries) {
        if ('fixed' in member) input.skip(member.fixed.length);
        else if ('read' in member) value[name] = member.read(input);
        else if ('readRun' in member) value[name] = member.readRun(input, lengths[name] as number);
        else {
          const length = member.field.read(input);
          for (const run of member.runs) lengths[run] = length;
        }
      }
      return value as Struct<S>;
    },
    write(output, value: Record<string, unknown>) {
      for (const [name, member] of entries) {
        if ('fixed' in member) output.bytes(member.fixed);
        else if ('write' in member) member.write(output, value[name]);
        else {
          const run = member.runs[0] as string;
          member.field.write(output, (members[run] as Run<unknown>).lengthOf(value[run]));
        }
      }
    },
  };
}

export const f64: Field<number> = {
  read: (input) => input.take(8).readDoubleLE(),
  write(output, value) {
    const at = output.reserve(8);
    output.view.setFloat64(at, value, true);
  },
};

/** The GUID itself if the table lacks it. */
export function nameIn(table: Readonly<Record<string, Guid>>, id: Guid): string {
  return Object.keys(table).find((name) => table[name] === id) ?? id;
}
