/** Checks HMAC-SHA1 tags (RFC 2104). Two one-shot hashes over prepared pads cost a third of an `Hmac` object. */
import crypto from 'node:crypto';
import { ReusedBuffer } from './reused-buffer.js';

const BLOCK_BYTES = 64;
const DIGEST_BYTES = 20;
const PAD = { inner: 0x36, outer: 0x5c } as const;

/** All keys share these, since nothing else runs during a check. */
const INNER = new ReusedBuffer();
const TAG = { expected: Buffer.alloc(DIGEST_BYTES), received: Buffer.alloc(DIGEST_BYTES) } as const;

function padded(key: Buffer, pad: number, length: number): Buffer {
  const block = Buffer.alloc(length, pad);
  for (const [i, byte] of key.entries()) block[i] = byte ^ pad;
  return block;
}

export class HmacSha1 {
  readonly #key: Buffer;
  readonly #innerPad: Buffer;
  /** The outer pad, and room for the inner digest. */
  readonly #outer: Buffer;

  /** The key must be no longer than SHA-1's block. */
  constructor(key: Buffer) {
    this.#key = key;
    this.#innerPad = padded(key, PAD.inner, BLOCK_BYTES);
    this.#outer = padded(key, PAD.outer, BLOCK_BYTES + DIGEST_BYTES);
  }

  /**
   * Whether the packet ends with the tag of its first `length` bytes. An RTP packet's tag also covers the rollover
   * counter (RFC 3711, 4.2). The comparison takes constant time.
   */
  verify(packet: Uint8Array, length: number, tagBytes: number, rollovers?: number): boolean {
    INNER.reserve(BLOCK_BYTES + packet.length + 4);
    INNER.bytes.set(this.#innerPad);
    INNER.bytes.set(packet, BLOCK_BYTES);
    if (rollovers !== undefined) INNER.view.setUint32(BLOCK_BYTES + length, rollovers);
    const digest = this.#digest(INNER.first(BLOCK_BYTES + length + (rollovers === undefined ? 0 : 4)));
    const { expected, received } = TAG;
    const tagAt = packet.length - tagBytes;
    for (let i = 0; i < DIGEST_BYTES; i++) {
      expected[i] = i < tagBytes ? digest.charCodeAt(i) : 0;
      received[i] = i < tagBytes ? (packet[tagAt + i] as number) : 0;
    }
    return crypto.timingSafeEqual(expected, received);
  }

  /** `inner` is the inner pad and the message. The digest is a string, since a new Buffer costs more than the hash. */
  #digest(inner: Buffer): string {
    // Node has `hash` from 20.12.
    if (!crypto.hash) return crypto.createHmac('sha1', this.#key).update(inner.subarray(BLOCK_BYTES)).digest('binary');
    const digest = crypto.hash('sha1', inner, 'binary');
    const outer = this.#outer;
    for (let i = 0; i < DIGEST_BYTES; i++) outer[BLOCK_BYTES + i] = digest.charCodeAt(i);
    return crypto.hash('sha1', outer, 'binary');
  }
}
