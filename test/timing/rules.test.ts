/** The rules of docs/timing.md, on both sides of their thresholds. */
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { fitFrames } from '../../src/timing/fit.js';
import { MediaClock } from '../../src/timing/media-clock.js';
import { ROOT } from '../support/cli.js';
import { exported, tracksOf, wavOf } from '../support/exported.js';
import { play, played, video } from '../support/media.js';
import { audio, be32, concat, inOrder, random, range, report, sdes, sdp, sr } from '../support/packets.js';
import { finalized, inspect, record, replayedRtp } from '../support/record.js';

const tone = (i) => Buffer.alloc(160, 1 + (i % 100));
const tones = (count) => Buffer.concat(range(count).map(tone));
const sound = (count, more) => audio(count, { payload: tone, ...more });
const arriving = (packets, msOf) => inOrder(packets.map((packet, i) => ({ ...packet, ms: msOf(packet.ms, i) })));
const stamped = (packets, tsOf) =>
  packets.map((packet, i) => {
    const bytes = Buffer.from(packet.bytes);
    bytes.writeUInt32BE(tsOf(bytes.readUInt32BE(4), packet.frame ?? i) >>> 0, 4);
    return { ...packet, bytes };
  });
const gapsOf = ({ data }) =>
  [...data.toString('latin1').matchAll(/\xff+/g)].map((gap) => [gap.index / 8, gap[0].length / 8]);
const correctionsOf = async (packets, options) =>
  (await inspect(await record(packets, options))).corrections.map(({ kind, timeMs, amountMs, speed }) => [
    kind,
    timeMs,
    amountMs ?? speed,
  ]);
const streamOf = ({ streams }, kind) => streams.find(({ media }) => media === kind);

describe('a pause', () => {
  const paused = (sizeMs, at = 300, count = 600) => arriving(sound(count), (ms, i) => ms + (i >= at ? sizeMs : 0));

  test.each([
    [4, 300, []],
    [6, 300, [[6000, 6]]],
    [50, 10, []],
    [70, 10, [[200, 70]]],
    [5000, 597, [[11_940, 5000]]],
    [5000, 598, []],
  ])('of %i ms before packet %i of 600 makes the gaps %j', async (sizeMs, at, gaps) => {
    expect(gapsOf((await play(paused(sizeMs, at))).streams[0])).toEqual(gaps);
  });

  test('after every few packets is a gap each time', async () => {
    const { streams } = await play(arriving(sound(200), (ms, i) => ms + 500 * Math.floor(i / 10)));
    expect(gapsOf(streams[0])).toEqual(range(19).map((i) => [200 + 700 * i, 500]));
  });
});

test.each([
  ['a queue that has not drained at the end', (ms) => ms + Math.max(0, 0.4 * (ms - 8000))],
  ['a queue that is draining at the start', (ms) => Math.max(ms, 3000 + ms / 2)],
  ['a stall at the end', (ms) => (ms > 15_000 ? 21_000 + ms / 1000 : ms)],
  ['a stall that is draining slowly at the end', (ms) => (ms >= 18_000 ? 21_000 + (ms - 18_000) / 1.5 : ms) + (ms % 7)],
  ['300 ms of jitter', (ms) => ms + 300 * random(ms ** 2)()],
  ['an opening burst', (ms) => Math.max(ms, 6000 + ms / 1000)],
  ['a sender that gathers a second at a time', (ms) => 1000 * Math.ceil(ms / 1000) + (ms % 1000) / 1000],
  ['a timer that beats against the packets', (ms) => 10.02 * Math.ceil(ms / 10.02)],
  ['a file sent at twice its speed', (ms) => ms / 2],
  ['a file sent all at once', (ms) => ms / 3000],
  ['a capture whose times are all the same', () => 0],
  ['a capture with a packet every second', (ms) => 50 * ms],
])('%s leaves the sound whole, and as long as its samples', async (_, msOf) => {
  const { streams, durationMs } = await play(arriving(sound(1000), msOf));
  expect(streams[0].data.equals(tones(1000))).toBe(true);
  expect([streams[0].sampleRateHz, durationMs]).toEqual([8000, 20_000]);
});

