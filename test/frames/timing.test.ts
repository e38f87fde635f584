import { expect, test } from 'vitest';
import { annexB, pictures, play, video } from '../support/media.js';
import {
  app,
  audio,
  be16,
  bye,
  concat,
  inOrder,
  random,
  range,
  report,
  rtp,
  sdes,
  sdp,
  sr,
} from '../support/packets.js';

const tone = (i) => Buffer.alloc(160, i % 100);
const tones = (count) => Buffer.concat(range(count).map(tone));
const silence = (ms) => Buffer.alloc(8 * ms, 0xff);

test.each(['capture', 'structure'])(
  'frames are put in order in %s mode, across a wrap and with duplicates',
  async (mode) => {
    const next = random(1);
    const sent = inOrder(
      audio(200, { seq: 65_500, ts: 2 ** 32 - 800, payload: tone }),
      video(100, { seq: 65_530, ts: 2 ** 32 - 7200 }),
    );
    const arrived = inOrder(
      [...sent, ...sent.filter(() => next() < 0.1)].map((packet) => ({ ...packet, ms: packet.ms + 150 * next() })),
    );
    const { streams } = await play(arrived, { mode });
    const [sound, picture] = ['audio', 'video'].map((kind) => streams.find(({ media }) => media === kind));
    expect(sound.data.equals(tones(200))).toBe(true);
    expect(picture.frames.map(({ data }) => data)).toEqual(pictures(100).map(annexB));
    expect(picture.frames.map(({ timeMs }) => timeMs - picture.frames[0].timeMs)).toEqual(
      range(100).map((i) => 40 * i),
    );
    expect(picture).toMatchObject({ width: 32, height: 16, keyframes: 4 });
  },
);

test('a lost packet and a pause are silence of their own length', async () => {
  const packets = [
    ...audio(10, { payload: tone }).filter((_, i) => i !== 5),
    ...audio(1, { startMs: 30_200, seq: 10, ts: 241_600, payload: tone }),
  ];
  const [{ data }] = (await play(packets)).streams;
  expect(data.equals(concat([tones(5), silence(20), tones(10).subarray(960), silence(30_000), tone(0)]))).toBe(true);
});

test('silence is bounded, and a longer gap is kept by the times', async () => {
  const hours = range(24).flatMap((hour) => audio(1, { startMs: hour * 3.6e6, seq: hour, ts: hour * 28.8e6 }));
  const { streams, bytes, durationMs } = await play(hours);
  expect(bytes).toBeLessThan(20e6);
  expect([streams[0].frames.at(-1).timeMs, durationMs]).toEqual([23 * 3.6e6, 23 * 3.6e6 + 20]);
});

test('silence lies beside the video of its time, so that players need not wait for it', async () => {
  const packets = inOrder(audio(5), audio(5, { startMs: 300_000, seq: 5, ts: 2.4e6 }), video(7600));
  const { streams, sendTimes } = await play(packets);
  expect(sendTimes).toEqual(sendTimes.toSorted((a, b) => a - b));
  for (const { frames } of streams)
    expect(frames.filter(({ timeMs, sendTimeMs }) => timeMs < sendTimeMs - 200).length).toBe(0);
});

test('B-frames get decode times that only increase', async () => {
  const order = [0, 3, 1, 2, 6, 4, 5, 9, 7, 8];
  const packets = video(10).map((packet) => {
    packet.bytes.writeUInt32BE(3600 * order[packet.frame], 4);
    return { ...packet, ms: packet.ms + 1000 };
  });
  const { frames } = (await play(inOrder(audio(100), packets))).streams.find(({ media }) => media === 'video');
  expect(frames.map(({ timeMs }) => timeMs - frames[0].timeMs)).toEqual(range(10).map((i) => 40 * i));
});

