import { describe, expect, test } from 'vitest';
import { Feedback } from '../../src/feedback/feedback.js';
import { Recorder } from '../../src/ingest/recorder.js';
import { splitCompound } from '../../src/rtp/rtcp.js';
import { parseSdp } from '../../src/sdp/description.js';
import { Segmenter } from '../../src/writer/segmenter.js';
import { video } from '../support/media.js';
import {
  audio,
  be16,
  concat,
  hexOf,
  inOrder,
  inRed,
  range,
  report,
  rtp,
  sdp,
  seqOf,
  sr,
  tsOf,
} from '../support/packets.js';
import {
  AV_SDP,
  DEFAULTS,
  feeder,
  finalized,
  inspect,
  memorySink,
  recordPart,
  replayedRtp,
} from '../support/record.js';

/** Records the packets, and polls after each. Returns what was sent, with the `.part` files as `files`. */
function exchange(packets, { sdp: text = AV_SDP, nack = true, ...overrides }) {
  const [description, files] = [parseSdp(text), []];
  const options = {
    ...DEFAULTS,
    bufferMs: 1000,
    segmentMs: 1e9,
    open: memorySink,
    closed: (sink) => files.push(sink.store.bytes),
    ...overrides,
  };
  const feedback = new Feedback({ patienceMs: options.bufferMs, random: () => 0.5 });
  const onRepaired = nack ? (packet) => feedback.receive(packet) : undefined;
  const store = new Segmenter(description, options);
  const recorder = new Recorder(store, description.sessions, { ...options, onRepaired });
  const sent = packets.flatMap((packet) => {
    if (packet.bytes) feeder(recorder)([packet]);
    return feedback
      .poll(recorder.senders, packet.ms * 1000, store.cutDueUs)
      .map((each) => ({ ...each, ms: packet.ms, parts: splitCompound(each.bytes) }));
  });
  recorder.close();
  return Object.assign(sent, { files });
}

const messages = (sent, type) =>
  sent.flatMap(({ parts, ...fields }) => parts.filter((part) => part[1] === type).map((part) => ({ ...fields, part })));
/** Each NACK's source, and the first packet that it names. */
const nacks = (sent) =>
  messages(sent, 205).map((nack) => ({ ...nack, ssrc: nack.part.readUInt32BE(8), seq: nack.part.readUInt16BE(12) }));
const requests = (sent) => messages(sent, 206);
const requestTimes = (sent) => requests(sent).map(({ ms }) => ms);
/** A message without our own SSRC, which is random. */
const wireOf = ({ part }) => `${part.toString('hex', 0, 4)} ${part.toString('hex', 8)}`;

const offer = (...lines) => sdp('m=video 5006 RTP/AVPF 96', ...lines);
const VP8 = 'a=rtpmap:96 VP8/90000';

/** VP8 at 25 frames a second, a packet to a frame. One packet earns enough credit for a request. */
const vp8 = (count, keyframes, { startMs = 0, seq = 65_500, session = 0, size = 6000, ...fields } = {}) =>
  range(count).map((i) => ({
    ms: startMs + 40 * i,
    session,
    bytes: rtp({
      pt: 96,
      ssrc: 2,
      marker: true,
      ...fields,
      seq: seq + i,
      ts: 90 * (startMs + 40 * i),
      payload: concat(0x10, keyframes.includes(i) ? 0 : 1, Buffer.alloc(size)),
    }),
  }));
