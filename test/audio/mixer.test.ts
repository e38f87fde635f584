import { expect, test } from 'vitest';
import { Mixer } from '../../src/audio/mixer.js';
import { Resampler } from '../../src/audio/resampler.js';
import { range } from '../support/packets.js';

const tone = (hz, rateHz, length, level = 0.5, from = 0) =>
  Float32Array.from({ length }, (_, i) => level * Math.sin((2 * Math.PI * hz * (from + i)) / rateHz));
const joined = (arrays) => Float32Array.from(arrays.flatMap((each) => [...each]));
const peakOf = (samples) => samples.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0);
const errorOf = (a, b) => peakOf(a.map((sample, i) => sample - b[i]).subarray(200, -200));

function resampled(samples, fromHz, toHz, size) {
  const resampler = new Resampler(fromHz, toHz);
  const pieces = range(Math.ceil(samples.length / size)).map((i) => samples.subarray(i * size, (i + 1) * size));
  return joined([...pieces.map((piece) => resampler.push(piece)), resampler.end()]);
}

test.each([
  [8000, 48_000, 160],
  [16_000, 44_100, 1],
  [48_000, 8000, 7],
])('a tone keeps its length and its phase from %i to %i Hz, in pieces of %i', (fromHz, toHz, size) => {
  const output = resampled(tone(1000, fromHz, fromHz / 10), fromHz, toHz, size);
  expect(output).toHaveLength(toHz / 10);
  expect(errorOf(output, tone(1000, toHz, toHz / 10))).toBeLessThan(0.001);
});

test('what the lower rate cannot hold does not fold back', () => {
  expect(peakOf(resampled(tone(5000, 48_000, 9600), 48_000, 8000, 960).subarray(200, -200))).toBeLessThan(0.001);
});

/** Each voice is [Hz, sample rate, pan, level], and lasts a second. */
function mixed(rateHz, voices) {
  const mixer = new Mixer(rateHz, 2, 0);
  const inputs = voices.map(([, own, pan]) => mixer.voice(own, pan));
  const blocks = range(50).flatMap((frame) => {
    for (const [i, [hz, own, , level]] of voices.entries())
      inputs[i].add([tone(hz, own, own / 50, level, (frame * own) / 50)], 20_000 * frame);
    return [...mixer.take(20_000 * (frame + 1))];
  });
  blocks.push(...mixer.take(Infinity));
  return range(2).map((channel) => joined(blocks.map(({ pcm }) => pcm[channel])));
}

test('two parties are left and right, and the one at the rate of the mix is untouched', () => {
  const [left, right] = mixed(16_000, [
    [440, 16_000, 'left', 1],
    [700, 8000, 'right', 0.5],
  ]);
  expect(left).toEqual(tone(440, 16_000, 16_000, 1).map((sample) => sample + 0));
  expect(errorOf(right, tone(700, 16_000, 16_000))).toBeLessThan(0.001);
});

test('loud voices together are turned down, not clipped, and quiet ones are not', () => {
  const three = (level) => mixed(8000, Array(3).fill([400, 8000, 'both', level]))[0];
  expect(peakOf(three(0.9))).toBeLessThanOrEqual(1);
  expect(errorOf(three(0.9), tone(400, 8000, 8000, 1))).toBeLessThan(0.001);
  expect(errorOf(three(0.33), tone(400, 8000, 8000, 0.99))).toBeLessThan(0.001);
});

test('a pause makes no blocks', () => {
  const mixer = new Mixer(8000, 1, 0);
  const voice = mixer.voice(8000, 'both');
  for (const timeUs of [0, 3600e6]) voice.add([tone(400, 8000, 160)], timeUs);
  expect([...mixer.take(Infinity)].map(({ timeUs }) => timeUs)).toEqual([0, 3600e6]);
});
