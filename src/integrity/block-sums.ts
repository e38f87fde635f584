import { type ByteSource, CHUNK_BYTES } from '../io/store.js';
import { crc32 } from './crc32.js';
import { ENTRY_BYTES, type Layout } from './layout.js';

/** The CRCs of a section's blocks, as far as its bytes have come by in order. */
interface Run {
  start: number;
  end: number;
  next: number;
  partial: number;
  sums: number[];
  /** Blocks that changed after they had come by. */
  stale: Set<number>;
}

const runFrom = (start: number): Run => ({ start, end: Infinity, next: start, partial: 0, sums: [], stale: new Set() });

/** Takes CRCs of a file's bytes on their way to or from the disk, so that little has to be read back. */
export class BlockSums {
  readonly blockBytes: number;
  readonly #runs: Run[] = [runFrom(0)];

  constructor(blockBytes: number) {
    this.blockBytes = blockBytes;
  }

  /** Where each section but the first starts. */
  get cuts(): number[] {
    return this.#runs.slice(1).map(({ start }) => start);
  }

  /** Starts a section. Call it in the order of the file. */
  cut(position: number): void {
    (this.#runs.at(-1) as Run).end = position;
    this.#runs.push(runFrom(position));
  }

  /** The file has these bytes. Those that have come by before are passed over. */
  add(bytes: Uint8Array, position: number): void {
    const { buffer, byteOffset } = bytes;
    for (const run of this.#runs) {
      const end = Math.min(position + bytes.length, run.end);
      while (position <= run.next && run.next < end) {
        const blockEnd = run.start + (run.sums.length + 1) * this.blockBytes;
        const length = Math.min(end, blockEnd) - run.next;
        run.partial = crc32(new Uint8Array(buffer, byteOffset + run.next - position, length), run.partial);
        run.next += length;
        if (run.next < blockEnd) break;
        run.sums.push(run.partial);
        run.partial = 0;
      }
    }
  }

  /** The file is given these bytes, perhaps in place of others. */
  change(bytes: Uint8Array, position: number): void {
    for (const { start, next, stale } of this.#runs) {
      const [from, to] = [Math.max(position, start) - start, Math.min(position + bytes.length, next) - start];
      for (let i = Math.floor(from / this.blockBytes); from < to && i * this.blockBytes < to; i++) stale.add(i);
    }
    this.add(bytes, position);
  }

  /** The table for the finished file. Blocks that have not come by whole are read from it. */
  async table(file: ByteSource, layout: Layout): Promise<Buffer> {
    const { blockBytes } = this;
    const table = Buffer.allocUnsafe(layout.descriptor.blocks * ENTRY_BYTES);
    for (const { start, end, firstBlock } of layout.sections) {
      const run = this.#runs.findLast((each) => each.start === start);
      const known = Math.min(run?.sums.length ?? 0, Math.floor((end - start) / blockBytes));
      let window: { start: number; bytes: Buffer } | undefined;
      for (let i = 0, at = start; at < end; i++, at += blockBytes) {
        let sum = i < known && !run?.stale.has(i) ? run?.sums[i] : undefined;
        if (sum === undefined) {
          if (!window || at >= window.start + window.bytes.length) {
            const length = Math.min(end - at, i < known ? blockBytes : Math.max(blockBytes, CHUNK_BYTES));
            window = { start: at, bytes: await file.read(at, length, window?.bytes) };
          }
          sum = crc32(window.bytes.subarray(at - window.start, at - window.start + blockBytes));
        }
        table.writeUInt32LE(sum, (firstBlock + i) * ENTRY_BYTES);
      }
    }
    return table;
  }
}