const without = (packets, ...lost) => packets.filter((_, i) => !lost.includes(i));
const rtxOf = (packet, ms, seq = 0, fields = {}) => ({
  ms,
  session: fields.session,
  bytes: rtp({
    pt: 97,
    ssrc: 9,
    seq,
    ts: tsOf(packet),
    marker: true,
    payload: concat(be16(seqOf(packet)), packet.bytes.subarray(12)),
    ...fields,
  }),
});
/** Parity over a single packet is that packet's own fields and payload (RFC 5109). */
function parityOf(packet, fields) {
  const { bytes, ms } = packet;
  const length = be16(bytes.length - 12);
  const payload = concat(0, bytes[1], bytes.subarray(2, 8), length, length, be16(0x8000), bytes.subarray(12));
  return { ms: ms + 1, bytes: rtp({ pt: 99, ts: tsOf(packet), payload, ...fields }) };
}
const REPAIRS = sdp(
  'm=video 5006 RTP/AVPF 96 97 98 99',
  VP8,
  'a=rtpmap:97 rtx/90000',
  'a=fmtp:97 apt=96',
  'a=rtpmap:98 red/90000',
  'a=rtpmap:99 ulpfec/90000',
);
const TWO_PATHS = sdp(
  'a=group:DUP a b',
  ...['a', 'b'].flatMap((mid, i) => [`m=video ${5006 + 2 * i} RTP/AVPF 96`, VP8, `a=mid:${mid}`]),
);

