import { createHash } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { packetize } from '../../captures/h264.js';
import { ownRecord } from '../../src/asf-mapping/records.js';
import { until } from '../support/cli.js';
import { pictures, video } from '../support/media.js';
import { audio, inOrder, range, report, seqOf, sr, tsOf } from '../support/packets.js';
import { EPOCH_US } from '../support/record.js';
import { rtspClient } from '../support/rtsp.js';
import { serve } from '../support/rtsp-server.js';

const payloads = (packets) => packets.map(({ bytes }) => bytes.subarray(12).toString('hex'));
const infoOf = ({ headers }) =>
  [...headers['rtp-info'].matchAll(/seq=(\d+);rtptime=(\d+)/g)].map(([, seq, ts]) => ({
    seq: Number(seq),
    ts: Number(ts),
  }));
const steps = (values) => new Set(values.slice(1).map((value, i) => value - values[i]));
const ntpMs = ({ bytes }) => (bytes.readUInt32BE(8) - 2_208_988_800 + bytes.readUInt32BE(12) / 2 ** 32) * 1000;

test('a seek lands on a keyframe with its parameter sets, and RTP-Info and the reports say where that is', async () => {
  const sentOnce = (nals, frame) => (frame === 0 ? nals : nals.slice(-1)).flatMap((nal) => packetize(nal, 300));
  const { client } = await serve({ 'a.asf': [inOrder(video(150, { gop: 50, payloads: sentOnce }), audio(300))] });
  const [sps, pps] = pictures(1)[0];
  const { body } = await client.ask('DESCRIBE', 'a.asf');
  expect(body).toContain('a=range:npt=0.000-6.000');
  expect(body).toContain(`sprop-parameter-sets=${sps.toString('base64')},${pps.toString('base64')}`);
  await client.setUp('a.asf', 2);
  const reply = await client.ask('PLAY', 'a.asf', { Range: 'npt=0:00:03.5-5', Speed: 20 });
  expect(reply.headers).toMatchObject({ range: 'npt=2.000-5.000', speed: '20' });
  await client.ended(3);

  expect(payloads(client.on(0)).slice(0, 3)).toEqual(
    [sps, pps, packetize(pictures(51, 50)[50][2], 300)[0]].map((bytes) => bytes.toString('hex')),
  );
  expect(payloads(client.on(2))).toEqual(payloads(audio(300).slice(100, 250)));
  for (const [track, rateHz] of [90_000, 8000].entries()) {
    const [packets, reports, info] = [client.on(2 * track), client.on(2 * track + 1), infoOf(reply)[track]];
    expect([seqOf(packets[0]), tsOf(packets[0]), steps(packets.map(seqOf))]).toEqual([info.seq, info.ts, new Set([1])]);
    for (const each of reports)
      expect(ntpMs(each) - EPOCH_US / 1000).toBeCloseTo(
        2000 + (1000 * (each.bytes.readUInt32BE(16) - info.ts)) / rateHz,
        0,
      );
    expect(reports.at(-1).bytes.readUInt32BE(20)).toBe(packets.length);
  }
});

test('a pause loses and repeats nothing, and Scale hastens the timestamps', async () => {
  const { client } = await serve({ 'a.asf': [video(100, { gop: 100 })] });
  await client.setUp('a.asf');
  await client.ask('PLAY', 'a.asf');
  await until(() => client.on(0).length > 12);
  await client.ask('PAUSE', 'a.asf');
  const before = client.on(0).length;
  // Only time can show that nothing more comes.
  await setTimeout(200);
  expect(client.on(0)).toHaveLength(before);
  const reply = await client.ask('PLAY', 'a.asf', { Scale: '8.0' });
  await client.ended();
  expect(payloads(client.on(0))).toEqual(payloads(video(100, { gop: 100 })));
  expect([reply.headers.scale, infoOf(reply)[0].seq, steps(client.on(0).slice(before).map(tsOf))]).toEqual([
    '8',
    seqOf(client.on(0)[before]),
    new Set([0, 450]),
  ]);
  expect((await client.ask('TEARDOWN', 'a.asf')).status).toBe(200);
  expect((await client.ask('PLAY', 'a.asf')).status).toBe(454);
});

test('sources that follow one another are one track, and those that overlap are two', async () => {
  const turns = range(3).flatMap((i) => audio(50, { ssrc: 10 + i, startMs: 1000 * i, seq: 30_000 * i, ts: 1e9 * i }));
  const { client } = await serve({ 'a.asf': [inOrder(turns, audio(100, { ssrc: 5, startMs: 500 }))] });
  expect((await client.ask('DESCRIBE', 'a.asf')).body.match(/m=audio/g)).toHaveLength(2);
  await client.setUp('a.asf');
  await client.ask('PLAY', 'a.asf', { Speed: 50 });
  await client.ended();
  const packets = client.on(0);
  expect([
    packets.length,
    steps(packets.map(seqOf)),
    steps(packets.map(tsOf)),
    steps(packets.map(({ bytes }) => bytes.readUInt32BE(8))),
  ]).toEqual([150, new Set([1]), new Set([160]), new Set([0])]);
});

