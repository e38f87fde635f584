import { Queue } from '../../collections.js';
import { Span } from '../../io/span.js';
import { Writer } from '../../io/writer.js';
import { isTls } from '../signatures.js';
import { type Framing, type Item, identityOf, itemAt } from './framing.js';
import type { StreamSink } from './reassembler.js';
import { ItemSearch } from './search.js';

/** `bytes` are the whole item, and are borrowed. */
export type ItemHandler = (framing: Framing, item: Item, bytes: Span, timeUs: number) => void;

/** How long a hole is waited for, and how far back an item that was in doubt may be dated. */
export const MAX_WAIT_US = 3e6;
/** Searching is slow. A stream that shows no item in `SEARCH_BYTES` is left alone for the next `REST_BYTES`. */
const SEARCH_BYTES = 256 * 1024;
const REST_BYTES = 8 * 1024 * 1024;
const MAX_SOURCES = 64;
/** About what it takes to remember when a segment came. */
const ARRIVAL_BYTES = 48;

/** Cuts one direction of a connection into packets and messages. */
export class Deframer implements StreamSink {
  /** How often the stream has lost bytes. */
  holes = 0;
  readonly #handle: ItemHandler;
  /** The latest sequence number of each SSRC. */
  readonly #sources = new Map<number, number>();
  #arrivals = new Queue<{ end: number; timeUs: number }>();
  #buffer: Writer | undefined;
  /** Where in the stream the buffer begins, and where the next item does. */
  #base = 0;
  #position = 0;
  #state: Framing | ItemSearch | undefined;
  /** Set by the first RTP packet. A stream does not change its framing. */
  #framing: Framing | undefined;
  #searchedBytes = 0;
  #restBytes = 0;

  constructor(handle: ItemHandler) {
    this.#handle = handle;
  }

  get hasRtp(): boolean {
    return this.#framing !== undefined;
  }

  get heldBytes(): number {
    return (this.#buffer?.buffer.length ?? 0) + ARRIVAL_BYTES * this.#arrivals.length;
  }

  push(bytes: Span, timeUs: number): void {
    if (this.#rests(bytes)) return;
    this.#buffer ??= new Writer();
    const start = this.#base + this.#buffer.length;
    const all = this.#buffer.bytes(bytes.bytes, bytes.start, bytes.end).written;
    this.#arrivals.push({ end: start + bytes.length, timeUs });
    if (this.#state instanceof ItemSearch) this.#state.noteSegment(start);
    while (this.#step(all, timeUs));
    this.#forgetBefore(this.#position);
    // Moving the rest only when it is the smaller part keeps the time linear.
    const usedBytes = this.#position - this.#base;
    if (2 * usedBytes < all.length) return;
    this.#buffer.truncate(all.copy(all, 0, usedBytes));
    this.#base = this.#position;
  }

  skip(): void {
    this.holes++;
    this.#reset();
  }

  #reset(): void {
    this.#buffer = this.#state = undefined;
    this.#arrivals = new Queue();
    this.#base = this.#position = 0;
  }

  #rests({ bytes, start, length }: Span): boolean {
    if (this.hasRtp || typeof this.#state === 'string') return false;
    // Media may look like TLS by chance, so a search that has begun is not given up for that.
    const isEncrypted = this.#searchedBytes === 0 && length >= 3 && isTls(bytes, start);
    if (this.#restBytes <= 0 && (isEncrypted || this.#searchedBytes > SEARCH_BYTES)) {
      this.#reset();
      this.#searchedBytes = 0;
      this.#restBytes = REST_BYTES;
    }
    const rests = this.#restBytes > 0;
    if (rests) this.#restBytes -= length;
    else this.#searchedBytes += length;
    return rests;
  }

  /** False if it needs more bytes. */
  #step(bytes: Buffer, nowUs: number): boolean {
    this.#state ??= new ItemSearch(this.#position, this.#framing, this.#sources);
    const state = this.#state;
    if (state instanceof ItemSearch) {
      const found = state.find(bytes, this.#base);
      this.#position = found?.start ?? Math.max(this.#position, state.oldest);
      if (found) this.#state = found.framing;
      return found !== undefined;
    }
    const at = this.#position - this.#base;
    const item = itemAt(state, bytes, at);
    if (item === undefined) {
      this.#state = undefined;
      return true;
    }
    if (item === 'short' || at + item.length > bytes.length) return false;
    this.#learn(state, item, bytes, at);
    this.#position += item.length;
    this.#forgetBefore(this.#position - 1);
    const timeUs = Math.max(this.#arrivals.first?.timeUs ?? nowUs, nowUs - MAX_WAIT_US);
    this.#handle(state, item, new Span(bytes, at, at + item.length), timeUs);
    return true;
  }

  #learn(framing: Framing, item: Item, bytes: Buffer, at: number): void {
    this.#searchedBytes = 0;
    const identity = identityOf(item, bytes, at);
    if (identity?.sequence === undefined) return;
    this.#framing = framing;
    if (this.#sources.size >= MAX_SOURCES && !this.#sources.has(identity.ssrc)) this.#sources.clear();
    this.#sources.set(identity.ssrc, identity.sequence);
  }

  /** Leaves first the segment that holds the byte at `position`. */
  #forgetBefore(position: number): void {
    while ((this.#arrivals.first?.end ?? Infinity) <= position) this.#arrivals.shift();
  }
}
