/** Authenticates and decrypts single packets under one master key: RFC 3711 for AES-CM, RFC 7714 for AES-GCM. */
import { type Cipher as BlockCipher, type CipherGCMTypes, createCipheriv, createDecipheriv } from 'node:crypto';
import { copyBytes } from '../io/writer.js';
import type { Rtp } from '../rtp/packet.js';
import { HmacSha1 } from './hmac.js';
import type { MasterKey, Suite } from './keys.js';
import { Keystream } from './keystream.js';
import { ReusedBuffer } from './reused-buffer.js';

const LABEL = { rtp: 0, rtcp: 3 } as const;
const AUTHENTICATION_KEY_BYTES = 20;
const RTCP_HEADER_BYTES = 8;
const RTCP_TAG_BYTES = 10;
const GCM_TAG_BYTES = 16;
const ENCRYPTED_BIT = 2 ** 31;

interface SessionKeys {
  cipher: Buffer;
  authentication: HmacSha1;
  salt: Buffer;
}

function counterMode(key: Buffer, iv: Buffer, data: Uint8Array): Buffer {
  return createCipheriv(`aes-${8 * key.length}-ctr`, key, iv).update(data);
}

/** RFC 3711, 4.3, with a derivation rate of 0. */
function derive(master: MasterKey, firstLabel: number): SessionKeys {
  const { key, salt } = master.reveal();
  const part = (label: number, length: number): Buffer => {
    const iv = Buffer.concat([salt], 16);
    iv[7] = (iv[7] as number) ^ label;
    return counterMode(key, iv, Buffer.alloc(length));
  };
  return {
    cipher: part(firstLabel, key.length),
    authentication: new HmacSha1(part(firstLabel + 1, AUTHENTICATION_KEY_BYTES)),
    salt: part(firstLabel + 2, salt.length),
  };
}

const IV = { counter: Buffer.alloc(16), gcm: Buffer.alloc(12) } as const;

/** The salt, with the SSRC and a 48-bit index laid over its last ten bytes. It is good until the next call. */
function ivOf(salt: Buffer, ssrc: number, index: number): Buffer {
  const iv = salt.length === IV.gcm.length ? IV.gcm : IV.counter;
  const ssrcAt = salt.length - 10;
  iv.writeUInt32BE(ssrc, ssrcAt);
  iv.writeUIntBE(index, ssrcAt + 4, 6);
  for (let i = 0; i < salt.length; i++) iv[i] = (i < ssrcAt ? 0 : (iv[i] as number)) ^ (salt[i] as number);
  return iv;
}

/** The ciphertext and then its tag lie in `packet` from `start` to `end`. */
function openGcm(
  key: Buffer,
  iv: Buffer,
  associated: Uint8Array,
  packet: Uint8Array,
  start: number,
  end: number,
): Buffer | undefined {
  const decipher = createDecipheriv(`aes-${8 * key.length}-gcm` as CipherGCMTypes, key, iv);
  const tagAt = end - GCM_TAG_BYTES;
  const plain = decipher
    .setAAD(associated)
    .setAuthTag(packet.subarray(tagAt, end))
    .update(packet.subarray(start, tagAt));
  try {
    decipher.final();
    return plain;
  } catch {
    return undefined;
  }
}

/** `rtp` and `rtcp` give the plain packet, or undefined if it is not authentic. */
export class Cipher {
  readonly #suite: Suite;
  readonly #mkiBytes: number;
  readonly #rtp: SessionKeys;
  readonly #rtcp: SessionKeys;
  readonly #plain = new ReusedBuffer();
  #ecb: BlockCipher | undefined;

  constructor(master: MasterKey) {
    this.#suite = master.suite;
    this.#mkiBytes = master.mkiBytes;
    this.#rtp = derive(master, LABEL.rtp);
    this.#rtcp = derive(master, LABEL.rtcp);
  }

