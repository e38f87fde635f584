/** Authenticates and decrypts single packets under one master key: RFC 3711 for AES-CM, RFC 7714 for AES-GCM. */
import { type CipherGCMTypes, createCipheriv, createDecipheriv, createHmac, timingSafeEqual } from 'node:crypto';
import type { MasterKey, Suite } from './keys.js';

const LABEL = { rtp: 0, rtcp: 3 } as const;
const AUTHENTICATION_KEY_BYTES = 20;
const RTCP_HEADER_BYTES = 8;
const RTCP_TAG_BYTES = 10;
const ENCRYPTED_BIT = 2 ** 31;

interface SessionKeys {
  cipher: Buffer;
  authentication: Buffer;
  salt: Buffer;
}

function counterMode(key: Buffer, iv: Buffer, data: Buffer): Buffer {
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
    authentication: part(firstLabel + 1, AUTHENTICATION_KEY_BYTES),
    salt: part(firstLabel + 2, salt.length),
  };
}

/** The salt, with the SSRC and a 48-bit index laid over its last ten bytes. */
function ivOf(salt: Buffer, ssrc: Buffer, index: number, length: number): Buffer {
  const iv = Buffer.alloc(length);
  ssrc.copy(iv, salt.length - 10);
  iv.writeUIntBE(index, salt.length - 6, 6);
  for (let i = 0; i < salt.length; i++) iv[i] = (iv[i] as number) ^ (salt[i] as number);
  return iv;
}

function isAuthentic({ authentication }: SessionKeys, tag: Buffer, ...parts: Buffer[]): boolean {
  const hmac = createHmac('sha1', authentication);
  for (const part of parts) hmac.update(part);
  return timingSafeEqual(hmac.digest().subarray(0, tag.length), tag);
}

/** `sealed` ends with its tag. */
function openGcm(key: Buffer, iv: Buffer, associated: Buffer, sealed: Buffer): Buffer | undefined {
  const decipher = createDecipheriv(`aes-${8 * key.length}-gcm` as CipherGCMTypes, key, iv);
  const plain = decipher.setAAD(associated).setAuthTag(sealed.subarray(-16)).update(sealed.subarray(0, -16));
  try {
    decipher.final();
    return plain;
  } catch {
    return undefined;
  }
}

/** Each method gives the plain packet, or undefined if it is not authentic. */
export class Cipher {
  readonly #suite: Suite;
  readonly #mkiBytes: number;
  readonly #rtp: SessionKeys;
  readonly #rtcp: SessionKeys;

  constructor(master: MasterKey) {
    this.#suite = master.suite;
    this.#mkiBytes = master.mkiBytes;
    this.#rtp = derive(master, LABEL.rtp);
    this.#rtcp = derive(master, LABEL.rtcp);
  }

  /** `rollovers` is how often the sequence number has wrapped. */
  rtp(packet: Buffer, headerBytes: number, rollovers: number): Buffer | undefined {
    const { tagBytes, isGcm } = this.#suite;
    const end = packet.length - this.#mkiBytes - tagBytes;
    if (end < headerBytes) return undefined;
    const keys = this.#rtp;
    const header = packet.subarray(0, headerBytes);
    const iv = ivOf(keys.salt, packet.subarray(8, 12), rollovers * 65_536 + packet.readUInt16BE(2), isGcm ? 12 : 16);
    const counter = Buffer.alloc(4);
    counter.writeUInt32BE(rollovers);
    const payload = isGcm
      ? openGcm(keys.cipher, iv, header, packet.subarray(headerBytes, end + tagBytes))
      : isAuthentic(keys, packet.subarray(-tagBytes), packet.subarray(0, end), counter) &&
        counterMode(keys.cipher, iv, packet.subarray(headerBytes, end));
    return payload ? Buffer.concat([header, payload]) : undefined;
  }

  /** RTCP has the long tag even where RTP has the short one, but ffmpeg gives it the short one too. */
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
    if (end < RTCP_HEADER_BYTES || !isAuthentic(keys, packet.subarray(-tagBytes), packet.subarray(0, end + 4)))
      return undefined;
    const index = packet.readUInt32BE(end);
    if (index < ENCRYPTED_BIT) return Buffer.from(packet.subarray(0, end));
    const iv = ivOf(keys.salt, packet.subarray(4, 8), index - ENCRYPTED_BIT, 16);
    return Buffer.concat([
      packet.subarray(0, RTCP_HEADER_BYTES),
      counterMode(keys.cipher, iv, packet.subarray(RTCP_HEADER_BYTES, end)),
    ]);
  }

  #rtcpGcm(packet: Buffer): Buffer | undefined {
    const indexAt = packet.length - this.#mkiBytes - 4;
    if (indexAt < RTCP_HEADER_BYTES + 16) return undefined;
    const index = packet.readUInt32BE(indexAt);
    const clear = packet.subarray(0, index < ENCRYPTED_BIT ? indexAt - 16 : RTCP_HEADER_BYTES);
    const iv = ivOf(this.#rtcp.salt, packet.subarray(4, 8), index % ENCRYPTED_BIT, 12);
    const rest = openGcm(
      this.#rtcp.cipher,
      iv,
      Buffer.concat([clear, packet.subarray(indexAt, indexAt + 4)]),
      packet.subarray(clear.length, indexAt),
    );
    return rest && Buffer.concat([clear, rest]);
  }
}
