import { expect, test } from 'vitest';
import { mosOf, qualityOf } from '../../src/inspect/quality.js';
import { audio, inOrder } from '../support/packets.js';
import { inspect, record } from '../support/record.js';

// ITU-T G.107, Annex B, pairs these ratings with these scores. Each loss is the one that gives the rating.
test.each([
  [90, 4.34],
  [80, 4.03],
  [70, 3.6],
  [60, 3.1],
  [50, 2.58],
])('a rating of %d is a MOS of %d', (rating, mos) => {
  const impairment = 93.2 - rating;
  expect(mosOf('PCMA', (25.1 * impairment) / (95 - impairment), 0)).toBeCloseTo(mos, 1.8);
});

test('the codec counts, and so does jitter once its buffer takes the delay over 100 ms', () => {
  expect(mosOf('PCMU', 0, 10)).toBeCloseTo(4.41, 2);
  expect(mosOf('G729', 0, 0)).toBeCloseTo(4.1, 1);
  expect(mosOf('PCMU', 0, 80)).toBeLessThan(3.7);
  expect([mosOf('H264', 0, 0), mosOf('G726-16', 100, 900)]).toEqual([null, 1]);
});

test.each(['capture', 'structure'])('in %s mode the worst source rates it, but not a stray', async (mode) => {
  const lossy = audio(100, { ssrc: 2 }).filter((_, i) => i % 20 !== 10);
  const stray = audio(10, { ssrc: 3 }).filter((_, i) => i < 3 || i > 6);
  const packets = inOrder(audio(100, { ssrc: 1 }), lossy, lossy.slice(20, 40), stray);
  const quality = qualityOf(await inspect(await record(packets, { mode })));
  expect(quality).toEqual({ lossPercent: 5, jitterMs: 0, mos: 3.92 });
});
