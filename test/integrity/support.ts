import { verify } from '../../src/inspect/verify/verify.js';
import { restore } from '../../src/integrity/scan.js';
import { MemoryStore } from '../../src/io/store.js';

export const verified = async (bytes) => (await verify(new MemoryStore(bytes))).report;

/** Undefined if it cannot be repaired. */
export async function repaired(bytes) {
  const [source, output] = [new MemoryStore(bytes), new MemoryStore()];
  const { report, layout } = await verify(source);
  if (!report.repairable) return undefined;
  await restore(source, layout, output);
  return output.bytes;
}

export function flipped(bytes, at, bit = at % 8) {
  const copy = Buffer.from(bytes);
  copy[at] ^= 1 << bit;
  return copy;
}

export const overwritten = (bytes, at, length, fill = 'garbage') =>
  Buffer.from(bytes).fill(fill, Math.max(0, at), Math.min(bytes.length, at + length));

/** The top-level objects, by their sizes. */
export function objectsOf(bytes) {
  const objects = [];
  for (let start = 0; start < bytes.length; start = objects.at(-1).end) {
    const end = start + bytes.readUInt32LE(start + 16);
    objects.push({ start, end, isIntegrity: bytes.readUInt32LE(start) === 0x5d1f7c3a });
  }
  return objects;
}
