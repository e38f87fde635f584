import { expect, test } from 'vitest';
import { exportMedia } from '../../src/export/media.js';
import { HEADER_BYTES, wavHeader } from '../../src/export/wav/header.js';
import { MemoryStore } from '../../src/io/store.js';
import { Playlist } from '../../src/replay/playlist.js';
import { workspace } from '../support/cli.js';
import { tracksOf, wavOf } from '../support/exported.js';
import { video } from '../support/media.js';
import { audio, inOrder, range, rtp, sdp } from '../support/packets.js';
import { record } from '../support/record.js';

const opened = async (packets, text) =>
  Playlist.open([workspace()('a.asf', await record(packets, text ? { sdp: text } : {}))]);

test('a WAV warns of the video that it leaves out, unless streams were chosen', async () => {
  const playlist = await opened(inOrder(audio(50), video(25, { startMs: 1, ssrc: 2 })));
  expect(await exportMedia(playlist, { container: 'wav' }, new MemoryStore())).toMatchObject({
    notes: ['PCMU (stream 1) is converted to PCM, without loss'],
    warnings: ['H264 (stream 2) is left out, since .wav cannot hold it'],
  });
  expect((await exportMedia(playlist, { container: 'wav', streams: [1] }, new MemoryStore())).warnings).toEqual([]);
});

test.each([
  ['none', 3, []],
  ['all', 1, []],
  ['auto', 1, []],
])('with the mix %s a WAV of three voices has %i channels', async (mix, channels, warnings) => {
  const packets = inOrder(audio(50), audio(50, { ssrc: 2, startMs: 1 }), audio(50, { ssrc: 3, pt: 9, startMs: 2 }));
  const output = new MemoryStore();
  const playlist = await opened(packets, sdp('m=audio 5004 RTP/AVP 0 9'));
  expect(await exportMedia(playlist, { container: 'wav', mix }, output)).toMatchObject({ warnings });
  expect(wavOf(output.bytes).channels).toBe(channels);
});

test.each([
  ['mkv', 'L16'],
  ['webm', 'opus'],
])('%s is written while a late joiner is still to come', async (container, encoding) => {
  const loud = { pt: 96, step: 960, payload: () => Buffer.alloc(encoding === 'opus' ? 1200 : 1920, 0xfc) };
  const packets = inOrder(audio(3000, loud), audio(50, { ...loud, ssrc: 2, startMs: 59_000 }));
  const playlist = await opened(packets, sdp('m=audio 5004 RTP/AVP 96', `a=rtpmap:96 ${encoding}/48000`));
  const output = new MemoryStore();
  let earlyBytes = 0;
  await exportMedia(playlist, { container }, output, (done) => {
    if (done < 0.95) earlyBytes = output.size;
  });
  expect(earlyBytes).toBeGreaterThan(1e6);
  expect((await tracksOf(output.bytes)).map(({ frames }) => Math.round(frames[0].timeMs))).toEqual([0, 59_000]);
});

test.each([
  [2 ** 32 - HEADER_BYTES + 6, 'RIFF'],
  [2 ** 32 - HEADER_BYTES + 8, 'RF64'],
])('%i bytes of samples make a file of %s', (dataBytes, form) => {
  const header = wavHeader({ rateHz: 8000, channels: 1, bits: 16 }, dataBytes, 0);
  expect([header.toString('latin1', 0, 4), header.length]).toEqual([form, HEADER_BYTES]);
});

test('an Opus packet that is too long for the decoder becomes silence', async () => {
  const payload = (i) => Buffer.concat([Buffer.from('f8fffe', 'hex')], i === 5 ? 9000 : 3);
  const packets = range(10).map((i) => ({
    ms: 20 * i,
    bytes: rtp({ pt: 96, seq: i, ts: 960 * i, payload: payload(i) }),
  }));
  const playlist = await opened(packets, sdp('m=audio 5004 RTP/AVP 96', 'a=rtpmap:96 opus/48000/2'));
  const output = new MemoryStore();
  await exportMedia(playlist, { container: 'wav' }, output);
  expect(wavOf(output.bytes).data).toHaveLength(10 * 960 * 4);
});

test.each([450, 3000])('a mix keeps two voices unbroken whose clocks are %i ppm fast and slow', async (ppm) => {
  const voice = (ssrc, skew) =>
    audio(4000, { ssrc, payload: () => Buffer.alloc(160, 0xa0) }).map((each) => ({
      ...each,
      ms: each.ms * (1 + skew / 1e6),
    }));
  const playlist = await opened(inOrder(voice(1, ppm), voice(2, -ppm)));
  const output = new MemoryStore();
  await exportMedia(playlist, { container: 'wav', mix: 'all' }, output);
  const { data } = wavOf(output.bytes);
  // Up to a second from either end, on both channels.
  const samples = new Int16Array(Uint8Array.from(data.subarray(32_000, -32_000)).buffer);
  expect(samples.length).toBeGreaterThan(77 * 16_000);
  expect(samples.filter((sample) => Math.abs(sample - 7932) > 80)).toHaveLength(0);
});