test('sources that follow one another make one track, and those that overlap make two', async () => {
  const following = await play(
    inOrder(...range(20).map((i) => audio(25, { ssrc: i, startMs: 1000 * i, ts: 99_999 * i }))),
  );
  expect(following.streams).toMatchObject([{ bytes: 19.5 * 8000 }]);
  const overlapping = await play(inOrder(audio(100), audio(100, { ssrc: 5, startMs: 1000 })), { mix: 'none' });
  expect(overlapping.streams).toMatchObject([
    { startMs: 0, bytes: 16_000 },
    { startMs: 1000, bytes: 16_000, hidden: true },
  ]);
});

test('two people who speak in turn keep their own tracks', async () => {
  const speaker = (ssrc, NAME, startMs) => [
    report(startMs, [sdes(ssrc, { CNAME: `c${ssrc}`, NAME })]),
    ...audio(50, { ssrc, startMs }),
  ];
  const { streams } = await play(inOrder(speaker(1, 'One', 0), speaker(2, 'Two', 2000), speaker(3, 'One', 4000)));
  expect(streams).toMatchObject([
    { name: 'One', bytes: 40_000 },
    { name: 'Two', bytes: 8000 },
  ]);
});

test('the header has the description, SDES, markers and APP', async () => {
  const digit = (ms, seq, event) =>
    range(5).map((i) => ({
      ms: ms + 20 * i,
      bytes: rtp({
        pt: 101,
        seq: seq + i,
        ts: 8 * ms,
        marker: i === 0,
        payload: concat(event, i >= 2 ? 0x8a : 0x0a, be16(160 * Math.min(i + 1, 3))),
      }),
    }));
  const packets = inOrder(
    report(0, [sr(1, 0, 0), sdes(1, { CNAME: 'a@example.com', NAME: 'Caller' })]),
    audio(50),
    digit(1000, 50, 5),
    digit(1200, 55, 5),
    digit(1400, 60, 11),
    audio(50, { startMs: 2000, seq: 65, ts: 16_000 }),
    report(2500, [app(1, 'TEST', 'data')]),
    report(2990, [bye(1)]),
  );
  const description = sdp(
    'i=About it',
    'm=audio 5004 RTP/AVP 0 101',
    'i=Floor',
    'a=lang:fr',
    'a=rtpmap:101 telephone-event/8000',
  );
  expect(await play(packets, { sdp: description })).toMatchObject({
    seekable: true,
    durationMs: 3000,
    warnings: [],
    tags: expect.arrayContaining([
      { name: 'title', value: 'Test' },
      { name: 'description', value: 'About it' },
    ]),
    streams: [
      {
        name: 'Caller: Floor',
        language: 'fr',
        bytes: 24_000,
        tags: expect.arrayContaining([{ name: 'RTP/CNAME', value: 'a@example.com' }]),
      },
    ],
    markers: [
      [0, 'Caller joins'],
      [1000, 'DTMF 5'],
      [1200, 'DTMF 5'],
      [1400, 'DTMF #'],
      [2990, 'Caller leaves'],
    ].map(([timeMs, text]) => ({ timeMs, text })),
    commands: [{ timeMs: 2500, type: 'RTCP-APP' }],
    indexes: [
      { kind: 'index', streams: [1], entries: 5 },
      { kind: 'simple', entries: 0 },
    ],
  });
});

const delayed = (delayMs) =>
  audio(3000, { payload: tone }).map((packet) => ({ ...packet, ms: packet.ms + delayMs(packet.ms) }));

test.each([
  [
    'a queue on the path for ten seconds',
    (ms) => (ms > 10_000 && ms < 21_000 ? Math.min(400, (ms - 10_000) / 2, (21_000 - ms) / 2) : 0),
  ],
  ['a longer path for forty seconds', (ms) => (ms > 10_000 && ms < 50_000 ? 250 : 0)],
])('%s costs no sample, and adds none', async (_, delayMs) => {
  expect((await play(inOrder(delayed(delayMs)))).streams[0].data.equals(tones(3000))).toBe(true);
});

test('a delay that lasts to the end is one gap', async () => {
  const [{ data }] = (await play(delayed((ms) => (ms >= 10_000 ? 250 : 0)))).streams;
  expect(data.equals(concat([tones(500), silence(250), tones(2500)]))).toBe(true);
});
