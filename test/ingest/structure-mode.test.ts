import { expect, test } from 'vitest';
import { audio, bye, hexOf, inOrder, random, range, report, rtp, sdes, seqOf, sr } from '../support/packets.js';
import { headerOf, inspect, record, replayed, replayedRtp, startRecorder } from '../support/record.js';

const structured = (packets, options) => record(packets, { mode: 'structure', ...options });
const timesOf = async (file, ssrc = 1) =>
  (await replayedRtp(file)).filter(({ stream }) => stream.ssrc === ssrc).map(({ timeUs }) => timeUs / 1000);
const delayed = (packets, delayOf) => inOrder(packets.map((packet, i) => ({ ...packet, ms: packet.ms + delayOf(i) })));

test('reorders, removes duplicates and takes out jitter, and still reports all three', async () => {
  const sent = audio(500, { seq: 65_400, ts: 2 ** 32 - 5000 });
  const next = random(1);
  const file = await structured(
    inOrder(
      delayed(sent, () => 90 * next()),
      delayed(sent.slice(0, 7), () => 200),
    ),
  );
  expect(hexOf(await replayed(file))).toEqual(hexOf(sent));
  expect(await timesOf(file)).toEqual(range(500).map((i) => 20 * i));
  expect(headerOf(file).streams[0].timing).toMatchObject({ kind: 1, delta: 0, denominator: 8000 });
  const [source] = (await inspect(file)).sources;
  expect(source).toMatchObject({ lost: 0, duplicates: 7, late: 0 });
  expect(source.reordered).toBeGreaterThan(100);
  expect(source.jitterMs.mean).toBeGreaterThan(15);
});

test('fills a hole with a packet that comes within the buffer, and keeps and counts one that does not', async () => {
  const file = await structured(delayed(audio(500), (i) => ({ 10: 4000, 20: 6000 })[i] ?? 0));
  const order = (await replayed(file)).map(seqOf);
  expect(order.slice(0, 21)).toEqual([...range(20), 21]);
  expect(order.toSorted((a, b) => a - b)).toEqual(range(500));
  expect((await inspect(file)).sources[0]).toMatchObject({ lost: 0, late: 1 });
});

test('holds packets for as long as the buffer, and no longer', async () => {
  const { recorder, feed, bytes } = startRecorder({ mode: 'structure', bufferMs: 3000 });
  feed(audio(1));
  recorder.advance(2.9e6);
  expect(await replayed(bytes())).toHaveLength(0);
  recorder.advance(3.8e6);
  expect(await replayed(bytes())).toHaveLength(1);
});

test('smooths over an outage that ends in a burst', async () => {
  const file = await structured(delayed(audio(600), (i) => (i >= 200 && i < 350 ? 7000 - 20 * i : 0)));
  expect(await timesOf(file)).toEqual(range(600).map((i) => 20 * i));
});

test('keeps B-frames in sequence order', async () => {
  const packets = [0, 3, 1, 2, 6, 4, 5].map((frame, seq) => ({
    ms: 40 * seq,
    session: 1,
    bytes: rtp({ pt: 96, seq, ts: 3600 * frame }),
  }));
  expect(hexOf(await replayed(await structured(packets)))).toEqual(hexOf(packets));
});

function participant(videoCname) {
  const reports = (ssrc, cname, rateHz, session) =>
    range(4).map((i) =>
      report(500 + 2000 * i, [sr(ssrc, 0.5 + 2 * i, rateHz * (0.5 + 2 * i)), sdes(ssrc, { CNAME: cname })], session),
    );
  const video = inOrder(audio(400, { pt: 96, ssrc: 2, session: 1, step: 1800 }), reports(2, videoCname, 90_000, 1));
  return inOrder(
    audio(400),
    reports(1, 'one', 8000, 0),
    delayed(video, () => 300),
  );
}

test('aligns streams with one CNAME by their Sender Reports', async () => {
  const file = await structured(participant('one'));
  expect(await timesOf(file, 2)).toEqual(await timesOf(file, 1));
});

test('leaves streams with different CNAMEs where they arrived', async () => {
  const file = await structured(participant('two'));
  expect((await timesOf(file, 2))[100] - (await timesOf(file, 1))[100]).toBe(300);
});

test('sends a BYE after the media that alignment has delayed', async () => {
  const packets = (await replayed(await structured(inOrder(participant('one'), report(7990, [bye(1)]))))).filter(
    ({ session }) => session === 0,
  );
  expect(packets.at(-1).bytes).toEqual(bye(1));
});

test('keeps time over 14 hours, as a 90 kHz timestamp wraps', async () => {
  const packets = range(14 * 3600).map((i) => ({
    ms: 1000 * i + (i % 7),
    session: 1,
    bytes: rtp({ pt: 96, seq: i, ts: (90_000 * i) % 2 ** 32, payload: Buffer.of(1) }),
  }));
  const times = await timesOf(await structured(packets));
  expect(times.length).toBe(packets.length);
  expect(times.filter((ms, i) => Math.abs(ms - 1000 * i) > 1)).toEqual([]);
});
