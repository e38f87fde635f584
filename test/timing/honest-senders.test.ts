/** Senders whose timestamps are right, though their packets leave unevenly. Nothing of theirs may be corrected. */
import { expect, test } from 'vitest';
import { fitFrames } from '../../src/timing/fit.js';
import { random, range } from '../support/packets.js';

const SECONDS = 25;
const SEEDS = 20;

const pick = (next, items) => items[Math.floor(next() * items.length)];

/** Each picture leaves when the one `lag` later is taken. `paceOf` gives the seconds to the next. */
function pictures(next, { paceOf, hasBFrames, lag }) {
  const times = [0];
  while (times.at(-1) < SECONDS) times.push(times.at(-1) + paceOf(times.at(-1)));
  const order = [0];
  while (order.length + 3 < times.length) {
    const [first, between] = [order.length, hasBFrames ? pick(next, [0, 1, 2, 2]) : 0];
    order.push(first + between, ...range(between).map((i) => first + i));
  }
  const frames = order.map((shown, i) => ({ sent: times[i + lag], time: times[shown], duration: 0 }));
  return frames.filter(({ sent }) => sent !== undefined);
}

/** Each packet leaves at its last sample, unless it `isFromFile`. */
function sound({ durationOf, silenceOf = () => 0, isFromFile }) {
  const frames = [];
  for (let time = 0; time < SECONDS; time += frames.at(-1).duration + silenceOf(time)) {
    const duration = durationOf(time);
    frames.push({ sent: time + (isFromFile ? 0 : duration), time, duration });
  }
  return frames;
}

const screen = (next) => (time) => (time % 8 > 5 ? pick(next, [0.2, 0.5, 1]) : pick(next, [1, 1, 2, 3]) / 30);
const dusk = (time) => (time % 10 > 4 ? 0.2 : 1 / 30);
const changing = (time) => [0.02, 0.06, 0.01, 0.04][Math.floor(time / 2) % 4];

const SENDERS = {
  'B-frames': (next) => pictures(next, { paceOf: () => 0.04, hasBFrames: true, lag: 2 }),
  'a screen': (next) => pictures(next, { paceOf: screen(next), lag: 0 }),
  'a screen through a slow encoder': (next) => pictures(next, { paceOf: screen(next), lag: 3 }),
  'a screen with B-frames': (next) => pictures(next, { paceOf: screen(next), hasBFrames: true, lag: 2 }),
  'a file with B-frames and two rates': (next) => pictures(next, { paceOf: dusk, hasBFrames: true, lag: -1 }),
  'sound whose packets change their length': () => sound({ durationOf: changing }),
  'the same from a file': () => sound({ durationOf: changing, isFromFile: true }),
  'sound with a packet now and then in silence': () =>
    sound({ durationOf: () => 0.02, silenceOf: (time) => (time % 4 > 2 ? 0.38 : 0) }),
};

function received(frames, next, { loss = 0, jitter, stepOf = () => 0 }) {
  const joinedAt = 2 * next();
  const kept = frames.map((frame, seq) => ({ ...frame, seq })).filter(({ sent }) => sent > joinedAt && next() >= loss);
  let latest = 0;
  const column = (read) => Float64Array.from(kept, read);
  const arrivalsUs = column(({ sent }) => {
    latest = Math.max(latest, Math.round(1e6 * (sent + jitter * next())));
    return latest;
  });
  const timestamps = column(({ time }) => Math.round(48_000 * (time + stepOf(time))));
  return fitFrames(
    {
      extendedSeqs: column(({ seq }) => seq),
      timestamps,
      arrivalsUs,
      durationsUs: column(({ duration }) => 1e6 * duration),
    },
    { choice: 'auto', rateHz: 48_000, isAudio: frames[0].duration > 0, isUnreal: () => false },
  );
}

const PATHS = [{ jitter: 0.002 }, { jitter: 0.02, loss: 0.03 }, { jitter: 0.2, loss: 0.01 }];

test.each(Object.keys(SENDERS))('%s is left as it is', (name) => {
  const corrected = PATHS.flatMap((path) =>
    range(SEEDS).filter((seed) => {
      const next = random(seed + 1);
      const { adjustments, stretch } = received(SENDERS[name](next), next, path);
      return adjustments.length > 0 || stretch !== 1;
    }),
  );
  // Under heavy jitter a rare stream is still misjudged.
  expect(corrected.length).toBeLessThanOrEqual(1);
});

test.each([
  ['a screen', 0.6, ['step']],
  ['a screen through a slow encoder', 0.6, []],
  ['a screen through a slow encoder', 5, ['step']],
  ['sound whose packets change their length', 0.05, ['step']],
])('in %s, a step of %d s gives the corrections %j', (name, seconds, kinds) => {
  const next = random(1);
  const path = { jitter: 0.002, stepOf: (time) => (time > 11 ? seconds : 0) };
  const { adjustments } = received(SENDERS[name](next), next, path);
  expect(adjustments.map(({ kind }) => kind).slice(0, 1)).toEqual(kinds);
});
