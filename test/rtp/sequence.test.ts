import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SequenceTracker } from '../../src/rtp/sequence.js';
import { random, range } from '../support/packets.js';

test('any shuffle with loss and repeats is counted right, across the wrap', () =>
  fc.assert(
    fc.property(
      fc.nat(65_535),
      fc.array(fc.nat(200), { minLength: 1, maxLength: 300, size: 'max' }),
      (base, offsets) => {
        const tracker = new SequenceTracker();
        for (const [i, offset] of offsets.entries()) {
          tracker.add((base + offset) & 0xffff, offset, offset, i);
          expect(tracker.extendedSeq).toBe(offset - offsets[0]);
        }
        const distinct = new Set(offsets).size;
        expect([tracker.lost, tracker.duplicates]).toEqual([
          Math.max(...offsets) - Math.min(...offsets) + 1 - distinct,
          offsets.length - distinct,
        ]);
      },
    ),
  ));

/** A tracker that has had `count` packets in order, and a way to give it more at the same pace. */
function after(count, gapUs = 20_000) {
  const tracker = new SequenceTracker();
  let timeUs = 0;
  const add = (sequence, fingerprint = sequence, timestamp = 160 * sequence) => {
    timeUs += gapUs;
    return tracker.add(sequence & 0xffff, timestamp, fingerprint, timeUs);
  };
  const counts = () => ({ lost: tracker.lost, restarts: tracker.restarts, duplicates: tracker.duplicates });
  const wait = (waitUs) => {
    timeUs += waitUs;
  };
  for (const i of range(count)) add(i);
  return { tracker, add, counts, wait };
}

const NOTHING = { lost: 0, restarts: 0, duplicates: 0 };

test('jitter and duplicates misplace no packet, however many packets a frame has', () => {
  for (const seed of range(300)) {
    const next = random(seed);
    const [size, jitterMs] = [1 + (seed % 4), 20 + 200 * next()];
    const arrivals = range(300)
      .flatMap((seq) => (next() < 0.2 ? [seq, seq] : [seq]))
      .map((seq) => ({ seq, frame: Math.floor(seq / size), ms: 40 * Math.floor(seq / size) + jitterMs * next() }))
      .sort((a, b) => a.ms - b.ms);
    const [tracker, offsets] = [new SequenceTracker(), new Set()];
    let suspects = [];
    for (const { seq, frame, ms } of arrivals) {
      const arrival = tracker.add(seq, 3600 * frame, seq, 1000 * ms);
      if (arrival === 'suspect') suspects.push(seq);
      else offsets.add(tracker.extendedSeq - seq);
      if (arrival !== 'resumed') continue;
      suspects = suspects.filter((each) => {
        const place = tracker.placeOf(each, each);
        return place === undefined || !offsets.add(place - each);
      });
    }
    expect([seed, offsets.size, tracker.lost, tracker.restarts]).toEqual([seed, 1, 0, 0]);
  }
});

test('a fast stream remembers far enough back for a duplicate on a slower path', () => {
  expect(after(100_000, 10).add(80_000)).toBe('duplicate');
});

test.each([255, 256, 2999, 5000, 40_000])('after an outage, a step over %i packets is loss', (missing) => {
  const { add, counts, wait } = after(1000);
  wait(missing * 20_000);
  expect(add(1000 + missing)).toBe(missing < 256 ? 'inOrder' : 'suspect');
  add(1001 + missing);
  expect(counts()).toEqual({ ...NOTHING, lost: missing });
});

test.each([
  [1256, 'resumed', { lost: 256 }],
  [3999, 'resumed', { lost: 2999 }],
  [4000, 'restart', { restarts: 1 }],
  [40_000, 'restart', { restarts: 1 }],
  [950, 'restart', { restarts: 1 }],
])('with no outage, a jump from 999 to %i is believed when it has lasted', (sequence, arrival, changed) => {
  const { tracker, add, counts } = after(1000);
  expect([add(sequence, -1), counts()]).toEqual(['suspect', NOTHING]);
  expect(range(7).map((i) => add(sequence + 1 + i, -2))).toEqual([...range(6).map(() => 'suspect'), arrival]);
  expect(counts()).toEqual({ ...NOTHING, ...changed });
  expect(tracker.placeOf(sequence, -1)).toBe(tracker.extendedSeq - 7);
  expect(tracker.extendedSeq).toBeGreaterThan(1000);
});

