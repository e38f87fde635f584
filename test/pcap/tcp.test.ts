import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { imported, ip, pcap, tcp } from '../support/captures.js';
import { audio, be32, concat, hexOf, random, range, rtp, sdp, sr } from '../support/packets.js';
import { inspect, replayed, replayedRtp } from '../support/record.js';
import { decoded, startDecoder } from './decode.js';
import { FIRST_SEQUENCE, FRAMINGS, interleaved, segment, segments, timed } from './wrappers.js';

function media(seed, count = 30) {
  const next = random(seed);
  const noise = () => Buffer.from(range(1 + Math.floor(400 * next())).map(() => 256 * next()));
  // The first source is the slower one.
  return range(count).map((seq) => ({ bytes: rtp({ ssrc: seq % 5 ? 0x1234 : 0x9876, seq, payload: noise() }) }));
}

describe.each(Object.entries(FRAMINGS))('%s', (_, frame) => {
  const anyStream = fc.nat().map((seed) => {
    const packets = media(seed);
    const items = packets.map(({ bytes }) => frame(bytes));
    return { packets, items, stream: concat(items), next: random(seed) };
  });

  test('segments may be reordered, repeated and overlapping', () =>
    fc.assert(
      fc.property(anyStream, fc.integer({ min: 9, max: 1500 }), ({ packets, stream, next }, size) => {
        const [first, ...rest] = segments(stream, size);
        const overlapping = range(10).map(() => Math.floor(next() * stream.length));
        const shuffled = [...rest, ...overlapping.map((start) => segment(stream, start, start + 700))]
          .map((packet) => [next(), packet])
          .sort(([a], [b]) => a - b);
        expect(decoded([first, ...shuffled.map(([, packet]) => packet)])).toMatchObject({
          got: hexOf(packets),
          warnings: [],
        });
      }),
      { numRuns: 15 },
    ));

  test('a late start and a hole lose only the packets that they touch', () =>
    fc.assert(
      fc.property(anyStream, fc.integer({ min: 50, max: 500 }), ({ packets, items, stream, next }, size) => {
        const [start, hole] = [1, 3].map((from) => Math.floor(((from - 1 + next()) * stream.length) / 6));
        const holeEnd = hole + size;
        const between = (from, to) =>
          range(Math.ceil((to - from) / size)).map((i) =>
            segment(stream, from + i * size, Math.min(to, from + (i + 1) * size)),
          );
        let at = 0;
        const whole = packets.filter((_, i) => {
          const from = at;
          at += items[i].length;
          return from >= start && (at <= hole || from >= holeEnd);
        });
        expect(decoded([...between(start, hole), ...between(holeEnd, stream.length)]).got).toEqual(hexOf(whole));
      }),
      { numRuns: 25 },
    ));
});

const CALL = audio(400);
const STREAM = concat(CALL.map(({ bytes }) => interleaved(0, bytes)));
const EACH = segments(STREAM, 176);

test('a hole is waited for until it is acknowledged, or for 3 s', () => {
  const { decoder, got, datagrams, feed } = startDecoder();
  for (const i of [0, 1, 3, 5]) feed(EACH[i], i);
  const ack = tcp('', 0, { fromPort: 40_000, toPort: 554 });
  ack.set(be32(FIRST_SEQUENCE + 4 * 176), 8);
  expect(got).toHaveLength(2);
  feed(ip(ack, { from: 2, to: 1, protocol: 6 }), 6);
  decoder.advance(3e6);
  expect(got).toHaveLength(3);
  decoder.advance(3.2e6);
  expect(datagrams.map(({ timeUs }) => timeUs)).toEqual([0, 1000, 3000, 5000]);
  expect(decoder.end()).toEqual([expect.stringMatching(/^2 holes in TCP/)]);
});

test('no more than 4,096 segments wait behind a hole', () => {
  const { got, feed } = startDecoder();
  const small = segments(STREAM, 16);
  for (const packet of [...small.slice(0, 22), ...small.slice(23, 23 + 4096)]) feed(packet);
  expect(got).toHaveLength(2);
  feed(small[23 + 4096]);
  expect(got.length).toBeGreaterThan(370);
});

