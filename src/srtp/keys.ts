/** SRTP master keys from `a=crypto` (RFC 4568, RFC 6188, RFC 7714). */

export interface Suite {
  keyBytes: number;
  saltBytes: number;
  /** Of an RTP packet's tag. */
  tagBytes: number;
  isGcm: boolean;
}

/** The key is in a private field, so that no log or JSON can pick it up. */
export class MasterKey {
  readonly suite: Suite;
  /** The length of the identifier that each packet carries. */
  readonly mkiBytes: number;
  readonly #material: Buffer;

  constructor(suite: Suite, material: Buffer, mkiBytes: number) {
    this.suite = suite;
    this.mkiBytes = mkiBytes;
    this.#material = material;
  }

  equals(other: MasterKey): boolean {
    const isSameForm = this.suite.tagBytes === other.suite.tagBytes && this.mkiBytes === other.mkiBytes;
    return isSameForm && this.#material.equals(other.#material);
  }

  reveal(): { key: Buffer; salt: Buffer } {
    return { key: this.#material.subarray(0, this.suite.keyBytes), salt: this.#material.subarray(this.suite.keyBytes) };
  }
}

const MAX_KEYS = 16;

function suiteOf(name: string): Suite | undefined {
  const [, gcmBits] = /^AEAD_AES_(128|256)_GCM$/.exec(name) ?? [];
  if (gcmBits) return { keyBytes: Number(gcmBits) / 8, saltBytes: 12, tagBytes: 16, isGcm: true };
  const [, bits, tagBits] = /^(?:SRTP_)?AES_?(?:CM_)?(128|192|256)_(?:CM_)?HMAC_SHA1_(80|32)$/.exec(name) ?? [];
  return bits ? { keyBytes: Number(bits) / 8, saltBytes: 14, tagBytes: Number(tagBits) / 8, isGcm: false } : undefined;
}

/** `values` are what follows `a=crypto:`. A warning never quotes one. */
export function readKeys(values: readonly string[], warn: (message: string) => void): MasterKey[] {
  return values
    .slice(0, MAX_KEYS)
    .flatMap((value) => {
      const [, name = '', keys = '', ...options] = value.split(' ');
      const suite = suiteOf(name.toUpperCase());
      if (!suite || options.some((option) => /^(UNENCRYPTED_SRTP|UNAUTHENTICATED_SRTP|KDR=[1-9])/i.test(option))) {
        warn('an a=crypto line has a suite or an option that is not supported');
        return [];
      }
      return keys
        .split(';')
        .slice(0, MAX_KEYS)
        .flatMap((text) => {
          const [, base64 = '', mkiBytes = 0] = /^inline:([^|]*)(?:\|[^|:]*)?(?:\|\d+:(\d{1,3}))?$/i.exec(text) ?? [];
          const material = Buffer.from(base64, 'base64');
          if (material.length === suite.keyBytes + suite.saltBytes)
            return new MasterKey(suite, material, Number(mkiBytes));
          warn(
            `an a=crypto line has a key of ${material.length} bytes, and its suite needs ${suite.keyBytes + suite.saltBytes}`,
          );
          return [];
        });
    })
    .slice(0, MAX_KEYS);
}

/** SRTP for which there is no key. It is recorded as it comes. */
export function isOpaque({ profile, keys }: { profile: string; keys: readonly MasterKey[] }): boolean {
  return profile.startsWith('SAVP') && keys.length === 0;
}