test("the reports carry the sender's own sync, though its audio came 300 ms late", async () => {
  const { client } = await serve({
    'a.asf': [
      inOrder(
        video(50),
        audio(100, { startMs: 300 }),
        report(500, [sr(2, 0.5, 45_000)], 1),
        report(800, [sr(1, 0.5, 4000)]),
      ),
    ],
  });
  await client.setUp('a.asf', 2);
  await client.ask('PLAY', 'a.asf', { Speed: 50 });
  await client.ended(3);
  const [picture, sound] = [90_000, 8000].map((rateHz, track) => {
    const last = client.on(2 * track + 1).at(-1);
    return ntpMs(last) + (1000 * (tsOf(client.on(2 * track)[0]) - last.bytes.readUInt32BE(16))) / rateHz;
  });
  expect(Math.abs(picture - sound)).toBeLessThan(1);
});

test("a session's segments are one timeline by the wall clock, with long gaps cut short", async () => {
  const segment = (hour) => [
    audio(100, { seq: 100 * hour, ts: 1e6 * hour }),
    { records: [ownRecord('name', 'front door')], wallClockAt: () => EPOCH_US + hour * 3600e6 },
  ];
  const { client } = await serve({ 'b.asf': segment(0), 'a.asf': segment(1), 'c.asf': segment(2) });
  await client.setUp('front%20door');
  const reply = await client.ask('PLAY', 'front%20door', {
    Range: 'clock=20260601T010001.5Z-20260601T020001Z',
    Speed: 20,
  });
  expect(reply.headers.range).toBe('clock=20260601T010001.500Z-20260601T020001.000Z');
  await client.ended();
  expect(payloads(client.on(0))).toEqual(payloads(audio(75, { seq: 175 })));
  expect(steps(client.on(0).map(tsOf))).toEqual(new Set([160, 8000]));
  expect((await client.ask('DESCRIBE', 'front%20door?start=2026-06-01T02:00:01Z')).body).toContain('npt=0.000-1.000');
});

test('each wrong request gets its status, and stops nothing else', async () => {
  const { client, port } = await serve({
    'a.asf': [audio(50)],
    '../outside.asf': [audio(5)],
    'odd.asf': [audio(5, { pt: 99 })],
  });
  const track = 'a.asf/trackID=0';
  const cases = [
    [404, 'DESCRIBE', '../outside.asf'],
    [404, 'DESCRIBE', '%2e%2e%2foutside.asf'],
    [400, 'DESCRIBE', '%zz.asf'],
    [415, 'DESCRIBE', 'odd.asf'],
    [501, 'RECORD', 'a.asf'],
    [551, 'OPTIONS', '', { Require: 'x' }],
    [400, 'OPTIONS', '', { CSeq: 'x' }],
    [454, 'PLAY', 'a.asf'],
    [404, 'SETUP', 'a.asf/trackID=9', { Transport: 'RTP/AVP/TCP' }],
    [403, 'SETUP', track, { Transport: 'RTP/AVP;destination=127.0.0.9;client_port=5000-5001' }],
    [461, 'SETUP', track, { Transport: 'RTP/AVP;multicast,RTP/AVP;client_port=53-54,RTP/AVP/TCP;interleaved=300' }],
    [200, 'SETUP', track, { Transport: 'RTP/AVP/TCP' }],
    [457, 'PLAY', 'a.asf', { Range: 'npt=9-' }],
    [457, 'PLAY', 'a.asf', { Range: 'smpte=0:0:1-' }],
    [400, 'PLAY', 'a.asf', { Scale: 'fast' }],
    [200, 'GET_PARAMETER', 'a.asf'],
  ];
  for (const [status, ...request] of cases)
    expect([request, (await client.ask(...request)).status]).toEqual([request, status]);
  const stranger = await rtspClient(port, '127.0.0.2');
  expect((await stranger.ask('PLAY', 'a.asf', { Session: client.session })).status).toBe(454);
  const raw = [
    [505, 'OPTIONS * RTSP/2.0\r\nCSeq: 1\r\n\r\n'],
    [400, '\x16\x03\x01junk'],
    [413, `OPTIONS ${'a'.repeat(20_000)}`],
    [413, 'OPTIONS * RTSP/1.0\r\nContent-Length: 999999999\r\n\r\n'],
  ];
  for (const [status, text] of raw) expect((await (await rtspClient(port)).send(text)).status).toBe(status);
  expect((await client.ask('PLAY', 'a.asf')).status).toBe(200);
});

test('a token is asked for by Digest, and an answer is good on its own connection only', async () => {
  const { client, port } = await serve({ 'a.asf': [audio(5)] }, { token: 'the token' });
  const nonce = /nonce="(\w+)"/.exec((await client.ask('DESCRIBE', 'a.asf')).headers['www-authenticate'])[1];
  const md5 = (text) => createHash('md5').update(text).digest('hex');
  const answer = (password) => ({
    Authorization: `Digest username="me", realm="asfrec", nonce="${nonce}", uri="u", response="${md5(`${md5(`me:asfrec:${password}`)}:${nonce}:${md5('DESCRIBE:u')}`)}"`,
  });
  const tries = [
    [client, answer('wrong')],
    [client, { Authorization: `Basic ${btoa('me:the token')}` }],
    [await rtspClient(port), answer('the token')],
    [client, answer('the token')],
  ];
  const statuses = [];
  for (const [each, headers] of tries) statuses.push((await each.ask('DESCRIBE', 'a.asf', headers)).status);
  expect(statuses).toEqual([401, 401, 401, 200]);
});
