import { describe, expect, test } from 'vitest';
import { exported, tracksOf } from '../support/exported.js';
import { annexB, pictures, played, video } from '../support/media.js';
import { audio, be16, concat, hexOf, inOrder, inRed, range, rtp, sdp, seqOf, tsOf } from '../support/packets.js';
import { finalized, inspect, record, replayedRtp } from '../support/record.js';

const SENT = audio(40, { seq: 65_520, payload: (i) => Buffer.alloc(100 + i, i) });
const without = (...lost) => SENT.filter((_, i) => !lost.includes(i));
const payloadOf = ({ bytes }) => bytes.subarray(12);

async function expectRepaired(packets, lines, repaired, expected = SENT) {
  const file = await record(inOrder(packets), { sdp: sdp(...lines), mode: 'structure' });
  expect(
    hexOf((await replayedRtp(file)).filter(({ stream }) => stream.format.payloadType === 0 && stream.ssrc === 1)),
  ).toEqual(hexOf(expected));
  const { sources } = await inspect(file);
  expect(sources.find(({ ssrc, session }) => ssrc === 1 && session === 0)).toMatchObject({
    repaired,
    lost: SENT.length - expected.length,
    duplicates: 0,
  });

  // Capture mode stores what arrived, and plays the same sound.
  const captured = await record(inOrder(packets), { sdp: sdp(...lines), format: 'playable' });
  expect(hexOf(await replayedRtp(captured))).toEqual(hexOf(inOrder(packets)));
  expect((await inspect(captured)).sources.find(({ ssrc, session }) => ssrc === 1 && session === 0)).toMatchObject({
    repaired,
  });
  const heard = [];
  for (const playable of [captured, (await finalized(file, 'playable')).file])
    heard.push((await played(playable)).streams.find(({ name }) => name === 'SSRC 0x00000001').data);
  expect(heard[0]).toEqual(heard[1]);
  expect(heard[0].filter((code) => code !== 0xff)).toEqual(concat(expected.map(payloadOf)));
}

describe('RTX', () => {
  const rtx = (indexes, fields) =>
    indexes.map((i, seq) => ({
      ms: SENT[i].ms + 90,
      session: fields.session,
      bytes: rtp({
        pt: 97,
        seq,
        ts: tsOf(SENT[i]),
        payload: concat(be16(seqOf(SENT[i])), payloadOf(SENT[i])),
        ...fields,
      }),
    }));
  const FORMAT = ['a=rtpmap:97 rtx/8000', 'a=fmtp:97 apt=0'];

  test('under its own SSRC, beside another source, fills holes; a needless one is no repair', () =>
    expectRepaired(
      [...without(5, 16), ...audio(40, { ssrc: 2 }), ...rtx([5, 16, 20], { ssrc: 9 })],
      ['m=audio 5004 RTP/AVP 0 97', ...FORMAT],
      { retransmission: 2 },
    ));

  test('is matched by a=ssrc-group when two sources lack the same number', () => {
    const other = audio(40, { ssrc: 2, seq: 65_520 }).filter((_, i) => i !== 5);
    return expectRepaired(
      [...without(5), ...other, ...rtx([5], { ssrc: 9 })],
      ['m=audio 5004 RTP/AVP 0 97', ...FORMAT, 'a=ssrc-group:FID 1 9'],
      { retransmission: 1 },
    );
  });

  test('in a session of its own fills holes', () =>
    expectRepaired(
      [...without(5), ...rtx([5], { session: 1 })],
      ['m=audio 5004 RTP/AVP 0', 'm=audio 5006 RTP/AVP 97', ...FORMAT],
      { retransmission: 1 },
    ));

  test('is kept as it came in capture mode', async () => {
    const packets = inOrder(without(5), rtx([5], { ssrc: 9 }));
    expect(
      hexOf(await replayedRtp(await record(packets, { sdp: sdp('m=audio 5004 RTP/AVP 0 97', ...FORMAT) }))),
    ).toEqual(hexOf(packets));
  });
});

test.each([
  [[1], [5, 6, 20], [5]],
  [[2, 1], [5, 6, 20], []],
  [[3], [5, 6, 7], []],
])('RED with blocks from %j packets back makes up for what it can', (distances, lost, still) => {
  const packets = SENT.map((packet, i) => {
    const older = distances.flatMap((distance) => SENT[i - distance] ?? []);
    const heads = older.map((block) =>
      concat(0x80, be16(((tsOf(packet) - tsOf(block)) << 2) | (payloadOf(block).length >> 8)), payloadOf(block).length),
    );
    return {
      ...packet,
      bytes: rtp({
        pt: 98,
        seq: seqOf(packet),
        ts: tsOf(packet),
        payload: concat(heads, 0, older.map(payloadOf), payloadOf(packet)),
      }),
    };
  });
  const lines = ['m=audio 5004 RTP/AVP 98 0', 'a=rtpmap:98 red/8000'];
  return expectRepaired(
    packets.filter((_, i) => !lost.includes(i)),
    lines,
    { redundancy: lost.length - still.length },
    without(...still),
  );
});