test.each([
  [200, 600],
  [1000, 2000],
  [5000, 30_000],
])('%i ms of silence inside a stall of %i ms keeps its place', async (silenceMs, stallMs) => {
  const sent = sound(2500).map((packet, i) => ({ ...packet, ms: packet.ms + (i >= 400 ? silenceMs : 0) }));
  const packets = stamped(sent, (ts, i) => ts + (i >= 400 ? 8 * silenceMs : 0));
  const stalled = arriving(packets, (ms) => (ms < 7800 ? ms : Math.max(ms, 7800 + stallMs + (ms - 7800) / 50)));
  expect(gapsOf((await play(stalled)).streams[0])).toEqual([[8000, silenceMs]]);
});

test.each([
  [250, 8000],
  [350, 6667],
])('%i packets that fall ever further behind are declared at %i Hz', async (count, rateHz) => {
  expect((await play(arriving(sound(count - 10), (ms) => 1.2 * ms))).streams[0].sampleRateHz).toBe(rateHz);
});

describe('with B-frames', () => {
  const shownAt = (n) => (n === 0 ? 0 : n % 3 === 1 ? n + 2 : n - 1);
  const timesOf = async (tsOf, msOf = (ms) => ms) => {
    const packets = arriving(stamped(video(301, { gop: 1000 }), tsOf), msOf);
    const [{ frames }] = await tracksOf(await exported(await record(packets), 'mkv'));
    return frames.map(({ timeMs }) => Math.round(timeMs));
  };
  const EVEN = range(301).map((n) => 40 * shownAt(n));

  describe.each([100, 101, 102])('at picture %i', (at) => {
    test.each([-450_000, -30_000, 30_000, 450_000])('a step of %i ticks is closed, in either order', async (ticks) => {
      expect(await timesOf((_, n) => 3600 * shownAt(n) + (n >= at ? ticks : 0))).toEqual(EVEN);
      expect(await timesOf((_, n) => 3600 * shownAt(n) + (shownAt(n) >= at ? ticks : 0))).toEqual(EVEN);
    });

    test.each([-270_000, 270_000])('a stray that is off by %i ticks keeps its place', async (ticks) => {
      expect(await timesOf((_, n) => 3600 * shownAt(n) + (n === at ? ticks : 0))).toEqual(EVEN);
    });

    test('a gap between pictures is kept', async () => {
      const times = await timesOf(
        (_, n) => 3600 * shownAt(n) + (shownAt(n) >= at ? 270_000 : 0),
        (ms) => ms + (ms >= 40 * at ? 3000 : 0),
      );
      expect(times).toEqual(EVEN.map((ms) => ms + (ms >= 40 * at ? 3000 : 0)));
    });
  });

  /** The places at which a group's pictures are shown, in the order of sending. */
  const GROUPS = { one: [1, 0], two: [2, 0, 1], pyramid: [3, 1, 0, 2], deep: [7, 3, 1, 0, 2, 5, 4, 6] };

  describe.each(Object.entries(GROUPS))('in groups of the kind "%s"', (_, group) => {
    const placeOf = (n) => (n === 0 ? 0 : n - ((n - 1) % group.length) + group[(n - 1) % group.length]);

    function expectOnlyGaps(count, isLost, next) {
      const kept = range(count).filter((n) => !isLost(n));
      const column = (of) => Float64Array.from(kept, of);
      const { timesUs, adjustments } = fitFrames(
        {
          extendedSeqs: column((n) => n),
          timestamps: column((n) => 3600 * placeOf(n)),
          arrivalsUs: column((n) => 40_000 * n + 5000 * next()),
          durationsUs: column(() => 0),
        },
        { choice: 'auto', rateHz: 90_000, isAudio: false, isUnreal: () => false },
      );
      expect(adjustments).toEqual([]);
      const errorsUs = kept.map((n, i) => timesUs[i] - 40_000 * placeOf(n));
      expect(Math.max(...errorsUs) - Math.min(...errorsUs)).toBeLessThan(5000);
    }

    test.each([1, 2, 3, 10])('a loss of %i pictures anywhere leaves gaps and moves nothing', (length) => {
      for (const at of range(97 - length - 8))
        expectOnlyGaps(97, (n) => n >= at + 8 && n < at + 8 + length, random(at));
    });

    test('so does a loss of 3% at random', () => {
      for (const next of range(10).map(random)) expectOnlyGaps(241, (n) => n > 8 && next() < 0.03, next);
    });
  });
});

