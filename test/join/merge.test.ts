import fc from 'fast-check';
import { expect, test } from 'vitest';
import { exported, wavOf } from '../support/exported.js';
import { video } from '../support/media.js';
import { audio, be32, concat, hexOf, inOrder, random, range, report, sdes, sr } from '../support/packets.js';
import { AV_SDP, record } from '../support/record.js';
import { sampled } from '../support/setup.js';
import { clockOff, joined, playlistOf, segments, wire } from './rig.js';

const hexes = (packets) => packets.map(({ hex }) => hex);
const without = (packets, fromMs, toMs) => packets.filter(({ ms }) => ms < fromMs || ms >= toMs);

/** The voice wraps, and then restarts. */
const SENT = inOrder(
  audio(150, { seq: 65_500, ts: 2 ** 32 - 8000 }),
  audio(150, { startMs: 3000, seq: 20_000, ts: 777_777 }),
  video(150),
  range(6).map((i) => report(1000 * i + 7, [sr(2, i, 90_000 * i)], 1)),
);

/** What a recorder gets, on its own clock. Jitter never reorders. */
function received(packets, next, { skew = 0, jitterMs = 0 }) {
  let lastMs = 0;
  return packets.map((packet) => {
    lastMs = Math.max(lastMs, packet.ms * (1 + skew) + jitterMs * next());
    return { ...packet, ms: lastMs };
  });
}

const recorderArbitrary = fc.record({
  offsetMs: fc.integer({ min: -300_000, max: 300_000 }),
  skew: fc.integer({ min: -200, max: 200 }).map((ppm) => ppm / 1e6),
  jitterMs: fc.integer({ min: 0, max: 30 }),
  loss: fc.constantFrom(0, 0.05, 0.3),
  fromMs: fc.integer({ min: 0, max: 2000 }),
  toMs: fc.integer({ min: 4000, max: 6000 }),
  holeMs: fc.integer({ min: 0, max: 6000 }),
  segmentMs: fc.integer({ min: 1500, max: 7000 }),
  isDaemon: fc.boolean(),
});

test('copies with random holes merge into all that any of them has, once and in order', () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(recorderArbitrary, { minLength: 2, maxLength: 3 }),
      fc.constantFrom('capture', 'structure'),
      fc.nat(),
      async (recorders, mode, seed) => {
        const next = random(seed);
        const [files, kept] = [[], new Set()];
        for (const recorder of recorders) {
          const { fromMs, toMs, holeMs, loss, segmentMs } = recorder;
          const own = without(SENT, holeMs, holeMs + 500).filter(
            ({ ms }) => ms >= fromMs && ms < toMs && next() >= loss,
          );
          const packets = received(own, next, recorder);
          const options = { mode, segmentMs, ...clockOff(recorder.offsetMs) };
          for (const packet of own) kept.add(packet);
          if (recorder.isDaemon) files.push(...(await segments(packets, options)));
          else {
            const parts = [without(packets, segmentMs, Infinity), without(packets, 0, segmentMs)];
            for (const part of parts) if (part.length > 0) files.push(await record(part, options));
          }
        }
        const expected = hexOf(SENT.filter((packet) => kept.has(packet)));
        const direct = await wire(files);
        expect(hexes(direct).sort()).toEqual(expected.toSorted());
        for (const ssrc of ['00000001', '00000002']) {
          const isOfSource = (hex) => hex.slice(16, 24) === ssrc;
          expect(hexes(direct).filter(isOfSource)).toEqual(expected.filter(isOfSource));
        }
        expect(await wire([await joined(files)])).toEqual(direct);
      },
    ),
    sampled(25),
  ));

test('the first file keeps its times and ports, and a skewed copy is moved to them', async () => {
  const sent = range(3000).map((i) => audio(1, { startMs: 200 * i, seq: i, ts: 1600 * i, payload: () => be32(i) })[0]);
  const other = { ...clockOff(-200_000), sdp: AV_SDP.replace('5006', '5008').replace('5004', '5006') };
  const a = await record(without(sent, 200_000, 400_000).filter((_, i) => i % 7 !== 3));
  const b = await record(received(sent, random(1), { skew: 300e-6 }), other);
  expect(await wire([await joined([a, b])])).toEqual(
    sent.map(({ ms, bytes }) => ({ hex: bytes.toString('hex'), ms: expect.closeTo(ms, -1), port: 5004, from: 4000 })),
  );
  const merged = new Map((await wire([a, b])).map(({ hex, ms }) => [hex, ms]));
  expect((await wire([a])).filter(({ hex, ms }) => merged.get(hex) !== ms)).toEqual([]);
});

