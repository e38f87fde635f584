/** AES counter mode for RTP (RFC 3711, 4.1.1). A call into the cipher costs more than a packet's worth of AES. */
import type { Cipher as BlockCipher } from 'node:crypto';
import { ReusedBuffer } from './reused-buffer.js';

const BLOCK_BYTES = 16;
/** How much keystream one call makes for a steady source. Each source holds that much memory. */
const AHEAD = { packets: 16, bytes: 16 * 1024 } as const;

/** One source's keystream. It depends only on the packet's index, so it is made for the next packets in one call. */
export class Keystream {
  readonly #ecb: BlockCipher;
  /** The four big-endian words of the counter block for index 0. */
  readonly #base: Int32Array;
  /** `#stride` bytes for each of `#count` indexes from `#firstIndex`. */
  readonly #stream = new ReusedBuffer();
  #firstIndex = -Infinity;
  #count = 0;
  #stride = 0;
  /** The longest payload since the keystream was last made. */
  #longest = 0;

  /** `ecb` encrypts blocks under the session key, and `iv` is the source's IV for index 0. */
  constructor(ecb: BlockCipher, iv: Buffer) {
    this.#ecb = ecb;
    this.#base = Int32Array.from({ length: 4 }, (_, i) => iv.readInt32BE(4 * i));
  }

  /** Decrypts the bytes from `start`, a multiple of four, to `end`. It works in words, so up to three more change. */
  decrypt(index: number, { words }: ReusedBuffer, start: number, end: number): void {
    const length = end - start;
    if (length === 0) return;
    const ahead = index - this.#firstIndex;
    if (ahead < 0 || ahead >= this.#count || length > this.#stride) this.#make(index, length);
    if (length > this.#longest) this.#longest = length;
    const stream = this.#stream.words;
    const last = (end + 3) >> 2;
    for (let to = start >> 2, from = ((index - this.#firstIndex) * this.#stride) >> 2; to < last; to++, from++)
      words[to] = (words[to] as number) ^ (stream[from] as number);
  }

  #make(index: number, length: number): void {
    const ahead = index - this.#firstIndex;
    const isSteady = ahead > 0 && ahead < this.#count + AHEAD.packets;
    const blocks = Math.ceil((isSteady ? Math.max(length, this.#longest) : length) / BLOCK_BYTES);
    const stride = blocks * BLOCK_BYTES;
    const count = isSteady ? Math.max(1, Math.min(AHEAD.packets, Math.floor(AHEAD.bytes / stride))) : 1;
    const stream = this.#stream;
    stream.reserve(count * stride);
    for (let i = 0; i < count; i++) this.#writeCounters(index + i, i * stride, blocks);
    // The result is copied so that it dies young. Kept, it would wait for a full garbage collection.
    stream.bytes.set(this.#ecb.update(stream.first(count * stride)));
    this.#firstIndex = index;
    this.#count = count;
    this.#stride = stride;
    this.#longest = 0;
  }

  /** The index lies over bytes 8 to 13 of each counter block, and the last two bytes count the blocks. */
  #writeCounters(index: number, start: number, blocks: number): void {
    const { view } = this.#stream;
    const base = this.#base;
    const first = base[0] as number;
    const second = base[1] as number;
    const third = (base[2] as number) ^ Math.floor(index / 65_536);
    const fourth = (base[3] as number) ^ (index << 16);
    for (let block = 0, at = start; block < blocks; block++, at += BLOCK_BYTES) {
      view.setInt32(at, first);
      view.setInt32(at + 4, second);
      view.setInt32(at + 8, third);
      view.setInt32(at + 12, fourth + block);
    }
  }
}