test.each(['capture', 'structure'])(
  'a sender whose sequence number never moves plays whole in %s mode',
  async (mode) => {
    const packets = sound(200).map((packet) => ({ ...packet, bytes: concat(0x80, 0, 0, 7, packet.bytes.subarray(4)) }));
    expect((await play(packets, { mode })).streams[0].data.equals(tones(200))).toBe(true);
  },
);

test('timestamps that a camera takes from its wall clock make no gaps', async () => {
  const next = random(3);
  for (const tsOf of [(ts) => ts + 120 * next(), (ts) => 640 * Math.floor(ts / 640)])
    expect((await play(stamped(sound(1000), tsOf))).streams[0].data.equals(tones(1000))).toBe(true);
});

test.each([
  [1.009, 8000, 20_000 / 1.009],
  [1.011, 8088, 20_000 / 1.011],
  [1.24, 9920, 20_000 / 1.24],
  [1.26, 8000, 20_000],
  [1 / 1.49, 5369, 29_800],
  [1 / 1.52, 8000, 20_000],
])('sound at %d times real time is declared at %i Hz', async (speed, rateHz, lengthMs) => {
  const file = await record(
    arriving(sound(1000), (ms) => ms / speed),
    { format: 'playable' },
  );
  const { streams, durationMs } = await played(file);
  expect([streams[0].data.equals(tones(1000)), streams[0].sampleRateHz]).toEqual([true, rateHz]);
  expect(Math.abs(durationMs - lengthMs)).toBeLessThan(2);
  expect(wavOf(await exported(file, 'wav'))).toMatchObject({ rateHz, data: { length: 320_000 } });
});

test('samples that were declared at another common rate get their own', async () => {
  const description = sdp('m=audio 5004 RTP/AVP 96', 'a=rtpmap:96 L8/16000');
  expect((await play(sound(500, { pt: 96 }), { sdp: description })).streams[0]).toMatchObject({
    sampleRateHz: 8000,
    bytes: 80_000,
  });
});

test('a WAV of two clocks drops no sample, and keeps them in step', async () => {
  const slow = arriving(sound(3000, { ssrc: 2 }), (ms) => ms * 1.002);
  const { data } = wavOf(await exported(await record(inOrder(sound(3006), slow)), 'wav'));
  const [left, right] = [0, 2].map((at) => range(data.length / 4).map((i) => data.readInt16LE(4 * i + at)));
  expect([left, right].map((samples) => samples.filter(Boolean).length)).toEqual([3006 * 160, 3000 * 160]);
  expect(Math.abs(right.findLastIndex(Boolean) / 8 - 60_120)).toBeLessThan(40);
});

describe('video that comes faster than its timestamps', () => {
  const fast = (speed) => arriving(video(500), (ms) => ms / speed);

  test.each([
    [2.5, 8000],
    [2.7, 20_000],
    [100, 20_000],
  ])('%d times lasts %i ms', async (speed, lengthMs) => {
    expect((await play(fast(speed))).durationMs).toBe(lengthMs);
  });

  test.each([
    ['its sound', sound(1000)],
    ['its Sender Reports', range(4).map((i) => report(5000 * i, [sr(2, 5 * i, 450_000 * i)], 1))],
  ])('keeps them if %s came as fast', async (_, others) => {
    const file = await play(
      inOrder(
        fast(2),
        arriving(others, (ms) => ms / 2),
      ),
    );
    expect(streamOf(file, 'video').frames.at(-1).timeMs).toBe(19_960);
  });
});

