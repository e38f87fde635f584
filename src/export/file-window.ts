import { NO_BYTES } from '../io/cursor.js';
import { type ByteStore, roomFor } from '../io/store.js';
import { viewOf } from '../io/writer.js';

const WINDOW_BYTES = 1024 * 1024;
/** How much of the window lies before the range that it was moved to. */
const BEHIND_BYTES = WINDOW_BYTES / 8;

/**
 * A stretch of a file that is changed in memory. It suits changes that advance together and seldom go back. Bytes that
 * were never changed are zeros.
 */
export class FileWindow {
  /** Where the changes so far end. */
  size = 0;
  view = viewOf(NO_BYTES);
  /** The same memory as `view`. */
  shorts: Int16Array = new Int16Array(0);
  readonly #file: ByteStore;
  readonly #origin: number;
  #bytes = NO_BYTES;
  #start = 0;
  /** The window before this one. It is written while this one is filled, and its memory is then used again. */
  #previous = NO_BYTES;
  #writing: Promise<void> = Promise.resolve();

  /** Positions count from `origin` in the file. */
  constructor(file: ByteStore, origin: number) {
    this.#file = file;
    this.#origin = origin;
  }

  covers(start: number, length: number): boolean {
    return start >= this.#start && start + length <= this.#start + this.#bytes.length;
  }

  /** Notes that a range which the window covers will be changed, and returns where it is in `view`. */
  claim(start: number, length: number): number {
    this.size = Math.max(this.size, start + length);
    return start - this.#start;
  }

  async moveTo(position: number, length: number): Promise<void> {
    await this.#writeBehind();
    const start = Math.max(0, position - BEHIND_BYTES);
    const bytes = roomFor(Math.max(WINDOW_BYTES, BEHIND_BYTES + length), this.#previous).fill(0);
    const stored = Math.min(bytes.length, this.size - start);
    if (stored > 0 && this.covers(start, stored)) {
      this.#bytes.copy(bytes, 0, start - this.#start, start - this.#start + stored);
    } else if (stored > 0) {
      await this.#writing;
      bytes.set(await this.#file.read(this.#origin + start, stored));
    }
    [this.#previous, this.#bytes, this.#start, this.view] = [this.#bytes, bytes, start, viewOf(bytes)];
    this.shorts = new Int16Array(bytes.buffer, bytes.byteOffset, bytes.length >> 1);
  }

  async flush(): Promise<void> {
    await this.#writeBehind();
    await this.#writing;
  }

  /** Waits for the write before, and starts to write the window. */
  async #writeBehind(): Promise<void> {
    await this.#writing;
    this.#writing = this.#file.write(this.#bytes.subarray(0, this.size - this.#start), this.#origin + this.#start);
    // The failure surfaces in the next call; until then it must not count as unhandled.
    this.#writing.catch(() => {});
  }
}
