/** What plays against what a simulated sender sent. `SCENARIOS=500 npm test -- simulated` tries more combinations. */

import { describe, expect, test } from 'vitest';
import { exported, tracksOf, wavOf } from '../support/exported.js';
import { played } from '../support/media.js';
import { range } from '../support/packets.js';
import { inspect, record } from '../support/record.js';
import { IS_FULL } from '../support/setup.js';
import { alone, combined, faultsIn, NETWORK_FAULTS, SENDER_FAULTS } from './scenarios.js';
import { pictureNumberOf, SIMULATED_SDP, simulate } from './simulator.js';

const soundOf = (streams) => streams.find(({ media }) => media === 'audio');
const picturesOf = (streams) => streams.find(({ media }) => media === 'video').frames;
const offsetsOf = (frames) => frames.map(({ timeMs }) => timeMs - frames[0].timeMs);
const largestDifference = (a, b) => a.reduce((most, value, i) => Math.max(most, Math.abs(value - b[i])), 0);

/** Checks a capture-mode file against the truth, and a structure-mode file against that one. */
async function check(scenario, toleranceMs) {
  const truth = simulate(scenario);
  const files = [];
  for (const mode of ['capture', 'structure'])
    files.push(await record(truth.packets, { mode, format: 'playable', sdp: SIMULATED_SDP }));
  const [capture, structure] = await Promise.all(files.map(async (file) => (await played(file)).streams));
  expect(faultsIn(capture, truth, scenario, toleranceMs)).toEqual([]);
  expect(soundOf(structure).data.equals(soundOf(capture).data)).toBe(true);
  expect(picturesOf(structure).map(({ data }) => pictureNumberOf(data))).toEqual(
    truth.video.map(({ number }) => number),
  );
  const timesOf = (streams) => [soundOf(streams).frames[0], ...picturesOf(streams)].map(({ timeMs }) => timeMs);
  expect(largestDifference(timesOf(structure), timesOf(capture))).toBeLessThanOrEqual(1);
  return { truth, files, streams: capture };
}

describe.each([...SENDER_FAULTS, ...NETWORK_FAULTS])('%s alone', (kind) => {
  test.each(IS_FULL ? [10, 600, 60_000] : [10, 600])('of %i ms is timed to the millisecond', (sizeMs) =>
    check(alone(kind, sizeMs), 1.5),
  );
  test.each([70, 4000])('of %i ms is found under jitter', (sizeMs) => check(alone(kind, sizeMs, { jitterMs: 20 }), 10));
});

test.each([
  [{ skew: 0.0005, lengthMs: 100_000 }],
  [{ skew: -0.009 }],
  [{ skew: 0.15 }],
  [{ skew: -0.15 }],
  [{ stampRate: { audio: 6, video: 11.1 } }],
  [{ stampRate: { audio: 0.5, video: 1 / 90 } }],
  [{ stampRate: { audio: 1.15, video: 0.85 }, bFrames: true }],
  [{ delayMs: { video: 400 }, faults: [{ kind: 'stall', atMs: 3000, sizeMs: 15_000, only: 'video' }] }],
  [{ faults: [{ kind: 'pause', atMs: 2880, sizeMs: 7000, only: 'audio' }] }],
])('a sender with %j keeps its length and its lip sync', (more) =>
  check({ lengthMs: 24_000, jitterMs: 10, ...more }, 15),
);

test.each(range(Number(process.env.SCENARIOS ?? (IS_FULL ? 12 : 2))))(
  'combination %i is true, and the same in every container',
  async (seed) => {
    const scenario = combined(seed);
    const { truth, files, streams } = await check(scenario, 20 + scenario.jitterMs / 2);
    const file = files[seed % 2];
    const sound = soundOf(streams);
    expect(wavOf(await exported(file, 'wav'))).toSatisfy(
      (wav) => wav.data.equals(sound.data) && wav.rateHz === sound.sampleRateHz,
    );

    const matroska = await tracksOf(await exported(file, 'mkv'));
    expect(soundOf(matroska).data.equals(sound.data)).toBe(true);
    const videoNumbers = (await inspect(file)).streams
      .filter(({ media }) => media === 'video')
      .map(({ number }) => number);
    const mp4 = await tracksOf(await exported(file, 'mp4', { streams: videoNumbers }));
    for (const pictures of [matroska, mp4].map(picturesOf)) {
      expect(pictures.map(({ data }) => pictureNumberOf(data))).toEqual(truth.video.map(({ number }) => number));
      const trueOffsets = truth.video.map(({ trueMs }) => trueMs - truth.video[0].trueMs);
      expect(largestDifference(offsetsOf(pictures), trueOffsets)).toBeLessThan(40);
    }
    const leadMs = soundOf(matroska).frames[0].timeMs - picturesOf(matroska)[0].timeMs;
    expect(Math.abs(leadMs - (truth.audio[0].trueMs - truth.video[0].trueMs))).toBeLessThan(40);
  },
);