test('ULPFEC recovers one packet of each group, and one recovery allows the next', () => {
  const parity = (indexes, seq) => {
    const group = indexes.map((i) => SENT[i].bytes);
    const length = Math.max(...group.map((bytes) => bytes.length));
    const all = Buffer.from(range(length).map((at) => group.reduce((sum, bytes) => sum ^ (bytes[at] ?? 0), 0)));
    const lengths = group.reduce((sum, bytes) => sum ^ (bytes.length - 12), 0);
    const mask = indexes.reduce((bits, i) => bits | (0x8000 >> (i - indexes[0])), 0);
    const payload = concat(
      all[0] & 0x3f,
      all[1],
      be16(seqOf(SENT[indexes[0]])),
      all.subarray(4, 8),
      be16(lengths),
      be16(length - 12),
      be16(mask),
      all.subarray(12),
    );
    return { ms: SENT[indexes.at(-1)].ms + 1, session: 1, bytes: rtp({ pt: 99, seq, payload }) };
  };
  const packets = [
    ...without(15, 16, 30, 31),
    ...[
      [14, 15, 16],
      [16, 17, 18],
      [29, 30, 31, 32],
    ].map(parity),
  ];
  return expectRepaired(
    packets,
    ['m=audio 5004 RTP/AVP 0', 'm=application 5006 RTP/AVP 99', 'a=rtpmap:99 ulpfec/8000'],
    { parity: 2 },
    without(30, 31),
  );
});

describe('duplicate paths', () => {
  const spare = (ssrc, session, delayMs) =>
    without(7, 9).map((packet) => ({
      ms: packet.ms + delayMs,
      session,
      bytes: rtp({ ssrc, seq: seqOf(packet), ts: tsOf(packet), payload: payloadOf(packet) }),
    }));
  const TWO = ['a=group:DUP a b', 'm=audio 5004 RTP/AVP 0', 'a=mid:a', 'm=audio 5006 RTP/AVP 0', 'a=mid:b'];

  test.each([
    ['one SSRC, the spare path being faster', spare(1, 1, -5), TWO],
    ['two SSRCs', spare(2, 1, 30), TWO],
    ['one session', spare(2, 0, 50), ['m=audio 5004 RTP/AVP 0', 'a=ssrc-group:DUP 1 2']],
  ])('are merged with %s', (_, second, lines) =>
    expectRepaired([...without(3, 4, 9), ...second], lines, { duplicatePath: 2 }, without(9)),
  );
});

describe.each(['capture', 'structure'])('in %s mode', (mode) => {
  const RED = ['m=audio 5004 RTP/AVP 98 0', 'a=rtpmap:98 red/8000'];

  test('an original that comes late takes the place of a poorer redundant block', async () => {
    const sent = audio(40);
    const packets = sent.map((packet, i) => ({
      ...inRed(packet, 98, { bytes: rtp({ ts: tsOf(packet) - 160, payload: Buffer.alloc(160, 200) }) }),
      ms: packet.ms + (i === 9 ? 300 : 0),
    }));
    const file = await record(inOrder(packets), { sdp: sdp(...RED), mode, format: 'playable' });
    expect((await played(file)).streams[0].data.equals(concat(sent.map(payloadOf)))).toBe(true);
    expect((await inspect(file)).sources[0].repaired.redundancy).toBe(0);
  });

  test('video inside RED, with a retransmission of that, plays, exports, and is stored once', async () => {
    const sent = video(50, { session: 0 }).map((packet) => inRed(packet, 98));
    const [lost] = sent.splice(20, 1);
    const again = rtp({
      pt: 99,
      ssrc: 3,
      ts: tsOf(lost),
      marker: lost.bytes[1] > 127,
      payload: concat(be16(seqOf(lost)), [payloadOf(lost)]),
    });
    const lines = [
      'm=video 5004 RTP/AVP 96 98 99',
      'a=rtpmap:96 H264/90000',
      'a=rtpmap:98 red/90000',
      'a=rtpmap:99 rtx/90000',
      'a=fmtp:99 apt=98',
    ];
    const packets = inOrder(sent, { ms: lost.ms + 60, bytes: again });
    const file = await record(packets, { sdp: sdp(...lines), mode, format: 'playable' });
    expect((await played(file)).streams[0].frames.map(({ data }) => data)).toEqual(pictures(50).map(annexB));
    expect((await inspect(file)).streams[0].playsAs).toBe(1);
    expect((await tracksOf(await exported(file, 'mp4', { streams: [1] })))[0].frames).toHaveLength(50);
    const plain = await record(video(50), { format: 'playable', mode });
    expect(file.length).toBeLessThan(plain.length + 4000);
  });
});
