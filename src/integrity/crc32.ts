/** The CRC-32 of ISO 3309, as in zlib and Ethernet. */
import { createRequire } from 'node:module';
import * as zlib from 'node:zlib';

type Crc32 = (bytes: Uint8Array, previous: number) => number;

const POLYNOMIAL = 0xedb88320;

const shift = (register: number): number => (register >>> 1) ^ (register & 1 ? POLYNOMIAL : 0);

let table: Int32Array | undefined;

/** For Node before 20.15, whose zlib does not export its own. */
export function portableCrc32(bytes: Uint8Array, previous = 0): number {
  table ??= Int32Array.from({ length: 256 }, (_, byte) => Array.from({ length: 8 }).reduce<number>(shift, byte));
  let register = ~previous;
  for (let i = 0; i < bytes.length; i++)
    register = (table[(register ^ (bytes[i] as number)) & 0xff] as number) ^ (register >>> 8);
  return ~register >>> 0;
}

/** The optional package uses the processor's carry-less multiplication, and takes half the time that Node's zlib does. */
function fastestCrc32(): Crc32 {
  try {
    return createRequire(import.meta.url)('@node-rs/crc32').crc32;
  } catch {
    return zlib.crc32 ?? portableCrc32;
  }
}

let chosen: Crc32 | undefined;

export function crc32(bytes: Uint8Array, previous = 0): number {
  chosen ??= fastestCrc32();
  return chosen(bytes, previous);
}

/**
 * Gives the bytes the expected CRC, if changing one bit does that. A CRC is linear, so the difference of the two CRCs
 * depends only on how far that bit is from the end.
 */
export function correctOneBit(bytes: Uint8Array, expected: number): boolean {
  const difference = crc32(bytes) ^ expected;
  for (let bit = 8 * bytes.length - 1, register = shift(1); bit >= 0; bit--, register = shift(register)) {
    if (register !== difference) continue;
    bytes[bit >> 3] = (bytes[bit >> 3] as number) ^ (1 << (bit & 7));
    return true;
  }
  return false;
}
