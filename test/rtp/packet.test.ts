import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseRtp, parseWithLibrary } from '../../src/rtp/packet.js';

test('a plain packet is read just as rtp.js reads it', () =>
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 12, maxLength: 40 }), fc.boolean(), (bytes, encrypted) => {
      bytes[0] = 0x80;
      expect(parseRtp(bytes, encrypted)).toEqual(parseWithLibrary(bytes, encrypted));
    }),
    { numRuns: 2000 },
  ));
