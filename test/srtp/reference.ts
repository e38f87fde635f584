/** A sender that follows RFC 3711 and RFC 7714 step by step, with a new cipher and a new HMAC for each packet. */
import { createCipheriv, createHmac } from 'node:crypto';
import { be32, concat } from '../support/packets.js';

const counterMode = (key, iv, data) => createCipheriv(`aes-${8 * key.length}-ctr`, key, iv).update(data);

export function referenceSender(master) {
  const { key, salt } = master.reveal();
  const { isGcm, tagBytes } = master.suite;
  const mki = Buffer.alloc(master.mkiBytes, 7);
  const derive = (label, length) => {
    const iv = Buffer.concat([salt], 16);
    iv[7] ^= label;
    return counterMode(key, iv, Buffer.alloc(length));
  };

  /** `trailer` is what SRTCP sends after the payload, and `hidden` what SRTP authenticates without sending it. */
  function seal(firstLabel, header, payload, ssrc, index, { trailer = concat(), hidden = concat(), tagBytes }) {
    const [cipherKey, sessionSalt] = [derive(firstLabel, key.length), derive(firstLabel + 2, salt.length)];
    const iv = Buffer.alloc(isGcm ? 12 : 16);
    ssrc.copy(iv, isGcm ? 2 : 4);
    iv.writeUIntBE(index, isGcm ? 6 : 8, 6);
    for (const [i, byte] of sessionSalt.entries()) iv[i] ^= byte;
    if (isGcm) {
      const cipher = createCipheriv(`aes-${8 * key.length}-gcm`, cipherKey, iv).setAAD(concat(header, trailer));
      return concat(header, cipher.update(payload), cipher.final(), cipher.getAuthTag(), trailer, mki);
    }
    const sealed = concat(header, counterMode(cipherKey, iv, payload), trailer);
    const hmac = createHmac('sha1', derive(firstLabel + 1, 20));
    return concat(sealed, mki, hmac.update(sealed).update(hidden).digest().subarray(0, tagBytes));
  }

  return {
    rtp: (header, payload, index) =>
      seal(0, header, payload, header.subarray(8, 12), index, {
        hidden: concat(be32(Math.floor(index / 65_536))),
        tagBytes,
      }),
    rtcp: (packet, index) =>
      seal(3, packet.subarray(0, 8), packet.subarray(8), packet.subarray(4, 8), index, {
        trailer: concat(be32(2 ** 31 + index)),
        tagBytes: 10,
      }),
  };
}
