import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { anyArrivals } from '../support/arbitrary.js';
import { FIXTURE_PACKETS } from '../support/fixture.js';
import { hexOf, rtp } from '../support/packets.js';
import { finalized, record, recordPart, replayed, replayedRtp, unitsOf } from '../support/record.js';
import { sampled } from '../support/setup.js';

const shape = ({ timeUs, session, channel, bytes }) => ({ timeUs, session, channel, bytes: bytes.toString('hex') });

test('any packet sequence replays byte for byte, in order and to the microsecond', () =>
  fc.assert(
    fc.asyncProperty(anyArrivals(), async (arrivals) => {
      const part = recordPart(arrivals);
      expect((await replayed(part)).map(shape)).toEqual(arrivals.map(shape));
      expect((await replayed((await finalized(part)).file)).map(shape)).toEqual(arrivals.map(shape));
    }),
    sampled(100),
  ));

test('structure mode keeps every distinct packet, with Send Times that never fall', () =>
  fc.assert(
    fc.asyncProperty(anyArrivals(), fc.constantFrom(0, 200, 5000), async (arrivals, bufferMs) => {
      const file = await record(arrivals, { mode: 'structure', bufferMs });
      expect(new Set(hexOf(await replayed(file)))).toEqual(new Set(hexOf(arrivals)));
      const times = (await unitsOf(file)).map(({ sendTimeMs }) => sendTimeMs);
      expect(times).toEqual(times.toSorted((a, b) => a - b));
    }),
    sampled(100),
  ));

test('finalizing a finished file changes nothing', () =>
  fc.assert(
    fc.asyncProperty(anyArrivals(), async (arrivals) => {
      const file = await record(arrivals);
      expect((await finalized(file)).file.equals(file)).toBe(true);
    }),
    sampled(25),
  ));

test.each([
  ['the largest datagram', rtp({ payload: Buffer.alloc(65_495, 'abc') })],
  [
    'the largest header extension',
    rtp({ extension: { profile: 1, data: Buffer.alloc(65_488, 'abc') }, payload: Buffer.of(1) }),
  ],
  ['padding and nothing else', rtp({ payload: Buffer.alloc(0), padding: Buffer.alloc(254, 9) })],
  ['a P bit with a count of 0', Buffer.concat([Buffer.of(0xa0), rtp({ payload: Buffer.of(1, 0) }).subarray(1)])],
])('%s replays exactly', async (_, bytes) => {
  expect(hexOf(await replayedRtp(await record([{ ms: 0, bytes }])))).toEqual(hexOf([{ bytes }]));
});

const FIXTURES = new URL('../fixtures/recordings/', import.meta.url);

test.each(readdirSync(FIXTURES))('the stored recording %s still opens whole', async (name) => {
  expect(hexOf(await replayed(readFileSync(new URL(name, FIXTURES))))).toEqual(hexOf(FIXTURE_PACKETS));
});
