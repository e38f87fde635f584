import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SequenceTracker } from '../../src/rtp/sequence.js';
import { range } from '../support/packets.js';

test('any shuffle with loss and repeats is counted right, across the wrap', () =>
  fc.assert(
    fc.property(
      fc.nat(65_535),
      fc.array(fc.nat(200), { minLength: 1, maxLength: 300, size: 'max' }),
      (base, offsets) => {
        const tracker = new SequenceTracker();
        for (const [i, offset] of offsets.entries()) {
          tracker.add((base + offset) & 0xffff, offset, i);
          expect(tracker.ordinal).toBe(offset - offsets[0]);
        }
        const distinct = new Set(offsets).size;
        expect([tracker.lost, tracker.duplicates]).toEqual([
          Math.max(...offsets) - Math.min(...offsets) + 1 - distinct,
          offsets.length - distinct,
        ]);
      },
    ),
  ));

function after(count, gapUs) {
  const tracker = new SequenceTracker();
  for (const i of range(count)) tracker.add(i & 0xffff, i, i * gapUs);
  return tracker;
}

test('a fast stream remembers far enough back for a duplicate on a slower path', () => {
  expect(after(100_000, 10).add(80_000 & 0xffff, 80_000, 1e6)).toBe('duplicate');
});

test('a large step is loss after an outage that long, and a restart otherwise', () => {
  const [outage, restart] = [after(1000, 20_000), after(1000, 20_000)];
  expect([outage.add(6000, 0, 6000 * 20_000), outage.lost]).toEqual(['inOrder', 5000]);
  expect([restart.add(6000, 0, 1001 * 20_000), restart.lost]).toEqual(['restart', 0]);
});

test('a known number with other content is a restart, not a duplicate', () => {
  expect(after(100, 20_000).add(50, 12_345, 2e6)).toBe('restart');
});
