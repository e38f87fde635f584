import { asBuffer } from '../io/writer.js';
import { LIMITS } from '../limits.js';
import { parseRtp, sequenceDelta } from '../rtp/packet.js';
import { Cipher } from './cipher.js';
import type { MasterKey } from './keys.js';
import type { Keystream } from './keystream.js';

/**
 * If the sender started before the recording, its rollover counter is unknown. Each packet that fails authentication
 * tries a few more values.
 */
const SEARCH = { perPacket: 8, max: 8192 } as const;

/** One session's SRTP. There is no replay window: a duplicate is recorded, as it is without encryption. */
export class SrtpReceiver {
  readonly #ciphers: Cipher[];
  /** For each SSRC that has authenticated: its key, its keystream and its highest index. */
  readonly #sources = new Map<number, { cipher: Cipher; keystream: Keystream | undefined; index: number }>();
  #searched = 0;

  constructor(keys: readonly MasterKey[]) {
    this.#ciphers = keys.map((key) => new Cipher(key));
  }

  /** The plain packet, or undefined if no key authenticates it. Its memory is reused by the next call. */
  rtp(bytes: Uint8Array): Buffer | undefined {
    const rtp = parseRtp(bytes, true);
    if (!rtp) return undefined;
    const { ssrc, sequence } = rtp;
    const known = this.#sources.get(ssrc);
    const index = known ? known.index + sequenceDelta(sequence, known.index & 0xffff) : 0;
    const expected = Math.max(0, Math.floor(index / 65_536));
    const plain = known?.cipher.rtp(rtp, expected, known.keystream);
    if (known && plain) {
      known.index = Math.max(known.index, index);
      return plain;
    }
    // The sender may have restarted, changed its key, or been silent for long.
    const guesses = known ? [0, expected, expected + 1] : [0, ...this.#nextGuesses()];
    for (const rollovers of new Set(guesses)) {
      for (const cipher of this.#ciphers) {
        const opened = cipher.rtp(rtp, rollovers);
        if (!opened) continue;
        const [oldest = 0] = this.#sources.keys();
        if (!known && this.#sources.size >= LIMITS.streams) this.#sources.delete(oldest);
        this.#sources.set(ssrc, { cipher, keystream: cipher.keystreamOf(ssrc), index: rollovers * 65_536 + sequence });
        this.#searched = 0;
        return opened;
      }
    }
    return undefined;
  }

  /** The plain packet, as a copy that the caller may keep. */
  rtcp(bytes: Uint8Array): Buffer | undefined {
    for (const cipher of this.#ciphers) {
      const plain = cipher.rtcp(asBuffer(bytes));
      if (plain) return plain;
    }
    return undefined;
  }

  #nextGuesses(): number[] {
    const first = this.#searched;
    this.#searched = (first + SEARCH.perPacket) % SEARCH.max;
    return Array.from({ length: SEARCH.perPacket }, (_, i) => first + 1 + i);
  }
}
