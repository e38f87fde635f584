import fc from 'fast-check';
import { RtpPacket } from 'rtp.js/packets';
import { expect, test } from 'vitest';
import { csrcsOf, parseRtp } from '../../src/rtp/packet.js';

/** rtp.js refuses other versions and broken RFC 8285 elements, which a recorder keeps, so those are hidden from it. */
function byLibrary(bytes, encrypted) {
  const copy = Uint8Array.from(bytes);
  copy[0] = 0x80 | (bytes[0] & (encrypted ? 0x1f : 0x3f));
  const extensionAt = 12 + 4 * (bytes[0] & 15);
  if (bytes[0] & 0x10 && extensionAt < bytes.length - 1) copy[extensionAt] = 0;
  try {
    const packet = new RtpPacket(new DataView(copy.buffer));
    const payloadEnd = bytes.length - packet.getPadding();
    return {
      bytes,
      payloadType: packet.getPayloadType(),
      marker: packet.getMarker(),
      sequence: packet.getSequenceNumber(),
      timestamp: packet.getTimestamp(),
      ssrc: packet.getSsrc(),
      payloadStart: payloadEnd - packet.getPayload().byteLength,
      payloadEnd,
      csrcs: packet.getCsrcs(),
    };
  } catch {
    return undefined;
  }
}

test('any packet is read, or refused, just as by rtp.js', () => {
  const outcomes = new Set();
  const small = fc.nat(3);
  fc.assert(
    fc.property(
      fc.uint8Array({ maxLength: 60, size: 'max' }),
      fc.tuple(small, small, fc.nat(30)),
      fc.boolean(),
      (bytes, [csrcs, words, padding], encrypted) => {
        bytes[0] = (bytes[0] & 0xf0) | csrcs;
        [bytes[14 + 4 * csrcs], bytes[15 + 4 * csrcs]] = [0, words];
        if (bytes.length > 12) bytes[bytes.length - 1] = padding;
        const rtp = parseRtp(bytes, encrypted);
        expect(rtp && { ...rtp, csrcs: csrcsOf(rtp) }).toEqual(byLibrary(bytes, encrypted));
        outcomes.add(`${bytes[0] & 0x30} ${rtp !== undefined}`);
      },
    ),
    { numRuns: 5000 },
  );
  expect(outcomes.size).toBe(8);
});
