import { createCipheriv, createHmac } from 'node:crypto';
import { be32, concat, hex } from './packets.js';

/** The master key and salt of RFC 3711, B.3, and the session keys that it derives from them. */
export const KEY = hex('E1F97A0D3E018BE0D64FA32C06DE4139 0EC675AD498AFEEBB6960B3AABE6').toString('base64');
const CIPHER_KEY = hex('C61E7A93744F39EE10734AFE3FF7A087');
const SALT = hex('30CBBC08863D8C85D49DB34A9AE1 0000');
const AUTHENTICATION_KEY = hex('CEBE321F6FF7716B6FD4AB49AF256A156D38BAA4');

/** AES_CM_128_HMAC_SHA1_80, for a packet with a plain header. */
export function protect(packet, rollovers = 0, mki = []) {
  const iv = concat(be32(0), packet.subarray(8, 12), be32(rollovers), packet.subarray(2, 4), 0, 0).map(
    (byte, i) => byte ^ SALT[i],
  );
  const sealed = concat(
    packet.subarray(0, 12),
    createCipheriv('aes-128-ctr', CIPHER_KEY, iv).update(packet.subarray(12)),
  );
  return concat(
    sealed,
    mki,
    createHmac('sha1', AUTHENTICATION_KEY).update(sealed).update(be32(rollovers)).digest().subarray(0, 10),
  );
}
