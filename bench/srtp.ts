/** The sending side of AES_CM_128_HMAC_SHA1_80 (RFC 3711), under a fixed key. */
import { createCipheriv, createHmac } from 'node:crypto';

/** The master key, and then the master salt. */
export const MASTER = Buffer.from(Array.from({ length: 30 }, (_, i) => 7 * i));
export const TAG_BYTES = 10;

function derive(label: number, length: number): Buffer {
  const iv = Buffer.concat([MASTER.subarray(16)], 16);
  iv[7] = (iv[7] as number) ^ label;
  return createCipheriv('aes-128-ctr', MASTER.subarray(0, 16), iv).update(Buffer.alloc(length));
}

const [CIPHER_KEY, AUTHENTICATION_KEY, SALT] = [derive(0, 16), derive(1, 20), derive(2, 14)];

/** `index` is the packet's extended sequence number. */
export function protect(packet: Buffer, headerBytes: number, index: number): Buffer {
  const iv = Buffer.alloc(16);
  packet.copy(iv, 4, 8, 12);
  iv.writeUIntBE(index, 8, 6);
  for (let i = 0; i < SALT.length; i++) iv[i] = (iv[i] as number) ^ (SALT[i] as number);
  const header = packet.subarray(0, headerBytes);
  const payload = createCipheriv('aes-128-ctr', CIPHER_KEY, iv).update(packet.subarray(headerBytes));
  const rollovers = Buffer.alloc(4);
  rollovers.writeUInt32BE(Math.floor(index / 65_536));
  const tag = createHmac('sha1', AUTHENTICATION_KEY).update(header).update(payload).update(rollovers).digest();
  return Buffer.concat([header, payload, tag.subarray(0, TAG_BYTES)]);
}
