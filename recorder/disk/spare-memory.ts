/**
 * Memory that has been written to the disk, for this thread's files to fill again. With thousands of files, fresh
 * memory would keep the collector going over the whole heap.
 */

import { entry } from '../../src/collections.js';
import type { Memory } from '../../src/io/writer.js';

const MAX_BYTES = 64 * 1024 * 1024;
/** What has lain unused this long is given back. */
const IDLE_MS = 10_000;

/** By size, which is a power of two. */
const spares = new Map<number, { buffers: Buffer[]; unused: number }>();
let spareBytes = 0;
let isSwept = false;

export const SPARE_MEMORY: Memory = { take, give };

function take(minBytes: number): Buffer {
  const size = 2 ** (32 - Math.clz32(minBytes - 1));
  const shelf = spares.get(size);
  const spare = shelf?.buffers.pop();
  if (!shelf || !spare) return Buffer.allocUnsafeSlow(size);
  shelf.unused = Math.min(shelf.unused, shelf.buffers.length);
  spareBytes -= size;
  return spare;
}

function give(memory: Buffer): void {
  if (spareBytes + memory.length > MAX_BYTES) return;
  entry(spares, memory.length, () => ({ buffers: [], unused: 0 })).buffers.push(memory);
  spareBytes += memory.length;
  if (!isSwept) setInterval(dropUnused, IDLE_MS).unref();
  isSwept = true;
}

function dropUnused(): void {
  for (const [size, shelf] of spares) {
    spareBytes -= size * shelf.buffers.splice(0, shelf.unused).length;
    shelf.unused = shelf.buffers.length;
  }
}
