import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { exported, tracksOf } from '../support/exported.js';
import { video } from '../support/media.js';
import { audio, concat, inOrder, inRed, range, rtp, sdp } from '../support/packets.js';
import { EPOCH_US, inspect, record } from '../support/record.js';

describe.each(['capture', 'structure'])('Opus inside RED, in %s mode', (mode) => {
  const lines = ['a=rtpmap:111 opus/48000/2', 'a=fmtp:111 minptime=10;useinbandfec=1', 'a=rtpmap:63 red/48000/2'];
  const options = { mode, format: 'playable', sdp: sdp('m=audio 5004 RTP/AVP 63 111', ...lines, 'a=fmtp:63 111/111') };
  const voice = (ssrc) => audio(100, { ssrc, pt: 111, step: 960, payload: (i) => Buffer.of(0xf8, ssrc, i) });
  const wrapped = (sent, isRed) => sent.map((packet, i) => (isRed(i) ? inRed(packet, 63, sent[i - 1]) : packet));
  const framesOf = (sent) => concat(sent.map(({ bytes }) => bytes.subarray(12)));
  const tracksIn = async (files) => (await tracksOf(await exported(files, 'webm'))).map(({ data }) => data);

  test.each([
    ['starts plain', (i) => i > 0],
    ['ends plain', (i) => i < 50],
    ['alternates', (i) => i % 2 === 1],
  ])('a voice that %s is one track, through a loss and a cut', async (_, isRed) => {
    const sent = voice(1);
    const packets = wrapped(sent, isRed).filter((_, i) => i !== 20);
    const cut = (part) => record(part, { ...options, wallClockAt: (timeUs) => EPOCH_US + timeUs });
    expect(await tracksIn(await record(packets, options))).toEqual([framesOf(sent)]);
    expect(await tracksIn([await cut(packets.slice(0, 49)), await cut(packets.slice(49))])).toEqual([framesOf(sent)]);
  });

  test('beside a plain voice it has a track of its own', async () => {
    const [a, b] = [voice(1), voice(2)];
    const file = await record(
      inOrder(
        wrapped(a, () => true),
        b,
      ),
      options,
    );
    expect(await tracksIn(file)).toEqual([framesOf(a), framesOf(b)]);
  });
});

test('a number that might mean a track inside MPEG-TS gets advice on how to have the sound alone', async () => {
  const stream = readFileSync(new URL('../fixtures/mpeg-ts/1.m2t', import.meta.url));
  const packets = range(stream.length / 188).map((seq) => ({
    ms: 10 * seq,
    bytes: rtp({ pt: 33, seq, payload: stream.subarray(188 * seq, 188 * (seq + 1)) }),
  }));
  const file = await record(packets, { sdp: sdp('m=video 5004 RTP/AVP 33') });
  await expect(exported(file, 'mkv', { streams: [2] })).rejects.toThrow(/1 \(MP2T\)\. .*whole.*\.wav/);
  await expect(exported(await record(audio(5)), 'mkv', { streams: [2] })).rejects.toThrow(/1 \(PCMU\)$/);
});

describe.each([
  ['between two groups of pictures', 49],
  ['among the B-frames', 50],
])('video that stops for 40 s %s, while two voices go on,', (_, resumesAt) => {
  const shownAt = (n) => (n === 0 ? 0 : n % 3 === 1 ? n + 2 : n - 1);
  const msOf = (place) => 40 * place + (place >= resumesAt ? 40_000 : 0);
  const pictures = video(100, { gop: 1000 }).map(({ frame, bytes, ...packet }) => {
    bytes.writeUInt32BE(90 * msOf(shownAt(frame)), 4);
    return { ...packet, bytes, ms: msOf(frame) };
  });
  const voice = (ssrc) => audio(2200, { ssrc, payload: (i) => Buffer.alloc(160, ssrc + (i % 99)) });
  const sent = inOrder(voice(1), voice(3), pictures);
  const soundsOf = (tracks) =>
    tracks.filter(({ media }) => media === 'audio').map(({ data }) => data.toString('base64'));

  test('loses no picture, and no sound of theirs or of the mix', async () => {
    const file = await record(sent);
    const tracks = await tracksOf(await exported(file, 'mkv', { mix: 'all' }));
    const { streams } = await inspect(file);
    const voices = streams.filter(({ media }) => media === 'audio').map(({ number }) => number);
    const alone = await tracksOf(await exported(file, 'mkv', { mix: 'all', streams: voices }));
    expect(tracks.find(({ media }) => media === 'video').frames.length).toBe(100);
    expect(soundsOf(tracks).map((sound, i) => sound === soundsOf(alone)[i])).toEqual([true, true, true]);
  });
});