test.each([
  ['stands still for a while', (ts, frame) => (frame < 100 ? ts : frame < 150 ? 360_000 : ts - 176_400)],
  ['stands still and then catches up', (ts, frame) => (frame < 100 || frame >= 150 ? ts : 360_000)],
  ['never moves', () => 7],
  ['has strays', (ts, frame) => (frame % 70 === 35 ? 1e9 : frame % 70 === 60 ? 0 : ts + 1e6)],
])('a video clock that %s leaves the pictures evenly spaced', async (_, tsOf) => {
  const { streams } = await play(stamped(video(300), tsOf));
  expect(streams[0].frames.map(({ timeMs }) => timeMs)).toEqual(range(300).map((i) => 40 * i));
});

test('a camera that halves its frame rate and not its timestamps keeps its length', async () => {
  const { durationMs } = await play(arriving(video(7500), (ms) => ms + Math.max(0, ms - 140_000)));
  expect(Math.abs(durationMs - 460_000)).toBeLessThan(100);
});

describe('lip sync', () => {
  const reports = (ssrc, rateHz, session, make = sr) =>
    range(6).map((i) =>
      report(1000 + 3000 * i, [make(ssrc, 1 + 3 * i, rateHz * (1 + 3 * i)), sdes(ssrc, { CNAME: 'a' })], session),
    );
  const both = (videoMsOf, make) =>
    play(
      inOrder(
        sound(1000),
        reports(1, 8000, 0, make),
        arriving(inOrder(video(500), reports(2, 90_000, 1, make)), videoMsOf),
      ),
    );
  const offsetsOf = (file) =>
    [0, -1].map((i) => streamOf(file, 'video').frames.at(i).timeMs - streamOf(file, 'audio').startMs);

  test.each([
    [4900, [0, 19_960]],
    [5100, [5100, 25_060]],
  ])('holds for video that comes %i ms late, up to its limit', async (delayMs, offsets) => {
    expect(offsetsOf(await both((ms) => ms + delayMs))).toEqual(offsets);
  });

  test.each([300, 3000])('holds when the path of the video alone grows by %i ms', async (delayMs) => {
    expect(offsetsOf(await both((ms) => ms + (ms >= 8000 ? delayMs : 0)))).toEqual([0, 19_960]);
  });

  test.each([0, 3_900_000_000])('is left to arrival by reports whose NTP time is always %i', async (seconds) => {
    const stuck = (ssrc, _, ts) =>
      concat(sr(ssrc, 0, ts).subarray(0, 8), be32(seconds), be32(0), sr(ssrc, 0, ts).subarray(16));
    expect(offsetsOf(await both((ms) => ms + 700, stuck))).toEqual([700, 20_660]);
  });

  test('survives in structure mode when the reports are not kept', async () => {
    const late = arriving(inOrder(video(500), reports(2, 90_000, 1)), (ms) => ms + 300);
    const file = await play(inOrder(sound(1000), reports(1, 8000, 0), late), { mode: 'structure', rtcp: 'draft' });
    expect(offsetsOf(file)).toEqual([0, 19_960]);
  });
});

