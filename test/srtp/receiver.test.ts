import crypto from 'node:crypto';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { readKeys } from '../../src/srtp/keys.js';
import { SrtpReceiver } from '../../src/srtp/receiver.js';
import { be32, concat, range } from '../support/packets.js';
import { referenceSender } from './reference.js';

const SUITES = [
  ['AES_CM_128_HMAC_SHA1_80', 30],
  ['AES_CM_128_HMAC_SHA1_32', 30],
  ['AES_192_CM_HMAC_SHA1_80', 38],
  ['AES_256_CM_HMAC_SHA1_80', 46],
  ['AEAD_AES_128_GCM', 28],
  ['AEAD_AES_256_GCM', 44],
];
const SSRCS = [1, 0xfedcba98];

const masterKeys = fc
  .tuple(
    fc.constantFrom(...SUITES),
    fc.uint8Array({ minLength: 46, maxLength: 46 }),
    fc.constantFrom('', '|7:1', '|7:4'),
  )
  .map(([[suite, length], material, mki]) => {
    const inline = Buffer.from(material.subarray(0, length)).toString('base64');
    return readKeys([`1 ${suite} inline:${inline}${mki}`], expect.unreachable)[0];
  });

const mostly = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 6 }, { arbitrary: rare, weight: 1 });

/** A run of packets in sequence, after a step that may be a loss, a duplicate or a reordering. */
const runs = fc.record({
  source: fc.nat(1),
  step: mostly(fc.integer({ min: -20, max: 40 }), fc.integer({ min: 0, max: 20_000 })),
  packets: fc.integer({ min: 1, max: 24 }),
  payloadBytes: mostly(fc.nat(1300), fc.constantFrom(0, 16_384, 16_385, 65_000)),
  csrcs: fc.nat(2),
  hasExtension: fc.boolean(),
  damagedBit: fc.nat(),
});

function headerOf({ source, csrcs, hasExtension }, index) {
  const first = 0x80 | (hasExtension ? 0x10 : 0) | csrcs;
  const extension = hasExtension ? [0xbe, 0xde, 0, 1, 0x10, 5, 0, 0] : [];
  return concat(
    first,
    96,
    (index >> 8) & 0xff,
    index & 0xff,
    be32(index),
    be32(SSRCS[source]),
    ...range(csrcs).map((i) => be32(i)),
    extension,
  );
}

/** The MKI is not authenticated, so the flipped bit lies elsewhere. */
function damaged(packet, { suite, mkiBytes }, bit) {
  const mkiAt = packet.length - mkiBytes - (suite.isGcm ? 0 : suite.tagBytes);
  const at = (bit >> 3) % (packet.length - mkiBytes);
  const copy = Buffer.from(packet);
  copy[at < mkiAt ? at : at + mkiBytes] ^= 1 << (bit & 7);
  return copy;
}

function opensWhatTheReferenceSeals(master, firstIndex, sent) {
  const [sender, receiver] = [referenceSender(master), new SrtpReceiver([master])];
  const indexes = SSRCS.map(() => firstIndex);
  for (const run of sent) {
    for (const i of range(run.packets)) {
      const index = indexes[run.source]++;
      const [header, payload] = [headerOf(run, index), Buffer.alloc(run.payloadBytes, `payload ${index}`)];
      const sealed = sender.rtp(header, payload, index);
      // Packets come at any alignment.
      const arrived = new Uint8Array(concat(Buffer.alloc(i % 4), sealed)).subarray(i % 4);
      expect(receiver.rtp(arrived)?.equals(concat(header, payload))).toBe(true);
      expect(sealed.equals(arrived)).toBe(true);
      if (i === 0) {
        expect(receiver.rtp(damaged(sealed, master, run.damagedBit))).toBeUndefined();
        expect(receiver.rtp(sealed.subarray(0, run.damagedBit % sealed.length))).toBeUndefined();
      }
    }
    indexes[run.source] += run.step;
  }
}

const sessions = [masterKeys, fc.integer({ min: 65_400, max: 65_535 }), fc.array(runs, { maxLength: 12, size: 'max' })];

test('every packet that the reference seals is opened, and none that is damaged or cut short', () => {
  fc.assert(fc.property(...sessions, opensWhatTheReferenceSeals));
});

test('the same holds on a Node without crypto.hash', () => {
  const { hash } = crypto;
  onTestFinished(() => {
    crypto.hash = hash;
  });
  crypto.hash = undefined;
  fc.assert(fc.property(...sessions, opensWhatTheReferenceSeals), { numRuns: 25 });
});

test('a plain RTCP packet stays as it is while later packets are opened', () => {
  fc.assert(
    fc.property(masterKeys, fc.array(fc.uint8Array({ maxLength: 80 }), { minLength: 2 }), (master, bodies) => {
      const [sender, receiver] = [referenceSender(master), new SrtpReceiver([master])];
      const plain = bodies.map((body) => concat(0x80, 201, 0, 1, be32(1), body));
      const opened = plain.map((packet, index) => {
        const result = receiver.rtcp(sender.rtcp(packet, index));
        receiver.rtp(sender.rtp(headerOf({ source: 0, csrcs: 0 }, index), packet, index));
        return result;
      });
      expect(opened).toEqual(plain);
    }),
  );
});

test('every byte of a tag is checked', () => {
  fc.assert(
    fc.property(masterKeys, (master) => {
      const sealed = referenceSender(master).rtp(headerOf({ source: 0, csrcs: 0 }, 0), Buffer.alloc(3), 0);
      const receiver = new SrtpReceiver([master]);
      expect(receiver.rtp(sealed)).toBeDefined();
      for (const at of range(sealed.length - master.mkiBytes))
        expect(receiver.rtp(damaged(sealed, master, 8 * at))).toBeUndefined();
    }),
  );
});
