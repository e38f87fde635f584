/**
 * A pool of write buffers that this thread's files reuse. With thousands of files, allocating new buffers would keep
 * the garbage collector scanning the whole heap.
 */

import { entry } from '../../src/collections.js';
import type { Memory } from '../../src/io/writer.js';

const MAX_BYTES = 64 * 1024 * 1024;
/** Buffers that stay unused for this long are freed. */
const IDLE_MS = 10_000;

/** By size, which is a power of two. */
const spares = new Map<number, { buffers: Buffer[]; unused: number }>();
let spareBytes = 0;
let isSwept = false;

export const BUFFER_POOL: Memory = { take, give };

function take(minBytes: number): Buffer {
  const size = 1 << (32 - Math.clz32(minBytes - 1));
  const pool = spares.get(size);
  const spare = pool?.buffers.pop();
  if (!pool || !spare) return Buffer.allocUnsafeSlow(size);
  pool.unused = Math.min(pool.unused, pool.buffers.length);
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
  for (const [size, pool] of spares) {
    spareBytes -= size * pool.buffers.splice(0, pool.unused).length;
    pool.unused = pool.buffers.length;
  }
}
