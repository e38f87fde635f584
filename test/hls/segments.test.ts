import { appendFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { GrowingFile } from '../../src/hls/files/growing-file.js';
import { FinishedFile } from '../../src/hls/files/indexed-file.js';
import { Presentation } from '../../src/hls/presentation.js';
import { DiskFile } from '../../src/io/file.js';
import { workspace } from '../support/cli.js';
import { video } from '../support/media.js';
import { audio, inOrder, random, report, sdes, sdp } from '../support/packets.js';
import { EPOCH_US, record, recordPart } from '../support/record.js';

const ALL = { fromMs: -Infinity, toMs: Infinity };

/** A fragment's decode times, by ISO 14496-12, 8.8.8 and 8.8.12. */
function timesOf(bytes) {
  const [start, run] = [Number(bytes.readBigUInt64BE(bytes.indexOf('tfdt') + 8)), bytes.indexOf('trun')];
  const count = bytes.readUInt32BE(run + 8);
  let end = start;
  for (let i = 0; i < count; i++) end += bytes.readUInt32BE(run + 16 + 16 * i);
  return { start, end, count };
}

/** Each is made as after a seek: by a presentation that has made no other. */
async function coldSegments(files, kind, numbers, choice = {}) {
  const open = async () => (await Presentation.of(files, choice, ALL)).list(kind);
  const made = [];
  for (const number of numbers ?? (await open()).segments.keys()) {
    const list = await open();
    made.push(timesOf(await list.rendition.make(list.at(number))));
  }
  expect(made.slice(1).map(({ start }) => start)).toEqual(made.slice(0, -1).map(({ end }) => end));
  return made;
}

const total = (segments) => segments.reduce((sum, { count }) => sum + count, 0);

test('segments that are made apart join exactly, across jitter, a restart and a long break between files', async () => {
  const [path, next] = [workspace(), random(1)];
  const call = (ssrc) =>
    inOrder(inOrder(audio(400), video(200, { ssrc })).map((each) => ({ ...each, ms: 1.002 * each.ms + 30 * next() })));
  const files = [
    await FinishedFile.open(path('a.asf', await record(call(2)))),
    await FinishedFile.open(
      path('b.asf', await record(call(3), { wallClockAt: (timeUs) => EPOCH_US + 3600e6 + timeUs })),
    ),
  ];
  expect(total(await coldSegments(files, 'video'))).toBe(400);
  await coldSegments(files, 'audio');
  const presentation = await Presentation.of(files, {}, ALL);
  expect(presentation.offer.durationMs / 1000).toBeCloseTo(17, 0);
  expect(presentation.mediaPlaylist('x', 'audio')).toContain('PROGRAM-DATE-TIME:2026-06-01T01:00:0');
});

test('a parameter chooses among the videos of a conference', async () => {
  const names = [report(0, [sdes(2, { NAME: 'Ann' })], 1), report(0, [sdes(3, { NAME: 'Bo' })], 1)];
  const packets = inOrder(names, video(150), video(75, { ssrc: 3, startMs: 2000 }));
  const files = [await FinishedFile.open(workspace()('a.asf', await record(packets)))];
  const { streams } = (await Presentation.of(files, {}, ALL)).offer;
  expect(streams.map(({ name }) => name)).toEqual(['Ann', 'Bo']);
  expect(total(await coldSegments(files, 'video'))).toBe(150);
  expect(total(await coldSegments(files, 'video', undefined, { video: streams[1].number }))).toBe(75);
});

test('a long .part file is neither read whole nor read again as it grows, and its middle plays', async () => {
  const payload = Buffer.alloc(3840, 7);
  const packets = inOrder(audio(5500, { pt: 97, step: 960, payload: () => payload }), video(2750));
  const lines = [
    'm=audio 5004 RTP/AVP 97',
    'a=rtpmap:97 L16/48000/2',
    'm=video 5006 RTP/AVP 96',
    'a=rtpmap:96 H264/90000',
  ];
  const bytes = recordPart(packets, { sdp: sdp(...lines) });
  const path = workspace()('a.asf.part', bytes.subarray(0, -100_001));
  const read = vi.spyOn(DiskFile.prototype, 'read');
  onTestFinished(() => read.mockRestore());
  const readBytes = () => read.mock.calls.reduce((sum, [, length]) => sum + length, 0);
  const file = await GrowingFile.open(path);
  onTestFinished(() => file.close());
  expect(readBytes()).toBeLessThan(bytes.length / 2);
  read.mockClear();
  appendFileSync(path, bytes.subarray(-100_001));
  await file.grow();
  expect(readBytes()).toBeLessThan(110_000);
  expect(file.info.durationMs).toBe(109_980);
  expect(total(await coldSegments([file], 'video', [7, 8]))).toBe(200);
});