describe.each(['capture', 'structure'])('in %s mode', (mode) => {
  const run = (packets, options) => exchange(packets, { mode, ...options });
  const runVp8 = (packets, options) => run(packets, { sdp: REPAIRS, ...options });
  const lossy = (count, isLost) => audio(count, { seq: 65_400 }).filter((_, i) => !isLost(i));

  test('a hole is asked for at once, again a few times, and then given up', () => {
    const asked = run(lossy(400, (i) => i === 100 || i === 102)).filter(({ parts }) => parts[2]);
    expect(asked.map(({ parts }) => parts.map((part) => part[1]))[0]).toEqual([201, 202, 205]);
    expect(asked[0]).toMatchObject({ ms: 2020, to: { address: '127.0.0.1', port: 4001 } });
    expect(asked[0].parts[2].subarray(8).toString('hex')).toBe('00000001ffdc0000');
    expect(asked.length).toBeGreaterThan(3);
    expect(asked.at(-1).ms).toBeLessThan(3100);
  });

  test('a report has the loss, the wraps and the last Sender Report', () => {
    const packets = inOrder(
      lossy(200, (i) => i % 4 === 1),
      { ...report(1500, [sr(1, 0.5, 0)]), port: 7777 },
    );
    const [{ parts, to, ms }] = run(packets, { nack: false });
    expect([ms, to.port, parts.length]).toEqual([2520, 7777, 2]);
    const [ssrc, loss, highest, jitter, last, delay] = range(6).map((i) => parts[0].readUInt32BE(8 + 4 * i));
    expect([ssrc, loss >>> 24, loss & 0xffffff, highest, jitter, last, delay]).toEqual([
      1,
      64,
      32,
      65_526,
      0,
      0x4700_8000,
      Math.floor(1.02 * 65_536),
    ]);
  });

  test('heavy loss stays within the bandwidth of RTCP', () => {
    const packets = lossy(3000, (i) => i % 3 === 0);
    const sentBytes = run(packets).reduce((total, { bytes }) => total + bytes.length + 28, 0);
    expect(sentBytes / (packets.length * 200)).toBeGreaterThan(0.02);
    expect(sentBytes / (packets.length * 200)).toBeLessThanOrEqual(0.025);
  });

  test.each([
    ['to the group', ['m=audio 5004 RTP/AVP 0', 'c=IN IP4 239.1.1.1'], ['239.1.1.1:5005']],
    [
      'to the sender, not to where a=rtcp points',
      ['m=audio 5004 RTP/AVP 0', 'a=rtcp:6000 IN IP4 192.0.2.9'],
      ['127.0.0.1:4001'],
    ],
    ['nowhere with b=RR:0', ['m=audio 5004 RTP/AVP 0', 'b=RR:0'], []],
    ['nowhere for SRTP', ['m=audio 5004 RTP/SAVP 0'], []],
  ])('it goes %s', (_, lines, places) => {
    const forged = { ...report(10, [sr(1, 0, 0)]), address: '192.0.2.66' };
    expect([
      ...new Set(run(inOrder(audio(400), forged), { sdp: sdp(...lines) }).map(({ to }) => `${to.address}:${to.port}`)),
    ]).toEqual(places);
  });

  describe('repair', () => {
    const sent = vp8(100, [0], { size: 900 });

    test('a hole is asked for until RTX fills it, and no longer', () => {
      const asked = runVp8(inOrder(without(sent, 50), rtxOf(sent[50], 2300)));
      expect(nacks(asked).map(({ ms, ssrc, seq }) => [ms, ssrc, seq])).toEqual(
        [2040, 2240].map((ms) => [ms, 2, seqOf(sent[50])]),
      );
      expect(requests(asked)).toEqual([]);
    });

    test.each([
      [
        'RED',
        REPAIRS,
        (lost) =>
          without(
            sent.map((packet, i) => inRed(packet, 98, sent[i - 1])),
            ...lost,
          ),
      ],
      ['ULPFEC', REPAIRS, (lost) => inOrder(without(sent, ...lost.slice(0, -1), 60), parityOf(sent[60], { ssrc: 8 }))],
      [
        'a duplicate path',
        TWO_PATHS,
        (lost) =>
          inOrder(
            without(sent, ...lost),
            without(vp8(100, [0], { size: 900, session: 1, ssrc: 3, startMs: 0 }), 10, ...lost.slice(0, -1)),
          ),
      ],
    ])('only what %s has not made up for is asked for', (_, text, arrivals) => {
      expect(nacks(run(arrivals([50]), { sdp: text }))).toEqual([]);
      const asked = nacks(run(arrivals([49, 50]), { sdp: text }));
      expect(new Set(asked.map(({ session, ssrc, part }) => `${session} ${ssrc} ${part.toString('hex', 12)}`))).toEqual(
        new Set(['0 2 000d0000']),
      );
    });

    test('nothing is asked of an RTX or FEC source, whatever its own holes', () => {
      const others = [0, 5, 9].flatMap((seq) => [
        rtxOf(sent[seq], 1000 + seq, seq),
        { ms: 1000 + seq, bytes: rtp({ pt: 97, ssrc: 9, seq: 20 + seq, payload: Buffer.alloc(0) }) },
        { ...parityOf(sent[seq], { ssrc: 8, seq }), ms: 1000 + seq },
      ]);
      expect(runVp8(inOrder(sent, others)).filter(({ parts }) => parts.length > 2)).toEqual([]);
    });
  });

  describe('a keyframe', () => {
    test('is asked for on joining with PLI, and again with a backoff until it comes', () => {
      const sent = runVp8(vp8(2000, [1250]));
      expect(requestTimes(sent)).toEqual([0, 1000, 3000, 7000, 15_000, 31_000, 47_000]);
      expect(wireOf(requests(sent)[0])).toBe('81ce0002 00000002');
    });

    test('is not asked for if the first frame is one, even when its parameter sets come well before it', () => {
      expect(requests(runVp8(vp8(100, [0])))).toEqual([]);
      const h264 = (pictureMs) => {
        const [sps, ...rest] = video(50, { gop: 50 });
        const credit = audio(1, { session: 1, ssrc: 5, payload: () => Buffer.alloc(20_000) });
        return run([
          ...credit,
          sps,
          { ms: pictureMs - 1 },
          ...rest.map((each) => ({ ...each, ms: each.ms + pictureMs })),
        ]);
      };
      expect([requestTimes(h264(499)), requestTimes(h264(501))]).toEqual([[], [500]]);
    });

    test('is not asked of audio, nor with reports alone', () => {
      expect(requests(run(lossy(400, (i) => i === 100)))).toEqual([]);
      expect(runVp8(without(vp8(200, []), 50), { nack: false }).map(({ parts }) => parts.length)).toEqual([2, 2]);
    });

    test.each([
      [[0], []],
      [[1], []],
      [[10], [2120]],
    ])('at frames %j after a restart leads to requests at %j', (keyframes, times) => {
      const packets = [...vp8(50, [0]), ...vp8(100, keyframes, { startMs: 2000, seq: 20_000 })];
      expect(requestTimes(runVp8(packets))).toEqual(times);
    });

    test('in a stray packet answers no request', () => {
      expect(requestTimes(runVp8(inOrder(vp8(50, []), vp8(1, [0], { startMs: 500, seq: 20_000 }))))).toEqual([0, 1000]);
    });

    test.each([
      [5000, 3039, []],
      [5000, 3041, [3040]],
      [200, 2239, []],
      [200, 2241, [2240]],
    ])('with a buffer of %i ms and a hole from 2040 to %i ms is asked for at %j', (bufferMs, repairedMs, times) => {
      const sent = vp8(150, [0, 80]);
      expect(requestTimes(runVp8(inOrder(without(sent, 50), rtxOf(sent[50], repairedMs)), { bufferMs }))).toEqual(
        times,
      );
    });

    test.each([
      [49, [3040, 4040]],
      [51, []],
      [76, []],
      [77, [3040]],
    ])('at frame %i, with frame 50 lost, leads to requests at %j', (keyframe, times) => {
      expect(requestTimes(runVp8(without(vp8(150, [0, keyframe]), 50)))).toEqual(times);
    });

    test('that is retransmitted does not mend a later loss', () => {
      const sent = vp8(150, [0, 48]);
      const packets = inOrder(without(sent, 48, 50), rtxOf(sent[48], 3100));
      expect(requestTimes(runVp8(packets))).toEqual([2960, 3960, 5960]);
    });

    test('is asked for at most once a second, however many causes there are', () => {
      const packets = vp8(
        500,
        range(100).map((i) => 5 * i),
      ).filter((_, i) => i % 5 !== 2);
      const times = requestTimes(runVp8(packets, { bufferMs: 0 }));
      expect(times).toEqual(range(20).map((i) => 120 + 1000 * i));
    });

    test('is still asked for when NACKs could use all of the credit', () => {
      const packets = vp8(1000, [0], { size: 100 }).filter((_, i) => i % 3 !== 1);
      const sent = runVp8(packets);
      expect([requests(sent).length, nacks(sent).length > 5]).toEqual([6, true]);
      expect(sent.reduce((total, { bytes }) => total + bytes.length + 28, 0)).toBeLessThanOrEqual(
        0.025 * 142 * packets.length,
      );
    });

    test('that we cannot see is asked for once for each cause', () => {
      const packets = without(vp8(500, []), 100, 102, 300);
      expect(requestTimes(run(packets, { sdp: offer('a=rtpmap:96 X-UNKNOWN/90000') }))).toEqual([0, 5040, 13_040]);
    });

    test('is seen inside RED', () => {
      expect(requestTimes(runVp8(vp8(200, [30]).map((packet) => inRed(packet, 98))))).toEqual([0, 1000]);
    });

    test('is asked of one of two duplicate paths, and of the spare if the main one is dead', () => {
      const asked = (packets) => requests(run(packets, { sdp: TWO_PATHS })).map(({ session, ms }) => [session, ms]);
      const [main, spare] = [vp8(50, []), vp8(50, [], { session: 1 })];
      expect(asked(inOrder(main, spare))).toEqual([
        [0, 0],
        [0, 1000],
      ]);
      if (mode === 'capture')
        expect(asked(spare)).toEqual([
          [1, 0],
          [1, 1000],
        ]);
    });

    test('is asked for when a cut is due, and the next file starts with it', async () => {
      const packets = vp8(200, [0, 110]);
      const sent = runVp8(packets, { segmentMs: 3000, bufferMs: 200 });
      const [first, second, ...others] = requestTimes(sent);
      expect([first >= 3000 && first < 3400, second - first, others.filter((ms) => ms < 7400)]).toEqual([
        true,
        1000,
        [],
      ]);
      expect(hexOf((await replayedRtp(sent.files[1])).slice(0, 1))).toEqual(hexOf([packets[110]]));
    });

    test('is not asked for when the cut has one already', () => {
      expect(requests(runVp8(vp8(200, [0, 75, 150]), { segmentMs: 3000, bufferMs: 0 }))).toEqual([]);
    });
  });

  describe('FIR', () => {
    const PLI = '81ce0002 00000002';
    const FIR = '84ce0004 000000000000000200000000';
    const bundle = (first, second) =>
      sdp('a=group:BUNDLE a b', ...first, 'a=mid:a', 'm=video 5006 RTP/AVPF 96', VP8, 'a=mid:b', ...second);
    const AUDIO = 'm=audio 5006 RTP/AVPF 0';

    test.each([
      ['ccm fir', offer(VP8, 'a=rtcp-fb:96 nack', 'a=rtcp-fb:96 ccm fir'), FIR],
      ['ccm fir for *', offer(VP8, 'a=rtcp-fb:* ccm fir'), FIR],
      ['both', offer(VP8, 'a=rtcp-fb:96 ccm fir', 'a=rtcp-fb:* nack pli'), PLI],
      ['ccm fir for another type', offer(VP8, 'a=rtcp-fb:97 ccm fir'), PLI],
      ['nack pli for another type', offer(VP8, 'a=rtcp-fb:96 ccm fir', 'a=rtcp-fb:97 nack pli'), FIR],
      ['ccm fir in a bundled section', bundle([AUDIO, 'a=rtcp-fb:* nack pli'], ['a=rtcp-fb:* ccm fir']), FIR],
      ['ccm fir in the other section', bundle([AUDIO, 'a=rtcp-fb:* ccm fir'], []), PLI],
      [
        'ccm fir in the section that names the source',
        bundle(['m=video 5006 RTP/AVPF 96', VP8], ['a=ssrc:2 cname:x', 'a=rtcp-fb:96 ccm fir']),
        FIR,
      ],
    ])('or PLI is chosen where the SDP offers %s', (_, text, expected) => {
      expect(requests(run(vp8(10, []), { sdp: text })).map(wireOf)).toEqual([expected]);
    });

    test.each([96, 98])('is chosen for video inside RED where type %i offers it', (type) => {
      const packets = vp8(10, []).map((packet) => inRed(packet, 98));
      expect(requests(run(packets, { sdp: `${REPAIRS}a=rtcp-fb:${type} ccm fir\r\n` })).map(wireOf)).toEqual([FIR]);
    });

    test('keeps its sequence number for repeats, and takes the next for a new request', () => {
      const sent = run(without(vp8(200, [30]), 100), { sdp: offer(VP8, 'a=rtcp-fb:96 ccm fir') });
      expect(requests(sent).map(({ ms, part }) => [ms, part[16]])).toEqual([
        [0, 0],
        [1000, 0],
        [5040, 1],
        [6040, 1],
      ]);
    });
  });
});

