import type { ByteSource } from '../io/store.js';
import { ENTRY_BYTES, type Layout } from './layout.js';

const PAGE_ENTRIES = 1024;

interface Page {
  first: number;
  bytes: Buffer;
}

function entryOn({ first, bytes }: Page, block: number): number | undefined {
  const at = (block - first) * ENTRY_BYTES;
  return at >= 0 && at + ENTRY_BYTES <= bytes.length ? bytes.readUInt32LE(at) : undefined;
}

/** The two copies of a file's CRCs. They stay in the file, and are read a page at a time. */
export class Tables {
  readonly #source: ByteSource;
  readonly #layout: Layout;
  readonly #pages: (Page | undefined)[] = [];

  constructor(source: ByteSource, layout: Layout) {
    this.#source = source;
    this.#layout = layout;
  }

  /** Undefined if the file is cut off before it. */
  async entry(copy: 0 | 1, block: number): Promise<number | undefined> {
    const first = block - (block % PAGE_ENTRIES);
    let page = this.#pages[copy];
    if (page?.first !== first) {
      const length = Math.min(PAGE_ENTRIES, this.#layout.descriptor.blocks - first) * ENTRY_BYTES;
      page = { first, bytes: await this.#source.read(this.#layout.tables[copy] + first * ENTRY_BYTES, length) };
      this.#pages[copy] = page;
    }
    return entryOn(page, block);
  }

  /** Like `confirms`, by the page that is in memory. If it is false, `confirms` may still be true. */
  confirmsAtOnce(block: number, crc: number): boolean {
    const [page] = this.#pages;
    return page !== undefined && crc === entryOn(page, block);
  }

  /** A block is sound if either copy says so. */
  async confirms(block: number, crc: number): Promise<boolean> {
    return crc === (await this.entry(0, block)) || crc === (await this.entry(1, block));
  }
}
