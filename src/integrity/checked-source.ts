import { NO_BYTES } from '../io/cursor.js';
import { HoleError, unlessHole } from '../io/damage.js';
import { type ByteSource, roomFor } from '../io/store.js';
import { correctOneBit, crc32 } from './crc32.js';
import type { Block, Layout } from './layout.js';
import { rebuild } from './parity.js';
import { Tables } from './tables.js';

/**
 * What is done about a damaged block. `parity` rebuilds it where that can be done. `all` also corrects a header that is
 * one bit off, which is less sure, but saves a whole recording. `headers` does both, for headers alone.
 */
export type Mending = 'none' | 'parity' | 'headers' | 'all';

/** A file as it was written. A read checks the blocks that it touches, and throws a HoleError for a damaged one. */
export class CheckedSource implements ByteSource {
  readonly size: number;
  readonly layout: Layout;
  /** The file as it is. */
  readonly raw: ByteSource;
  onDamage: ((block: Block, isMended: boolean) => void) | undefined;
  readonly #mending: Mending;
  readonly #tables: Tables;
  /** What was last checked. Its memory takes the next read. */
  #window = { start: 0, bytes: NO_BYTES, memory: NO_BYTES };
  #unmended: CheckedSource | undefined;

  constructor(raw: ByteSource, layout: Layout, mending: Mending) {
    const { fileBytes, parityBytes } = layout.descriptor;
    this.size = fileBytes - raw.size <= parityBytes ? fileBytes : raw.size;
    this.layout = layout;
    this.raw = raw;
    this.#mending = mending;
    this.#tables = new Tables(raw, layout);
  }

  async read(position: number, length: number, spare?: Buffer): Promise<Buffer> {
    const end = Math.min(position + length, this.size);
    if (end <= position) return NO_BYTES;
    if (position < this.#window.start || end > this.#window.start + this.#window.bytes.length) {
      const blocks = [...this.layout.blocksIn(position, end)];
      const start = Math.min(position, blocks[0]?.start ?? position);
      const { memory } = this.#window;
      this.#window = { start: 0, bytes: NO_BYTES, memory: NO_BYTES };
      const bytes = await readPadded(this.raw, start, Math.max(end, blocks.at(-1)?.end ?? end) - start, memory);
      for (const block of blocks) {
        const own = bytes.subarray(block.start - start, block.end - start);
        const crc = crc32(own);
        if (this.#tables.confirmsAtOnce(block.number, crc) || (await this.#tables.confirms(block.number, crc)))
          continue;
        const isMended = await this.#mend(block, own);
        this.onDamage?.(block, isMended);
        if (!isMended) throw new HoleError({ start: block.start, end: block.end, origin: block.start });
      }
      this.#window = { start, bytes, memory: bytes.length > memory.length ? bytes : memory };
    }
    const { start, bytes } = this.#window;
    const result = roomFor(end - position, spare);
    bytes.copy(result, 0, position - start, end - start);
    return result;
  }

  async #mend(block: Block, bytes: Buffer): Promise<boolean> {
    const { layout } = this;
    const isHeader = layout.isHeader(block);
    if (this.#mending === 'none' || (this.#mending === 'headers' && !isHeader)) return false;
    if (layout.descriptor.parityBytes > 0) {
      this.#unmended ??= new CheckedSource(this.raw, layout, 'none');
      const rebuilt = await rebuild(this.#unmended, layout, block).catch(unlessHole);
      if (rebuilt && (await this.#tables.confirms(block.number, crc32(rebuilt)))) {
        bytes.set(rebuilt);
        return true;
      }
    }
    if (this.#mending === 'parity' || !isHeader) return false;
    const expected = await this.#tables.entry(0, block.number);
    return expected !== undefined && correctOneBit(bytes, expected);
  }
}

/** What a file that was cut off lacks is read as zeros. */
export async function readPadded(
  source: ByteSource,
  position: number,
  length: number,
  spare?: Buffer,
): Promise<Buffer> {
  const bytes = await source.read(position, length, spare);
  return bytes.length < length ? Buffer.concat([bytes], length) : bytes;
}
