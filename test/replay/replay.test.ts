import { expect, test } from 'vitest';
import { Recording } from '../../src/reader/recording.js';
import { looped } from '../../src/replay/loop.js';
import { packetsOf } from '../../src/replay/packets.js';
import { play } from '../../src/replay/schedule.js';
import { audio, bye, hexOf, inOrder, range, report, seqOf, sr, tsOf } from '../support/packets.js';
import { collect, countingSource, open, record, replayed } from '../support/record.js';

test.each([0, 1, 1000, 1010, 59_990])('a start at %d ms is exact', async (startMs) => {
  const packets = inOrder(audio(3000), audio(3000, { ssrc: 2 }));
  const wanted = packets.filter(({ ms }) => ms >= startMs && ms < startMs + 100);
  expect(hexOf(await replayed(await record(packets), { startMs, endMs: startMs + 100 }))).toEqual(hexOf(wanted));
});

test('a seek goes by the index, and reads little', async () => {
  const source = countingSource(await record(audio(50_000)));
  const packets = await collect(packetsOf(await Recording.open(source), { startMs: 900_000, endMs: 900_040 }));
  expect(packets.map(seqOf)).toEqual([45_000, 45_001]);
  expect(source.bytesRead).toBeLessThan(source.size / 10);
});

test.each([1, 4])('pacing at speed %d does not drift, though every timer is late', async (speed) => {
  let nowUs = 5e9;
  const clock = {
    nowUs: () => nowUs,
    async sleep(durationUs) {
      nowUs += Math.max(0, durationUs) + 900;
    },
  };
  const errors = [];
  const send = ({ timeUs }) => void errors.push(nowUs - 5e9 - timeUs / speed);
  await play(packetsOf(await open(await record(audio(30_000)))), {
    speed,
    clock,
    signal: new AbortController().signal,
    send,
  });
  expect([errors.length, Math.min(...errors), Math.max(...errors)]).toEqual([30_000, 0, 900]);
});

test('a loop keeps sequence numbers, timestamps and Sender Reports advancing, and says no BYE', async () => {
  const recording = await open(
    await record(
      inOrder(audio(50, { seq: 65_500, ts: 2 ** 32 - 9000 }), report(500, [sr(1, 10.5, 2 ** 32 - 5000), bye(1)])),
    ),
  );
  const packets = await collect(
    looped(() => packetsOf(recording)),
    3 * 51,
  );
  const media = packets.filter(({ stream }) => stream);
  expect(media.map(seqOf)).toEqual(range(150).map((i) => (65_500 + i) % 65_536));
  expect(media.map(tsOf)).toEqual(range(150).map((i) => (160 * i - 9000) >>> 0));
  expect(media.map(({ timeUs }) => timeUs)).toEqual(range(150).map((i) => 20_000 * i));
  const reports = packets.filter(({ stream }) => !stream).map(({ bytes }) => bytes);
  expect(reports.map((bytes) => bytes.length)).toEqual([28, 28, 28]);
  expect(reports[2].subarray(0, 20)).toEqual(sr(1, 12.5, 11_000).subarray(0, 20));
});

test('a loop over an empty range ends', async () => {
  const recording = await open(await record(audio(5)));
  expect(await collect(looped(() => packetsOf(recording, { startMs: 5, endMs: 10 })))).toEqual([]);
});
