import { OBJECT_HEAD_BYTES } from '../../src/asf/objects.js';
import { isError } from '../../src/errors.js';
import type { ByteSource } from '../../src/io/store.js';

/** What a file has lost. Without its `start` none of it can be read. Otherwise all before the damage can. */
export type Truncation = 'start' | 'data';

const SAMPLE_BYTES = 256;
/** An object's head is its GUID and then its size. */
const SIZE_OFFSET = 16;

const isZeros = (bytes: Buffer): boolean => bytes.every((byte) => byte === 0);

/**
 * Notices that somebody has truncated or overwritten an open `.part` file. The size alone does not show that, since the
 * next write makes the file as long as before, with a hole in it. So a few bytes that never change are read back.
 */
export class TruncationCheck {
  /** The end of the data at an earlier look. */
  #sample: { position: number; bytes: Buffer } | undefined;

  /** `file.size` is how far the file has been written. No write may be under way. */
  async look(file: ByteSource): Promise<Truncation | undefined> {
    if (file.size < OBJECT_HEAD_BYTES) return undefined;
    const head = await readBack(file, 0, OBJECT_HEAD_BYTES);
    if (!head || isZeros(head.subarray(SIZE_OFFSET))) return 'start';
    // The header is rewritten from time to time, even into an emptied file. The Data Object's head is written once.
    const headerBytes = Number(head.readBigUInt64LE(SIZE_OFFSET));
    const dataStart = headerBytes + OBJECT_HEAD_BYTES;
    if (dataStart <= file.size) {
      const dataHead = await readBack(file, headerBytes, OBJECT_HEAD_BYTES);
      if (!dataHead || isZeros(dataHead)) return 'start';
    }
    const sample = this.#sample;
    if (sample && !(await readBack(file, sample.position, sample.bytes.length))?.equals(sample.bytes)) return 'data';
    const position = Math.max(0, file.size - SAMPLE_BYTES);
    const bytes = await readBack(file, position, file.size - position);
    if (!bytes) return 'data';
    if (position >= dataStart && !isZeros(bytes)) this.#sample = { position, bytes };
    return undefined;
  }
}

/** Undefined if the file ends too soon. That is the only failure of a read that has no system error as its cause. */
async function readBack(file: ByteSource, position: number, length: number): Promise<Buffer | undefined> {
  try {
    return await file.read(position, length);
  } catch (error) {
    if (isError(error, 'FILE') && error.cause === undefined) return undefined;
    throw error;
  }
}
