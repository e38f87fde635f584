import fc from 'fast-check';
import { app, bye, concat, rtp, sdes, sr } from './packets.js';

const u32 = fc.oneof(fc.integer({ min: 0, max: 2 ** 32 - 1 }), fc.constantFrom(0, 2 ** 31, 2 ** 32 - 1));
const ssrc = fc.constantFrom(0, 1, 2, 2 ** 32 - 1);
const filled = (length) =>
  fc.tuple(length, fc.uint8Array({ minLength: 1, maxLength: 9 })).map(([size, fill]) => Buffer.alloc(size, fill));
const rarely = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 12 }, { arbitrary: rare, weight: 1 });

/** Any valid RTP packet that fits in a datagram. */
function anyRtp(payloadTypes = [0, 8, 96, 127]) {
  const words = fc.oneof(fc.nat(3), fc.integer({ min: 45, max: 66 }), fc.constant(2000));
  return fc
    .record({
      pt: fc.constantFrom(...payloadTypes),
      ssrc,
      seq: fc.oneof(fc.nat(65_535), fc.nat(4), fc.integer({ min: 65_531, max: 65_535 })),
      ts: u32,
      marker: fc.boolean(),
      csrcs: rarely(fc.constant([]), fc.array(fc.oneof(ssrc, u32), { maxLength: 15 })),
      extension: fc.option(
        fc.record({ profile: fc.constantFrom(0xbede, 0x1000, 7), data: filled(words.map((count) => 4 * count)) }),
        { freq: 2 },
      ),
      padding: rarely(fc.constant(undefined), fc.uint8Array({ maxLength: 254, size: 'max' })),
      payload: rarely(fc.uint8Array({ maxLength: 40, size: 'max' }), filled(fc.constantFrom(0, 1400, 9000, 57_000))),
    })
    .map(rtp);
}

const anyRtcp = fc
  .array(
    fc.oneof(
      fc.tuple(ssrc, fc.nat(1000), u32).map((fields) => sr(...fields)),
      fc.tuple(ssrc, fc.uint8Array({ maxLength: 20 })).map(([id, value]) => sdes(id, { CNAME: 'a', PRIV: value })),
      ssrc.map((id) => app(id, 'TEST', Buffer.alloc(4, id))),
      ssrc.map(bye),
    ),
    { minLength: 1, maxLength: 3 },
  )
  .map((parts) => concat(parts));

/** Arrivals on two sessions: bursts, repeats, and gaps of up to a day. */
export function anyArrivals(packet = anyRtp()) {
  const arrival = fc.record({
    gapUs: rarely(
      fc.oneof(fc.constant(0), fc.nat(50_000)),
      fc.nat(86_400).map((seconds) => seconds * 1e6),
    ),
    session: fc.nat(1),
    repeats: rarely(fc.constant(1), fc.constant(2)),
    content: fc.oneof(
      { arbitrary: fc.record({ channel: fc.constant('rtp'), bytes: packet, isRtp: fc.constant(true) }), weight: 5 },
      fc.record({ channel: fc.constantFrom('rtp', 'rtcp'), bytes: anyRtcp }),
    ),
  });
  return fc.array(arrival, { minLength: 1, maxLength: 30, size: 'max' }).map((arrivals) => {
    let timeUs = 0;
    return arrivals.flatMap(({ gapUs, session, repeats, content }, i) => {
      timeUs += i === 0 ? 0 : gapUs;
      return Array.from({ length: repeats }, () => ({ timeUs, ms: timeUs / 1000, session, ...content }));
    });
  });
}