test.each([50, 950, 999, 1003, 1100, 1255, 1256, 4001, 33_000, 65_500])(
  'one odd packet numbered %i changes nothing',
  (odd) => {
    const { tracker, add, counts, wait } = after(1000);
    wait(odd === 65_500 ? 120e6 : 0);
    add(odd, -1);
    for (const i of range(1000)) {
      add(1000 + i);
      expect(tracker.extendedSeq).toBe(1000 + i);
    }
    expect(counts()).toEqual(NOTHING);
  },
);

test.each([1, 2, 50])('%i packets in a row that come ten minutes late fill their hole', (count) => {
  const { add, counts } = after(100);
  for (const i of range(30_000)) add(100 + count + i);
  expect(range(count).map((i) => add(100 + i))).toEqual(range(count).map(() => 'reordered'));
  expect([add(30_100 + count), counts()]).toEqual(['inOrder', NOTHING]);
});

test('a restart whose numbers fall into a hole is told from late packets by its timestamps', () => {
  const { add, counts } = after(100);
  for (const i of range(1000)) add(300 + i);
  for (const i of range(10)) add(150 + i, -1, 1e9 + 160 * i);
  expect(counts()).toEqual({ ...NOTHING, lost: 200, restarts: 1 });
});

test('a packet that has overtaken hundreds of others gets its place when they have come', () => {
  const { add, counts } = after(100, 100);
  expect(add(700)).toBe('suspect');
  for (const i of range(600)) add(100 + i);
  expect([add(701), counts()]).toEqual(['resumed', NOTHING]);
});

test('old packets that come again between new ones are no restart, though they are not remembered', () => {
  const { add, counts } = after(10_000);
  for (const i of range(100)) expect([add(500 + 2 * i), add(501 + 2 * i), add(10_000 + i)].at(-1)).toBe('inOrder');
  expect(counts()).toEqual(NOTHING);
});

test.each([100, 10_000])('a sender that sends the same %i packets again has restarted', (count) => {
  const { tracker, add, counts } = after(count);
  for (const i of range(count)) add(i);
  expect([tracker.received, counts()]).toEqual([2 * count, { ...NOTHING, restarts: 1 }]);
});

test('packets of both runs may be reordered across a restart', () => {
  const { tracker, add, counts } = after(100);
  for (const sequence of [9001, 9002, 100, 9000, ...range(10).map((i) => 9003 + i), 102, 101]) add(sequence);
  expect([add(9013), tracker.placeOf(101, 101), tracker.placeOf(102, 102)]).toEqual(['resumed', 101, 102]);
  expect([tracker.received, counts()]).toEqual([117, { ...NOTHING, restarts: 1 }]);
});

test.each([1, 2, 6])('%i foreign packets in a row change nothing', (count) => {
  const { tracker, add, counts } = after(100);
  for (const i of range(count)) add(9000 + i);
  expect([add(100), tracker.extendedSeq, tracker.end(), counts()]).toEqual(['inOrder', 100, false, NOTHING]);
});

test.each([
  [1, 9000],
  [3, 9000],
  [1, 150],
])('%i packets numbered from %i take the places that their timestamps fit', (count, odd) => {
  const { tracker, add, counts } = after(100);
  for (const i of range(count)) add(odd + i, -1, 160 * (100 + i));
  expect([add(100 + count), counts()]).toEqual(['resumed', NOTHING]);
  expect(range(count).map((i) => tracker.placeOf(odd + i, -1))).toEqual(range(count).map((i) => 100 + i));
});

test.each([
  [1, 0],
  [2, 1],
])('at the very end, %i packets of a new sequence are %i restarts', (count, restarts) => {
  const { tracker, add } = after(100);
  for (const i of range(count)) add(9000 + i);
  tracker.end();
  expect(tracker.restarts).toBe(restarts);
});
