import { expect, test } from 'vitest';
import { finalize } from '../../src/finalize/finalize.js';
import { MemoryStore } from '../../src/io/store.js';
import { played, video } from '../support/media.js';
import { audio, hexOf, inOrder, random, range, rtp } from '../support/packets.js';
import { finalized, inspect, recordPart, replayed } from '../support/record.js';
import { sentFrom, sidesOf, tone, tonesAt, VOICES_SDP } from '../support/voices.js';

async function mixed(voices, options = {}) {
  const part = recordPart(inOrder(...voices), { sdp: VOICES_SDP, ...options });
  const { file, warnings } = await finalized(part, 'playable');
  const [report, { streams }] = [await inspect(file), await played(file)];
  const mix = streams.find(({ number }) => number === report.mix?.playsAs);
  const heard = (seconds) => sidesOf(mix.data).map((side) => tonesAt(side, report.mix.sampleRateHz, seconds));
  return { part, file, warnings, report, streams, mix, heard };
}

const codesOf = ({ data }, channel) => Buffer.from(data.filter((_, i) => i % 2 === channel));

test.each([
  ['capture', 0, 0xff],
  ['structure', 8, 0xd5],
])('in %s mode, a G.711 call with loss, hold and a late party is mixed byte for byte', async (mode, pt, silence) => {
  const next = random(pt + 1);
  const payload = () => Buffer.from(range(160).map(() => 256 * next()));
  const caller = sentFrom(1, audio(200, { pt, ssrc: 1, payload })).filter((_, i) => i !== 20 && (i < 60 || i > 130));
  const callee = sentFrom(0, audio(100, { pt, ssrc: 2, payload, session: 1, startMs: 1500 }));
  const { mix, streams, report } = await mixed([caller, callee], { mode });
  expect(report.mix).toMatchObject({ playsAs: 3, codec: pt ? 'PCMA' : 'PCMU', channels: 2, left: [1], right: [2] });
  expect(codesOf(mix, 0).equals(streams[0].data)).toBe(true);
  const right = Buffer.concat([Buffer.alloc(12_000, silence), streams[1].data, Buffer.alloc(4000, silence)]);
  expect(codesOf(mix, 1).equals(right)).toBe(true);
});

test('the sources, their numbers, the replay and the draft file are as without a mix', async () => {
  const voices = [
    tone(300, 2),
    tone(500, 2),
    video(50, { session: 4, startMs: 100 }),
    tone(700, 0.5, { startMs: 1500 }),
  ];
  const [all, none] = [await mixed(voices), await mixed(voices, { mix: 'none' })];
  const tracksOf = ({ streams }) =>
    streams
      .slice(0, 4)
      .map(({ number, frames, data }) => [number, frames.map(({ timeMs }) => timeMs), data.toString('hex')]);
  expect([all.report.mix.playsAs, none.report.mix]).toEqual([5, undefined]);
  expect(all.report.streams).toEqual(none.report.streams);
  expect(tracksOf(all)).toEqual(tracksOf(none));
  expect(hexOf(await replayed(all.file))).toEqual(hexOf(await replayed(none.file)));
  const draft = (await finalized(all.part)).file;
  expect((await finalized((await finalized(draft, 'playable')).file)).file.equals(draft)).toBe(true);
  for (const { frames } of all.streams)
    expect(frames.filter((each) => each.sendTimeMs > each.timeMs + 1000)).toEqual([]);
});

test('a choice given to finalize is stored, and overrules that of the recording', async () => {
  const { file } = await mixed([tone(300, 0.5), tone(500, 0.5, { session: 1 })], { mix: 'none' });
  const draft = (await finalized(file, 'draft', undefined, 'all')).file;
  expect((await inspect((await finalized(draft, 'playable')).file)).mix).toMatchObject({ left: [1], right: [2] });
});