test('a keyframe that is still in the buffer of structure mode serves the cut', () => {
  const times = (keyframe) =>
    requestTimes(
      exchange(vp8(140, [0, keyframe]), { sdp: REPAIRS, mode: 'structure', bufferMs: 2000, segmentMs: 3000 }),
    );
  expect([times(74).length, times(90).length]).toEqual([1, 0]);
});

test('capture mode asks again if the keyframe for a cut came only as a repair', () => {
  const sent = vp8(150, [0, 80, 110]);
  const packets = inOrder(without(sent, 80), rtxOf(sent[80], 3300));
  expect(requestTimes(exchange(packets, { sdp: REPAIRS, segmentMs: 3000 }))).toEqual([3000, 4000]);
});

test('capture mode stores and reports the wire, though feedback knows of the repair', async () => {
  const sent = vp8(200, [0], { size: 900 });
  const packets = inOrder(without(sent, 50), rtxOf(sent[50], 2100), { ...sent[60], ms: 2500 });
  const reports = exchange(packets, { sdp: REPAIRS });
  const [{ file }, plain] = [await finalized(reports.files[0]), await finalized(recordPart(packets, { sdp: REPAIRS }))];
  expect(hexOf(await replayedRtp(file))).toEqual(hexOf(packets));
  expect((await inspect(file)).sources).toEqual((await inspect(plain.file)).sources);
  expect(reports.at(-1).parts[0].readUInt32BE(12) & 0xffffff).toBe(1);
});
