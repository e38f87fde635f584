import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { exported, tracksOf } from '../support/exported.js';
import { audio, concat, inOrder, inRed, range, rtp, sdp } from '../support/packets.js';
import { EPOCH_US, record } from '../support/record.js';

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
