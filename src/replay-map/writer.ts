import { encode } from '../asf/fields.js';
import { OBJECT_HEAD_BYTES, objectHead } from '../asf/objects.js';
import { Queue } from '../collections.js';
import type { Span } from '../io/span.js';
import { Appender, type ByteStore, CHUNK_BYTES, chunksOf } from '../io/store.js';
import { Writer } from '../io/writer.js';
import {
  COPY_WITHIN_BLOCK,
  MAP_HEAD,
  MAP_ID,
  MAP_VERSION,
  OUTCOMES,
  type Outcome,
  TABLE_ENTRY_BYTES,
  zigzag,
} from './format.js';

/** Shorter runs are cheaper to store as literal bytes than as copies. */
const MIN_COPY_BYTES = 6;

/** A stretch of the draft file, and what is known so far of where else its bytes are. */
class Block {
  readonly bytes: Buffer;
  readonly length: number;
  /** Four numbers for each copy: its start, its length, its kind, and its address or distance. */
  readonly #copies: number[] = [];
  #isSorted = true;

  constructor(bytes: Buffer, length: number) {
    this.bytes = bytes;
    this.length = length;
  }

  add(start: number, end: number, kind: number, from: number): void {
    const copies = this.#copies;
    if (end - start < MIN_COPY_BYTES) return;
    if (copies.length > 0 && start < (copies[copies.length - 4] as number)) this.#isSorted = false;
    copies.push(start, end - start, kind, from);
  }

  encode(output: Writer): void {
    const copies = this.#copies;
    const count = copies.length / 4;
    const order = this.#isSorted ? undefined : this.#order(count);
    let [at, address] = [0, 0];
    for (let i = 0; i < count; i++) {
      const index = 4 * (order ? (order[i] as number) % count : i);
      const start = copies[index] as number;
      if (start < at) continue;
      const length = copies[index + 1] as number;
      const kind = copies[index + 2] as number;
      const from = copies[index + 3] as number;
      output
        .varint(start - at)
        .bytes(this.bytes, at, start)
        .varint(4 * length + kind);
      output.varint(kind === COPY_WITHIN_BLOCK ? from : zigzag(from - address));
      if (kind !== COPY_WITHIN_BLOCK) address = from + length;
      at = start + length;
    }
    output.varint(this.length - at).bytes(this.bytes, at, this.length);
  }

  /** Each copy's start and its number in one value, since a typed array sorts without a callback. */
  #order(count: number): Float64Array {
    const keys = new Float64Array(count);
    for (let i = 0; i < count; i++) keys[i] = (this.#copies[4 * i] as number) * count + i;
    return keys.sort();
  }
}

/**
 * Takes the draft file in order. Each piece is held for a while, so that frames which are written later can claim its
 * bytes. Unclaimed bytes are stored literally, so claims only save space and are never needed for correctness.
 */
export class MapWriter {
  readonly #scratch: ByteStore;
  readonly #spool: Appender;
  readonly #held = new Queue<Block>();
  readonly #byBuffer = new Map<Buffer, Block>();
  readonly #table = new Writer().u64(0).u64(0);
  #encoded = new Writer();
  #spilled = new Writer();
  #latest: Block | undefined;
  #heldBytes = 0;
  #draftBytes = 0;
  #blocks = 0;

  constructor(scratch: ByteStore) {
    this.#scratch = scratch;
    this.#spool = new Appender(scratch);
  }

  /** Adds the first `length` bytes of a buffer. Spans passed to `claim` and `repeat` refer to the same buffer. */
  add(bytes: Buffer, length: number = bytes.length): void {
    const block = new Block(bytes, length);
    this.#held.push(block);
    this.#byBuffer.set(bytes, block);
    this.#heldBytes += length;
  }

  /** The span's bytes are at this address in the packets, with each group of `width` bytes reversed. */
  claim({ bytes, start, end }: Span, address: number, width: number): void {
    if (end - start < MIN_COPY_BYTES) return;
    if (this.#latest?.bytes !== bytes) this.#latest = this.#byBuffer.get(bytes);
    this.#latest?.add(start, end, width, address);
  }

  /** The span's bytes are the same as those that start at `original` in its buffer. */
  repeat({ bytes, start, end }: Span, original: number): void {
    this.#byBuffer.get(bytes)?.add(start, end, COPY_WITHIN_BLOCK, start - original);
  }

  /** Encodes the pieces that lie before the last `holdBytes`, and hands their buffers back. */
  async release(holdBytes: number): Promise<Buffer[]> {
    const released: Buffer[] = [];
    for (let block = this.#held.first; block && this.#heldBytes - block.length >= holdBytes; block = this.#held.first) {
      this.#held.shift();
      this.#byBuffer.delete(block.bytes);
      this.#latest = undefined;
      this.#heldBytes -= block.length;
      block.encode(this.#encoded);
      this.#blocks++;
      this.#draftBytes += block.length;
      this.#table.u64(this.#draftBytes).u64(this.#spool.position + this.#encoded.length);
      if (this.#encoded.length >= CHUNK_BYTES) await this.#spill();
      released.push(block.bytes);
    }
    return released;
  }

  /** Appends the whole object. `onHeadEnd` first learns where its first block, the draft file's header, will end. */
  async writeTo(output: Appender, outcomes: Outcome[], onHeadEnd: (position: number) => void): Promise<void> {
    await this.release(0);
    await this.#spill();
    await this.#spool.settle();
    const listed = encode(OUTCOMES, outcomes);
    const head = encode(MAP_HEAD, { version: MAP_VERSION, blocks: this.#blocks, outcomesBytes: listed.length });
    const front = Buffer.concat([head, listed, this.#table.written]);
    const firstBlockBytes = this.#table.written.readUInt32LE(TABLE_ENTRY_BYTES + 8);
    onHeadEnd(output.position + OBJECT_HEAD_BYTES + front.length + firstBlockBytes);
    await output.append(objectHead(MAP_ID, OBJECT_HEAD_BYTES + front.length + this.#spool.position));
    await output.append(front);
    for await (const chunk of chunksOf(this.#scratch, 0, this.#spool.position)) await output.append(chunk);
  }

  /** Waits until no write is under way. */
  settle(): Promise<void> {
    return this.#spool.settle();
  }

  async #spill(): Promise<void> {
    await this.#spool.append(this.#encoded.written);
    [this.#encoded, this.#spilled] = [this.#spilled, this.#encoded];
    this.#encoded.truncate();
  }
}