test('a codec switch, a digit and another rate leave each party on its side', async () => {
  const digit = {
    ms: 500,
    port: 5006,
    bytes: rtp({ pt: 101, ssrc: 300, seq: 25, ts: 4000, payload: Buffer.of(1, 0x8a, 0, 160) }),
  };
  const switched = tone(700, 0.5, { from: 1, pt: 97, ssrc: 300, seq: 26, ts: 8000, startMs: 1000 });
  const { heard, report } = await mixed([
    tone(300, 0.5, { from: 1 }),
    [digit],
    switched,
    tone(500, 1.5, { session: 1, from: 0, pt: 96 }),
  ]);
  expect(report.mix).toMatchObject({ codec: 'L16', sampleRateHz: 16_000 });
  expect([0.2, 0.7, 1.2].map(heard)).toEqual([
    [[300], [500]],
    [[], [500]],
    [[700], [500]],
  ]);
});

test('loud voices are turned down, not clipped', async () => {
  const { mix, heard } = await mixed([300, 500, 700].map((hz) => tone(hz, 0.5, { level: 0.95 })));
  const [left] = sidesOf(mix.data);
  expect(heard(0.2)).toEqual([
    [300, 500, 700],
    [300, 500, 700],
  ]);
  expect(left.filter((x, i) => Math.abs(x) > 0.999 && x === left[i + 1])).toEqual([]);
});

test.each([1.0004, 0.9996, 1.003])(
  'a voice whose clock takes %f times as long stays in step, with no gap',
  async (stretch) => {
    const seconds = stretch > 1.001 ? 20 : 90;
    const steady = (ssrc) => audio(50 * seconds, { ssrc, payload: () => Buffer.alloc(160, 0xa0) });
    const skewed = steady(2).map((packet) => ({ ...packet, ms: packet.ms * stretch }));
    const { mix, report } = await mixed([steady(1), skewed]);
    const isG711 = report.mix.codec === 'PCMU';
    const sounds = isG711
      ? [...codesOf(mix, 1)].map((code) => code === 0xa0)
      : sidesOf(mix.data)[1].map((x) => x > 0.1);
    const end = sounds.lastIndexOf(true);
    expect(isG711).toBe(stretch < 1.001);
    expect(Math.abs(end / 8 - 1000 * seconds * stretch)).toBeLessThan(12);
    expect(sounds.slice(0, end).indexOf(false)).toBe(-1);
  },
);

test('a silence of weeks is a gap in the mix too', async () => {
  const laterMs = 40 * 24 * 3_600_000;
  const again = (ssrc) => tone(ssrc, 0.5, { startMs: laterMs, ssrc: ssrc + 1 });
  const { mix } = await mixed([tone(300, 0.5), tone(500, 0.5), again(300), again(500)]);
  expect(mix.data.length).toBeLessThan(20e6);
  expect(mix.frames.at(-1).timeMs).toBe(laterMs + 400);
});

test.each([
  [126, 127, undefined],
  [127, undefined, ['the voices are not mixed: the file already has 127 streams']],
])('%i sources keep their tracks', async (count, playsAs, expected) => {
  const { report, warnings } = await mixed(range(count).map((i) => audio(8, { ssrc: i + 1 })));
  expect(report.streams.map((each) => each.playsAs)).toEqual(range(count).map((i) => i + 1));
  expect([report.mix?.playsAs, warnings]).toEqual([playsAs, expected]);
});

test.each([
  [16_000, undefined],
  [15_999, ['the voices are not mixed: the disk has too little room']],
])('a mix of 16,000 bytes with room for %i', async (room, expected) => {
  const [part, output] = [recordPart(inOrder(tone(300, 1), tone(500, 1))), new MemoryStore()];
  const options = { format: 'playable', scratch: new MemoryStore(), roomForMix: async () => room };
  expect((await finalize(new MemoryStore(part), output, options)).warnings).toEqual(expected);
  expect((await played(output.bytes)).streams.map(({ bytes }) => bytes)).toEqual([
    8000,
    8000,
    ...(expected ? [] : [16_000]),
  ]);
});