test('what was really sent twice stays twice, and so does RTCP that is the same every time', async () => {
  const voice = audio(400);
  const twice = [
    { ...voice[10], ms: 201 },
    { ...voice[20], ms: 3401 },
  ];
  const reports = range(8).map((i) =>
    report(1000 * i + 3, [concat(0x80, 201, 0, 1, be32(5)), sdes(5, { CNAME: 'r' })]),
  );
  const sent = inOrder(voice, twice, reports);
  const a = await record(sent.filter((each) => ![voice[20], reports[2]].includes(each)));
  const b = await record(
    sent.filter((each) => ![twice[0], reports[3]].includes(each)),
    clockOff(5000),
  );
  expect(await wire([await joined([a, b])])).toEqual(await wire([await record(sent)]));
});

test.each([
  [29_000, 2000],
  [31_000, 2001],
])('a packet that one recorder got %d ms late leaves %d', async (delayMs, count) => {
  const sent = audio(2000, { payload: be32 });
  const late = inOrder(sent.with(5, { ...sent[5], ms: 100 + delayMs }));
  expect((await wire([await record(sent), await record(late)])).length).toBe(count);
});

test.each([
  ['another SSRC', audio(100, { ssrc: 7 }), 500, 1],
  ['the same numbers and other payloads', audio(100, { payload: () => Buffer.alloc(160, 200) }), 500, 1],
  [
    'the same numbers and mostly the same payloads',
    audio(100, { payload: (i) => Buffer.alloc(160, i < 90 ? i : 0) }),
    0,
    1,
  ],
  ['other numbers', audio(100, { seq: 9000, ts: 5e6 }), 500, 1],
  ['the same packets 14 minutes later', audio(100), 14 * 60_000, 2],
  ['the same packets 16 minutes later', audio(100), 16 * 60_000, 1],
])('a file with %s', async (_, packets, offsetMs, copies) => {
  const files = [await record(audio(100)), await record(packets, clockOff(offsetMs))];
  expect([(await playlistOf(files)).copies, (await wire(files)).length]).toEqual([copies, 200 / copies]);
});

test.each([
  ['take turns', (i) => i % 2 === 0],
  ['follow one another', (i) => i < 50],
])('copies that %s and have no packet in common merge', async (_, isInFirst) => {
  const sent = audio(100);
  const [a, b] = [true, false].map((side) => sent.filter((_, i) => isInFirst(i) === side));
  expect(await wire([await record(a), await record(b, clockOff(-60_000))])).toEqual(await wire([await record(sent)]));
});

test('a segment that is given twice is played once', async () => {
  const files = await segments(SENT);
  expect(await wire([...files, files[1]])).toEqual(await wire(files));
});

test('a range starts at a keyframe that only one copy has', async () => {
  const [files, cut] = [
    [await record(without(SENT, 1900, 2100)), await record(without(SENT, 2500, 3100), clockOff(9000))],
    { startMs: 2400, endMs: 4000 },
  ];
  const expected = hexOf(SENT.filter(({ ms, session }) => ms >= 2000 && ms < 4000 && session === 1));
  for (const packets of [await wire(files, cut), await wire([await joined(files, cut)])])
    expect(hexes(packets.filter(({ port }) => port > 5005))).toEqual(expected);
});

test('RTCP is generated once for copies that kept none', async () => {
  const sent = audio(600);
  const files = [without(sent, 1000, 2000), sent].map((each, i) =>
    record(each, { rtcp: 'draft', ...clockOff(i * 999) }),
  );
  const [a, b] = await Promise.all(files);
  const reportsOf = async (...args) => (await wire(...args)).filter(({ port }) => port === 5005);
  expect(await reportsOf([a, b])).toEqual(await reportsOf([a]));
  expect((await reportsOf([a, b], { endMs: 3000 })).filter(({ hex }) => hex.endsWith('81cb000100000001')).length).toBe(
    1,
  );
});

test('media is exported from the merged packets', async () => {
  const sent = audio(200);
  const files = [await record(without(sent, 500, 1500)), await record(without(sent, 2000, 3000), clockOff(70_000))];
  const [merged, whole] = [await exported(files, 'wav'), await exported(await record(sent), 'wav')];
  expect([wavOf(merged).data.length, wavOf(merged).data.equals(wavOf(whole).data)]).toEqual([64_000, true]);
});