  /** What makes `rtp` cheap for a source that has authenticated. GCM has none. */
  keystreamOf(ssrc: number): Keystream | undefined {
    if (this.#suite.isGcm) return undefined;
    const { cipher: key, salt } = this.#rtp;
    this.#ecb ??= createCipheriv(`aes-${8 * key.length}-ecb`, key, null);
    return new Keystream(this.#ecb, ivOf(salt, ssrc, 0));
  }

  /** `rollovers` is how often the sequence number has wrapped. The result is good until the next call. */
  rtp({ bytes, ssrc, sequence, payloadStart }: Rtp, rollovers: number, keystream?: Keystream): Buffer | undefined {
    const { tagBytes, isGcm } = this.#suite;
    const end = bytes.length - this.#mkiBytes - tagBytes;
    const { cipher: key, authentication, salt } = this.#rtp;
    if (end < payloadStart || !(isGcm || authentication.verify(bytes, end, tagBytes, rollovers))) return undefined;
    const index = rollovers * 65_536 + sequence;
    const plain = this.#plain;
    if (keystream) {
      plain.reserve(bytes.length);
      plain.bytes.set(bytes);
      keystream.decrypt(index, plain, payloadStart, end);
    } else {
      const iv = ivOf(salt, ssrc, index);
      const payload = isGcm
        ? openGcm(key, iv, bytes.subarray(0, payloadStart), bytes, payloadStart, end + tagBytes)
        : counterMode(key, iv, bytes.subarray(payloadStart, end));
      if (!payload) return undefined;
      plain.reserve(end);
      copyBytes(bytes, 0, payloadStart, plain.bytes, 0);
      plain.bytes.set(payload, payloadStart);
    }
    return plain.first(end);
  }

  /**
   * The result is a copy. RTCP has the long tag even where RTP has the short one, but ffmpeg gives it the short one too.
   */
  rtcp(packet: Buffer): Buffer | undefined {
    const { tagBytes, isGcm } = this.#suite;
    if (isGcm) return this.#rtcpGcm(packet);
    return (
      this.#rtcpCounter(packet, RTCP_TAG_BYTES) ??
      (tagBytes < RTCP_TAG_BYTES ? this.#rtcpCounter(packet, tagBytes) : undefined)
    );
  }

  #rtcpCounter(packet: Buffer, tagBytes: number): Buffer | undefined {
    const keys = this.#rtcp;
    const end = packet.length - tagBytes - this.#mkiBytes - 4;
    if (end < RTCP_HEADER_BYTES || !keys.authentication.verify(packet, end + 4, tagBytes)) return undefined;
    const index = packet.readUInt32BE(end);
    if (index < ENCRYPTED_BIT) return Buffer.from(packet.subarray(0, end));
    const iv = ivOf(keys.salt, packet.readUInt32BE(4), index - ENCRYPTED_BIT);
    return Buffer.concat([
      packet.subarray(0, RTCP_HEADER_BYTES),
      counterMode(keys.cipher, iv, packet.subarray(RTCP_HEADER_BYTES, end)),
    ]);
  }

  #rtcpGcm(packet: Buffer): Buffer | undefined {
    const indexAt = packet.length - this.#mkiBytes - 4;
    if (indexAt < RTCP_HEADER_BYTES + GCM_TAG_BYTES) return undefined;
    const index = packet.readUInt32BE(indexAt);
    const clear = packet.subarray(0, index < ENCRYPTED_BIT ? indexAt - GCM_TAG_BYTES : RTCP_HEADER_BYTES);
    const iv = ivOf(this.#rtcp.salt, packet.readUInt32BE(4), index % ENCRYPTED_BIT);
    const rest = openGcm(
      this.#rtcp.cipher,
      iv,
      Buffer.concat([clear, packet.subarray(indexAt, indexAt + 4)]),
      packet,
      clear.length,
      indexAt,
    );
    return rest && Buffer.concat([clear, rest]);
  }
}
