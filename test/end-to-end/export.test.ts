import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { asfrec, workspace } from '../support/cli.js';
import { wavOf } from '../support/exported.js';
import { video } from '../support/media.js';
import { audio, inOrder, range, sdp } from '../support/packets.js';
import { EPOCH_US, record } from '../support/record.js';

const L16 = sdp('m=audio 5004 RTP/AVP 96 97', 'a=rtpmap:96 L16/8000', 'a=rtpmap:97 L16/16000');

/** Each sample is its own place in the stream, plus `base`. */
function counting(count, { base = 0, ...options } = {}) {
  const payload = (i) =>
    Buffer.from(Int16Array.from(range(160), (j) => base + ((160 * i + j) % 10_000)).buffer).swap16();
  return audio(count, { pt: 96, payload, ...options });
}

async function channelsOf(files, ...flags) {
  const output = workspace()('out.wav');
  await asfrec('export', ...files, '-o', output, ...flags).output();
  const bytes = readFileSync(output);
  const { channels: count, data } = wavOf(bytes);
  expect([bytes.readUInt32LE(4), bytes.readUInt32LE(bytes.indexOf('data') + 4)]).toEqual([
    bytes.length - 8,
    data.length,
  ]);
  const blocks = range(data.length / 2 / count);
  return range(count).map((channel) => blocks.map((i) => data.readInt16LE(2 * (i * count + channel))));
}

const saved = async (packets, options) =>
  workspace()('a.asf', await record(packets, { format: 'playable', ...options }));

test('a call is a stereo WAV, with a late joiner and a gap in their places, across several pages of the file', async () => {
  const late = counting(4000, { ssrc: 2, startMs: 2000, base: 20_000 }).filter((_, i) => i < 100 || i >= 200);
  const [left, right] = await channelsOf([await saved(inOrder(counting(4100), late), { sdp: L16 })]);
  // `toEqual` would take seconds over this many samples.
  const firstWrong = (samples, expected) => samples.findIndex((sample, i) => sample !== expected(i));
  expect([left.length, right.length]).toEqual([4100 * 160, 4100 * 160]);
  expect(firstWrong(left, (i) => i % 10_000)).toBe(-1);
  const isSilent = (i) => i < 16_000 || (i >= 32_000 && i < 48_000);
  expect(firstWrong(right, (i) => (isSilent(i) ? 0 : 20_000 + ((i - 16_000) % 10_000)))).toBe(-1);
});

test.each(['capture', 'structure'])('a range of one stream is cut to the sample in %s mode', async (mode) => {
  const file = await saved(inOrder(counting(2000), counting(2000, { ssrc: 2, startMs: 5, base: 20_000 })), {
    sdp: L16,
    mode,
  });
  const channels = await channelsOf([file], '--streams', 1, '--start', '25.013s', '--end', '26.5s');
  expect(channels).toEqual([range(11_896).map((i) => (200_104 + i) % 10_000)]);
});

test('segments are exported as one, in any order', async () => {
  const packets = counting(200);
  const wallClockAt = (timeUs) => EPOCH_US + timeUs;
  const files = await Promise.all(
    [packets.slice(100), packets.slice(0, 100)].map((part) => saved(part, { sdp: L16, wallClockAt })),
  );
  expect(await channelsOf(files)).toEqual([range(32_000).map((i) => i % 10_000)]);
});

test('segments have no seam, though they are cut in a queue and between packets that have swapped places', async () => {
  const queueMs = (ms) => Math.max(0, Math.min(ms - 3000, (9000 - ms) / 2));
  const packets = inOrder(
    counting(700).map((packet, i) => ({ ...packet, ms: packet.ms + queueMs(packet.ms) + (i % 2) * 70 })),
  );
  const files = await Promise.all([0, 1, 2, 3].map((i) => saved(packets.slice(175 * i, 175 * (i + 1)), { sdp: L16 })));
  expect(await channelsOf(files)).toEqual([range(112_000).map((i) => i % 10_000)]);
});

test('a range of media that came all at once is counted in its own time', async () => {
  const file = await saved(
    counting(1000).map((packet) => ({ ...packet, ms: packet.ms / 100 })),
    { sdp: L16 },
  );
  expect(await channelsOf([file], '--start', '10s', '--end', '11s')).toEqual([range(8000)]);
});

test('a source that changes its codec keeps its channel', async () => {
  const loud = (pt, code, more) => audio(50, { pt, payload: () => Buffer.alloc(160, code), ...more });
  const file = await saved([
    ...loud(0, 0x80),
    ...loud(8, 0x2a, { startMs: 1000, seq: 50, ts: 8000 }),
    ...loud(0, 0x80, { startMs: 2000, seq: 100, ts: 16_000 }),
  ]);
  expect(await channelsOf([file])).toEqual([range(24_000).map((i) => (i < 8000 || i >= 16_000 ? 32_124 : -32_256))]);
});

test.each([
  ['a.webm', [], 1, '.webm cannot hold H264 (stream 2); .mp4 or .mkv can. To leave it out: --streams 1'],
  ['a.webm', ['--streams', 2], 1, '.webm cannot hold H264 (stream 2); .mp4 or .mkv can'],
  ['a.wav', ['--streams', 9], 2, 'there is no stream 9; there are 1 (PCMU), 2 (H264)'],
  ['a.wav', ['--start', '1s', '--end', '1s'], 2, 'the end must come after the start'],
  ['a.wav', ['--start', '1h'], 2, "the start is beyond the recording's end"],
  ['a.wav', ['--start', '2s'], 1, 'there is no whole frame of those streams in that range'],
  ['a.avi', [], 2, 'must end in .asf, .mp4, .webm, .wav, .mkv, .ts, .pcap or .rtpdump'],
])('%s with %j is refused, and leaves no file', async (name, flags, code, message) => {
  const [file, output] = [await saved(inOrder(audio(50), video(100, { startMs: 1, ssrc: 2 }))), workspace()(name)];
  const exit = await asfrec('export', file, '-o', output, ...flags).exit;
  expect(exit).toMatchObject({ code, stderr: expect.stringContaining(message) });
  expect(existsSync(output)).toBe(false);
});

test('a capture takes streams and a range too', async () => {
  const file = await saved(inOrder(audio(100), audio(100, { ssrc: 2, startMs: 5 })));
  const flags = ['--streams', 2, '--start', '1s', '--end', '1.5s'];
  expect(await asfrec('export', file, '-o', workspace()('a.pcap'), ...flags).output()).toContain('25 packets');
});