describe('a step forward at 4 s, a pause at 8 s and a queue at 12 s', () => {
  const queueMs = (ms) => Math.max(0, Math.min((ms - 12_000) / 2, (15_000 - ms) / 2));
  const faulty = arriving(
    stamped(sound(1000), (ts, i) => ts + (i >= 200 ? 4800 : 0)),
    (ms) => ms + queueMs(ms) + (ms >= 8000 ? 800 : 0),
  );

  test('are listed by inspect, but for the queue', async () => {
    expect(await correctionsOf(faulty)).toEqual([
      ['step', 4000, 600],
      ['pause', 8800, 800],
    ]);
    expect(await correctionsOf(sound(1000))).toEqual([]);
    expect(await correctionsOf(sound(500, { step: 960 }))).toEqual([['rate', 0, 6]]);
    expect(await correctionsOf(arriving(sound(500), (ms) => ms / 10))).toEqual([['arrival', 0, 10]]);
  });

  test('give the same Send Times in structure mode', async () => {
    const sent = await replayedRtp(await record(faulty, { mode: 'structure' }));
    expect(sent.map(({ timeUs }) => timeUs / 1000)).toEqual(range(1000).map((i) => 20 * i + (i >= 400 ? 800 : 0)));
  });

  test('follow the clock that is chosen, which the file remembers and a later choice overrules', async () => {
    const file = await record(faulty, { format: 'playable', clock: 'timestamps' });
    expect(gapsOf((await played(file)).streams[0])).toEqual([[4000, 600]]);
    expect(await inspect(file)).toMatchObject({ clock: 'timestamps', corrections: [] });
    const lengthOf = async (choice) => wavOf(await exported(file, 'wav', choice)).data.length / 16;
    expect([await lengthOf({}), await lengthOf({ clock: 'auto' })]).toEqual([20_600, 20_800]);
    expect(gapsOf((await played((await finalized(file, 'playable')).file)).streams[0])).toEqual([[4000, 600]]);

    const { file: byArrival } = await finalized(file, 'playable', 'arrival');
    const gaps = gapsOf((await played(byArrival)).streams[0]);
    expect([gaps[0], gaps.length > 5, (await inspect(byArrival)).clock]).toEqual([[8000, 800], true, 'arrival']);
  });
});

test('a playable file of the first release gets the corrected timeline, and keeps its packets', async () => {
  const old = readFileSync(`${ROOT}test/fixtures/timing/v1-chopped.asf`);
  expect(gapsOf((await played(old)).streams[0]).length).toBeGreaterThan(10);
  const { file } = await finalized(old, 'playable');
  expect(gapsOf((await played(file)).streams[0])).toEqual([[3000, 800]]);
  expect(await replayedRtp(file)).toEqual(await replayedRtp(old));
});

describe('a long recording', () => {
  const options = { choice: 'auto', rateHz: 8000, isAudio: true, isUnreal: () => false };

  test('follows a clock that wanders, with no gap', () => {
    const wanderUs = (timeUs) => 60_000 * Math.sin(timeUs / 1.5e9) + 40e-6 * timeUs;
    const next = random(1);
    const indexes = Float64Array.from(range(250_000));
    const { timesUs, adjustments } = fitFrames(
      {
        extendedSeqs: indexes,
        timestamps: indexes.map((i) => 160 * i),
        arrivalsUs: indexes.map((i) => 20_000 * i + wanderUs(20_000 * i) + 15_000 * next()),
        durationsUs: indexes.map(() => 20_000),
      },
      options,
    );
    expect(adjustments).toEqual([]);
    expect(timesUs.every((timeUs, i) => Math.abs(timeUs - 20_000 * i - wanderUs(20_000 * i)) < 16_000)).toBe(true);
  });

  test('is decided in windows that join without a seam', () => {
    const clock = new MediaClock({ ...options, maxFrames: () => 4096, isLive: false });
    const next = random(2);
    const trueUs = (i) => 20_006 * i + 300_000 * Math.floor(i / 1700);
    for (const i of range(30_000)) clock.observe(i, 160 * i, trueUs(i) + 10_000 * next(), 20_000);
    clock.close();
    const errors = range(30_000).map((i) => clock.timeOf(i, 160 * i) - trueUs(i));
    expect(clock.adjustments.map(({ extendedSeq }) => extendedSeq)).toEqual(range(17).map((i) => 1700 * (i + 1)));
    expect(
      errors.findIndex((us, i) => Math.abs(us) > 15_000 || (i % 1700 > 0 && Math.abs(us - errors[i - 1]) > 100)),
    ).toBe(-1);
  });
});