test.each(['capture', 'structure'])('packets that waited behind a hole are all recorded in %s mode', async (mode) => {
  const frames = EACH.flatMap((packet, i) => [
    ...(i === 9 ? [] : [{ ms: 20 * i, packet }]),
    { ms: 20 * i, packet: segment(STREAM, 176 * i, 176 * i + 176, { from: 3 }) },
  ]);
  const packets = await replayedRtp((await imported(pcap(frames), { mode })).file);
  expect(hexOf(packets.filter(({ session }) => session === 0))).toEqual(hexOf(CALL.toSpliced(9, 1)));
  expect(packets).toHaveLength(799);
});

test('noise and repeating bytes hold no packets', () => {
  const next = random(5);
  const streams = [Buffer.from(range(300_000).map(() => 256 * next())), Buffer.alloc(30_000, Buffer.of(0, 0x80))];
  for (const stream of streams) expect(decoded(segments(stream, 1400)).got).toEqual([]);
});

const TRACKS = ['v', 'a'].flatMap((name, i) => [
  'm=audio 0 RTP/AVP 96',
  `a=rtpmap:96 ${['PCMA', 'L8'][i]}/8000`,
  `a=control:${name}`,
]);
const twoTracks = (channels) =>
  concat(
    audio(4, { pt: 96 }).map(({ bytes }) => concat(channels.map((channel) => interleaved(channel, bytes)))),
    'RTSP/1.0 200 OK\r\nContent-Length: 1\r\n\r\n$',
    interleaved(channels[1] + 1, sr(1, 0, 0)),
  );
const TWO_TRACKS = {
  streams: [{ codec: 'PCMA' }, { codec: 'L8' }],
  sessions: [
    { port: 40_000, rtcpPort: 40_001, rtcpPackets: 0 },
    { port: 5004, rtcpPort: 5005, rtcpPackets: 1 },
  ],
};

test("RTSP's channels get the tracks that SETUP agreed, and their own RTCP", async () => {
  const body = sdp(...TRACKS);
  const talk = [
    'DESCRIBE rtsp://camera/ RTSP/1.0\r\n\r\n',
    `RTSP/1.0 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
    'SETUP rtsp://camera/a RTSP/1.0\r\n\r\n',
    'RTSP/1.0 200 OK\r\nTransport: RTP/AVP/TCP;interleaved=0-1\r\n\r\n',
    'SETUP rtsp://camera/v RTSP/1.0\r\n\r\n',
    concat('RTSP/1.0 200 OK\r\nTransport: RTP/AVP/TCP;interleaved=6-7\r\n\r\n', twoTracks([6, 0])),
  ];
  const sent = [0, 0];
  const packets = talk.map((text, i) => {
    const ends = i % 2 ? { fromPort: 554, toPort: 40_000 } : { from: 2, to: 1, fromPort: 40_000, toPort: 554 };
    sent[i % 2] += text.length;
    return ip(tcp(text, sent[i % 2] - text.length, ends), { ...ends, protocol: 6 });
  });
  expect(await inspect((await imported(pcap(timed(packets)))).file)).toMatchObject(TWO_TRACKS);
});

test('without the handshake, channels follow the order of a given SDP', async () => {
  const { file } = await imported(pcap(timed(segments(twoTracks([0, 2]), 100))), { sdp: sdp(...TRACKS) });
  expect(await inspect(file)).toMatchObject(TWO_TRACKS);
  expect(await replayed(file)).toHaveLength(9);
});

test("RFC 4571 is described by the call's SDP", async () => {
  const body = sdp('m=audio 40000 TCP/RTP/AVP 96', 'c=IN IP4 10.0.0.2', 'a=rtpmap:96 L8/8000');
  const invite = concat(`INVITE sip:b SIP/2.0\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
  const stream = concat(audio(4, { pt: 96 }).map(({ bytes }) => FRAMINGS['RFC 4571'](bytes)));
  const { file } = await imported(pcap(timed([...segments(invite, 50, { toPort: 5060 }), ...segments(stream, 100)])));
  expect((await inspect(file)).streams).toMatchObject([{ codec: 'L8', packets: 4 }]);
});

test('a segment of media that begins like TLS does not end the search', () => {
  const packets = audio(3, { payload: () => Buffer.alloc(160, Buffer.of(0x16, 3, 1, 0)) });
  const stream = concat(packets.map(({ bytes }) => interleaved(0, bytes)));
  expect(decoded(segments(stream, 20)).got).toEqual(hexOf(packets));
});
