/** What real senders do. In every case all packets replay exactly; each test is about the playable file and the statistics. */
import { describe, expect, test } from 'vitest';
import { packetize } from '../../captures/h264.js';
import { annexB, pictures, played, video } from '../support/media.js';
import { audio, be16, concat, hexOf, inOrder, range, report, rtp, sdes, sdp, sr } from '../support/packets.js';
import { inspect, record, replayed } from '../support/record.js';

const tone = (i) => Buffer.alloc(160, 1 + (i % 100));
const stamped = (packets, tsOf) =>
  packets.map((packet, i) => {
    packet.bytes.writeUInt32BE(tsOf(i, packet) >>> 0, 4);
    return packet;
  });
const sounding = ({ data }) => data.filter((byte) => byte !== 0xff).length;
const dataOf = ({ frames }) => frames.map(({ data }) => data);

describe.each(['capture', 'structure'])('in %s mode', (mode) => {
  async function run(packets, description) {
    const file = await record(packets, { mode, format: 'playable', sdp: description });
    const [again, sent] = [hexOf(await replayed(file)), hexOf(packets)];
    expect(mode === 'capture' ? again : again.sort()).toEqual(mode === 'capture' ? sent : sent.sort());
    const { sources, streams: recorded, events } = await inspect(file);
    return { ...(await played(file)), sources, recorded, events };
  }

  describe('timestamps that disagree with arrival keep the length true:', () => {
    test.each([
      ['strays stamped 0', (i) => (i % 100 === 50 ? 0 : 1e9 + 160 * i)],
      ['a jump forward', (i) => 160 * i + (i >= 500 ? 2e9 : 0)],
      ['a jump back', (i) => 1e6 + 160 * i - (i >= 500 ? 40_000 : 0)],
      ['a stall', (i) => 160 * (i < 400 ? i : i < 600 ? 400 : i - 200)],
      ['a clock that never moves', () => 7],
      ['a clock that is 15% fast', (i) => 184 * i],
      ['a clock that is 15% slow', (i) => 136 * i],
    ])('%s', async (_, tsOf) => {
      const { durationMs, streams } = await run(stamped(audio(1500, { payload: tone }), tsOf));
      expect(Math.abs(durationMs - 30_000)).toBeLessThan(5);
      expect(streams[0].bytes).toBe(240_000);
      expect(sounding(streams[0])).toBe(1500 * 160);
    });

    test.each([1.15, 0.85])('a sender whose whole clock runs at %d of real time', async (speed) => {
      const { durationMs, streams } = await run(
        audio(1500, { payload: tone }).map((packet) => ({ ...packet, ms: packet.ms / speed })),
      );
      expect(Math.abs(durationMs - 30_000 / speed)).toBeLessThan(5);
      expect(streams[0]).toMatchObject({ sampleRateHz: Math.round(8000 * speed), bytes: 240_000 });
    });
  });

  test('a wrap in the first packets, with reordering across it, makes no jump', async () => {
    const sent = audio(50, { seq: 65_535, ts: 2 ** 32 - 160, payload: tone });
    const { streams, sources, durationMs } = await run([
      { ...sent[1], ms: 20 },
      { ...sent[0], ms: 21 },
      ...sent.slice(2),
    ]);
    expect(streams[0].data.equals(Buffer.concat(range(50).map(tone)))).toBe(true);
    expect([sources[0].lost, Math.round(durationMs / 50)]).toEqual([0, 20]);
  });

  test('muted Opus is placed by its timestamps, and no loss is counted', async () => {
    const packets = range(20).map((i) => ({
      ms: 1000 * i + (i % 3) * 7,
      bytes: rtp({ pt: 111, seq: i, ts: 48_000 * i, payload: Buffer.of(0x78, i) }),
    }));
    const { streams, sources } = await run(packets, sdp('m=audio 5004 RTP/AVP 111', 'a=rtpmap:111 opus/48000/2'));
    expect(streams[0].frames.filter(({ data }) => data[0] === 0x78).map(({ timeMs }) => timeMs)).toEqual(
      range(20).map((i) => 1000 * i),
    );
    expect([streams[0].objects, sources[0].lost]).toEqual([19 * 50 + 1, 0]);
  });

  test('comfort noise is silence, and no loss', async () => {
    const noise = { ms: 200, bytes: rtp({ pt: 13, seq: 10, ts: 1600, payload: Buffer.of(60) }) };
    const { streams, sources } = await run([
      ...audio(10, { payload: tone }),
      noise,
      ...audio(10, { startMs: 3000, seq: 11, ts: 24_000, payload: tone }),
    ]);
    expect([streams.length, streams[0].bytes, sounding(streams[0]), sources[0].lost]).toEqual([1, 3200 * 8, 3200, 0]);
  });

  test.each([
    ['step back', (second) => (second < 10 ? second : second - 3600)],
    ['are once years off', (second) => (second === 12 ? 1e8 : second)],
    ['are always years off', (second) => second + 1e8],
  ])('Sender Reports that %s move nothing, and are no skew', async (_, wallOf) => {
    const reports = range(10).flatMap((i) => [
      report(2000 * i, [sr(1, wallOf(2 * i), 16_000 * i), sdes(1, { CNAME: 'a' })]),
      report(2000 * i, [sr(2, 2 * i, 180_000 * i), sdes(2, { CNAME: 'a' })], 1),
    ]);
    const { streams, recorded, durationMs } = await run(inOrder(audio(1000, { payload: tone }), video(500), reports));
    expect([durationMs, ...streams.map(({ startMs }) => startMs), ...recorded.map(({ skewPpm }) => skewPpm)]).toEqual([
      20_000, 0, 0, 0, 0,
    ]);
    expect(streams.find(({ media }) => media === 'audio').bytes).toBe(160_000);
  });

  test.each([
    ['a new sequence base', (i) => ({ seq: 20_000 * i, ts: 1e8 * i })],
    ['the same numbers again', () => ({ seq: 0, ts: 0 })],
    ['a new SSRC', (i) => ({ ssrc: 10 + i, ts: 1e8 * i })],
  ])('a sender that restarts with %s loses nothing, and makes one track of each kind', async (_, fields) => {
    const turns = range(6).flatMap((i) => [
      audio(50, { startMs: 4000 * i, payload: tone, ...fields(i) }),
      video(25, { startMs: 4000 * i, ...fields(i) }),
    ]);
    const { streams, durationMs, sources } = await run(inOrder(...turns));
    expect(streams.map((stream) => (stream.media === 'audio' ? sounding(stream) : stream.objects)).sort()).toEqual([
      150, 48_000,
    ]);
    expect(Math.abs(durationMs - 21_000)).toBeLessThan(200);
    expect(sources.filter(({ lost, duplicates }) => lost + duplicates > 0)).toEqual([]);
  });

  test('empty packets use a sequence number, and make no frame', async () => {
    const empty = Buffer.alloc(0);
    const packets = video(10, {
      payloads: (nals) => nals.flatMap((nal) => packetize(nal, 300)).flatMap((payload) => [empty, payload]),
    });
    const padded = packets.map((packet, i) =>
      i % 4 === 0 ? { ...packet, bytes: concat(0xa0, packet.bytes.subarray(1), 0, 0, 3) } : packet,
    );
    const { streams, sources } = await run(padded);
    expect([dataOf(streams[0]), sources[0].lost]).toEqual([pictures(10).map(annexB), 0]);
  });

  test('DTMF amid audio and a codec switch make no false loss, and each digit shows once', async () => {
    const event = (i, digit, ts, duration, isEnd) => ({
      ms: 20 * i + 1,
      pt: 101,
      ts,
      payload: concat(digit, isEnd ? 0x80 : 0, be16(duration)),
    });
    const events = [
      ...range(8).map((i) => event(10 + i, 1, 1600, 160 * Math.min(i + 1, 6), i >= 5)),
      // This sender advances the timestamp, and its end is lost.
      ...range(4).map((i) => event(30 + i, 2, 4800 + 160 * i, 160 * (i + 1), false)),
      event(45, 2, 7200, 160, false),
    ];
    const sound = range(100).map((i) => ({ ms: 20 * i, pt: i < 60 ? 0 : 8, ts: 160 * i, payload: tone(i) }));
    const { streams, sources, markers } = await run(
      inOrder(sound, events).map((fields, seq) => ({ ms: fields.ms, bytes: rtp({ ...fields, seq }) })),
    );
    expect(streams).toMatchObject([
      { codec: 'PCMU', bytes: 9600 },
      { codec: 'PCMA', bytes: 6400, startMs: 1200 },
    ]);
    expect(sources[0].lost).toBe(0);
    expect(markers.filter(({ text }) => text.startsWith('DTMF'))).toEqual(
      [
        [200, 1],
        [600, 2],
        [900, 2],
      ].map(([timeMs, digit]) => ({ timeMs, text: `DTMF ${digit}` })),
    );
  });

  describe('every keyframe decodes alone with parameter sets', () => {
    const all = pictures(30, 10);
    const [sps, pps] = all[0];
    const slices = (nals) => packetize(nals.at(-1), 300);
    const fmtp = `a=fmtp:96 sprop-parameter-sets=${sps.toString('base64')},${pps.toString('base64')}`;

    test.each([
      ['only in the SDP', slices, fmtp],
      ['sent only once', (nals, frame) => [...(frame === 0 ? [sps, pps] : []), ...slices(nals)]],
      [
        'stamped as the end of the frame before',
        (nals, frame) => [...(frame === 0 ? [sps, pps] : []), ...slices(nals), ...(frame % 10 === 9 ? [sps, pps] : [])],
      ],
      ['behind start codes inside one fragmented unit', (nals) => packetize(annexB(nals).subarray(4), 300)],
      [
        'in an aggregate',
        (nals) => [
          concat(
            24,
            nals.flatMap((nal) => [be16(nal.length), nal]),
          ),
        ],
      ],
    ])('%s', async (_, payloads, line = '') => {
      const { streams } = await run(
        video(30, { gop: 10, session: 0, payloads }),
        sdp('m=video 5004 RTP/AVP 96', 'a=rtpmap:96 H264/90000', line),
      );
      expect([dataOf(streams[0]), streams[0].keyframes]).toEqual([all.map(annexB), 3]);
    });

    test('that change mid-stream', async () => {
      const wider = concat(sps.subarray(0, 3), 40, sps.subarray(4));
      const { streams } = await run(
        video(30, {
          gop: 10,
          payloads: (nals, frame) => [...(frame === 0 ? [sps, pps] : frame === 10 ? [wider] : []), ...slices(nals)],
        }),
      );
      expect(streams).toHaveLength(1);
      expect([0, 10, 20].map((i) => streams[0].frames[i].data[7])).toEqual([30, 40, 40]);
    });
  });

  test.each([[false], [true]])('frames are whole when every marker is %s', async (marker) => {
    expect(dataOf((await run(video(30, { gop: 10, marker }))).streams[0])).toEqual(pictures(30, 10).map(annexB));
  });

  test('playback starts at a keyframe, and a frame that lost a fragment is left out', async () => {
    const packets = video(30, { gop: 10 }).filter(({ frame }) => frame >= 4);
    const lost = [packets.findIndex(({ frame }) => frame === 13), packets.findLastIndex(({ frame }) => frame === 16)];
    const { streams } = await run(packets.filter((_, i) => !lost.includes(i)));
    expect(dataOf(streams[0])).toEqual(
      pictures(30, 10)
        .map(annexB)
        .filter((_, i) => i >= 10 && i !== 13 && i !== 16),
    );
    expect(streams[0].startMs).toBe(240);
  });

  test('datagrams of 9,000 and 65,507 bytes are whole', async () => {
    const payloads = [9000, 65_507].map((size) => Buffer.alloc(size - 12, 'size'));
    const { streams } = await run(
      payloads.map((payload, seq) => ({ ms: 1123.5 * seq, bytes: rtp({ seq, ts: 8988 * seq, payload }) })),
    );
    expect(streams[0].data.equals(Buffer.concat(payloads))).toBe(true);
  });
});
