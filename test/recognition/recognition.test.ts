import { createCipheriv } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { packetize } from '../../captures/h264.js';
import { finalize } from '../../src/finalize/finalize.js';
import { Span } from '../../src/io/span.js';
import { MemoryStore } from '../../src/io/store.js';
import { recognise, recogniseRed } from '../../src/recognition/recognise.js';
import { Sample } from '../../src/recognition/sample.js';
import { parseSdp } from '../../src/sdp/description.js';
import { defaultFormat, formatName } from '../../src/sdp/payload-format.js';
import { parsePayloadOption } from '../../src/sdp/payload-option.js';
import { pictures } from '../support/media.js';
import { be16, be32, concat, hex, hexOf, inOrder, range, rtp, sdp } from '../support/packets.js';
import { finalized, inspect, recordPart, replayed } from '../support/record.js';
import { IS_FULL } from '../support/setup.js';

const keystream = createCipheriv('aes-128-ctr', Buffer.alloc(16, 1), Buffer.alloc(16));
const POOL = keystream.update(Buffer.alloc(1 << 20));
let drawn = 0;
function noise(length) {
  drawn = (drawn + length + 1) % (POOL.length - 4096);
  return POOL.subarray(drawn, drawn + length);
}

function guess(count, ticks, payloadOf, perFrame = 1) {
  const sample = new Sample(
    range(count).map((i) => ({
      sequence: (65_530 + i) & 0xffff,
      timestamp: ticks * Math.floor(i / perFrame),
      marker: ticks >= 3000 && i % perFrame === perFrame - 1,
      arrivalUs: 0,
      payload: new Span(payloadOf(i)),
    })),
  );
  const format = recogniseRed(sample, 96, (type) => defaultFormat(type, 'audio')) ?? recognise(sample, 96);
  return format && `${formatName(format)} ${format.parameters}`.trim();
}

const opus = (i) => concat(Buffer.of(0x78), noise(40 + (i % 7)));

describe('a sample', () => {
  // The lengths are those of RFC 4867, for 12.2 and 12.65 kbit/s.
  test.each([
    ['AMR/8000 octet-align=1', 160, () => concat(hex('f03c'), noise(31))],
    ['AMR/8000 octet-align=1', 320, () => concat(hex('f0bc3c'), noise(62))],
    ['AMR/8000 octet-align=0', 160, () => concat(hex('f3c0'), noise(30))],
    ['AMR-WB/16000 octet-align=1', 320, () => concat(hex('f014'), noise(32))],
    ['AMR-WB/16000 octet-align=0', 320, () => concat(hex('f140'), noise(31))],
    ['OPUS/48000/2', 960, opus],
    ['MP2T/90000', 900, () => concat(hex('47010010'), noise(184), hex('471fff10'), noise(184))],
  ])('is %s at a step of %i', (name, ticks, payloadOf) => {
    expect(guess(20, ticks, payloadOf)).toBe(name);
  });

  test('needs enough packets, and the right clock', () => {
    expect([guess(8, 960, opus), guess(9, 960, opus)]).toEqual([undefined, 'OPUS/48000/2']);
    expect(guess(50, 160, opus)).toBeUndefined();
    const slice = () => concat(hex('419a'), noise(50));
    expect([guess(23, 3000, slice), guess(24, 3000, slice)]).toEqual([undefined, 'H264/90000 packetization-mode=1']);
  });

  test('of H.265 in fragments is not RED, and RED of the same first byte is not H.265', () => {
    const fragment = (i) => concat(hex('6201'), Buffer.of([0x81, 1, 0x41][i % 3]), hex('d0'), noise(900));
    const inRed = (i) => concat(hex('625c'), Buffer.of([0x81, 1, 0x41][i % 3]), hex('9a'), noise(900));
    expect([guess(60, 3000, fragment, 3), guess(60, 3000, inRed, 3)]).toEqual(['H265/90000', 'RED/90000']);
  });

  test('of ciphertext is never recognised', () => {
    const matches = [];
    for (const round of range(IS_FULL ? 100 : 6))
      for (const count of [3, 4, 8, 9, 12, 24, 60])
        for (const [ticks, perFrame] of [
          [160, 1],
          [320, 1],
          [960, 1],
          [3000, 1],
          [3000, 4],
          [0, 1],
        ])
          for (const length of [() => 4, () => 14, () => 33, (i) => 20 + ((i * round) % 190)])
            matches.push(guess(count, ticks, (i) => noise(length(i)), perFrame) ?? []);
    expect(matches.flat()).toEqual([]);
  });

  test('of silence or of quiet samples is never recognised', () => {
    const quiet = (byte, length) => noise(length).map((each) => byte ^ (each & 3));
    const matches = range(256).flatMap((byte) =>
      [
        [160, 160],
        [480, 960],
        [960, 960],
        [188, 188],
        [3000, 3000],
      ].flatMap(([ticks, length]) => {
        const [still, moving] = [Buffer.alloc(length, byte), quiet(byte, length)];
        return [guess(26, ticks, () => still), guess(26, ticks, () => moving)];
      }),
    );
    expect(matches.filter(Boolean)).toEqual([]);
  });
});

const BARE = sdp('m=audio 5004 RTP/AVP 96');
const stream = (count, ticks, payloadOf, fields = {}) =>
  range(count).map((i) => ({
    ms: 20 * i,
    bytes: rtp({ pt: 96, ssrc: 1, seq: 100 + i, ts: ticks * i, payload: payloadOf(i), ...fields }),
  }));
const part = (packets, options) => recordPart(packets, { sdp: BARE, ...options });
const codecs = async (bytes) => (await inspect(bytes)).streams.map(({ codec, playsAs }) => [codec, playsAs]);

async function mended(bytes, options) {
  const output = new MemoryStore();
  const result = await finalize(new MemoryStore(bytes), output, {
    format: 'playable',
    scratch: new MemoryStore(),
    ...options,
  });
  return { ...result, bytes: output.bytes };
}

describe.each(['capture', 'structure'])('a recording in %s mode', (mode) => {
  test('says that it guessed, replays exactly and converts both ways', async () => {
    const packets = stream(50, 960, opus);
    const live = part(packets, { mode });
    expect((await inspect(live)).streams).toMatchObject([
      { codec: 'OPUS', guessed: true, whyNotPlayed: expect.stringContaining('asfrec finalize') },
    ]);
    const { bytes, warnings } = await mended(live);
    expect(warnings).toEqual(['nothing describes payload type 96; OPUS/48000/2 is a guess from its packets']);
    expect(await inspect(bytes)).toMatchObject({
      warnings,
      streams: [{ guessed: true, playsAs: 1, durationMs: 1000 }],
    });
    expect(hexOf(await replayed(bytes))).toEqual(hexOf(packets));
    const draft = (await finalized(bytes, 'draft')).file;
    expect((await finalized((await finalized(draft, 'playable')).file, 'draft')).file).toEqual(draft);
  });

  test('is repaired by RED and RTX that nothing describes, and has its digits', async () => {
    const frames = range(60).map(opus);
    const red = (i) => {
      const before = frames[i - 1];
      const head = before ? [be32(((0x80 | 111) << 24) | (960 << 10) | before.length)] : [];
      return concat(...head, Buffer.of(111), before ?? Buffer.alloc(0), frames[i]);
    };
    const resent = [30, 31].map((i) => ({
      ms: 20 * i + 70,
      bytes: rtp({ pt: 97, ssrc: 2, seq: i, ts: 960 * i, payload: concat(be16(100 + i), red(i)) }),
    }));
    const digit = range(5).map((i) => ({
      ms: 1200 + 20 * i,
      bytes: rtp({
        pt: 101,
        ssrc: 1,
        seq: 160 + i,
        ts: 57_600,
        marker: i === 0,
        payload: concat(Buffer.of(5, i > 1 ? 0x8a : 10), be16(960 * Math.min(i + 1, 3))),
      }),
    }));
    const arrived = stream(60, 960, red).filter((_, i) => ![10, 30, 31].includes(i));
    const report = await inspect((await mended(part(inOrder(arrived, resent, digit), { mode }))).bytes);
    expect(report.streams.map(({ codec, clockRateHz, playsAs }) => [codec, clockRateHz, playsAs]).sort()).toEqual([
      ['RED', 48_000, 1],
      ['RTX', 48_000, null],
      ['TELEPHONE-EVENT', 48_000, null],
    ]);
    const { redundancy, retransmission } = report.sources[0].repaired;
    expect([redundancy + retransmission, retransmission > 0]).toEqual([3, true]);
    expect(report.events).toMatchObject([{ kind: 'join' }, { kind: 'digit', text: '5', timeMs: 1200 }]);
  });

  test('of plain samples gets the flags to try, and either of them or an SDP mends it', async () => {
    const packets = stream(50, 320, () => noise(1920));
    const { bytes, format, warnings } = await mended(part(packets, { mode }));
    expect(format).toBe('draft');
    expect(warnings[0]).toContain('try --payload 96=L24/16000/2 or --payload 96=L16/16000/3');
    const first = await mended(bytes, { payload: ['96=L24/16000/2'] });
    expect([first.warnings, await codecs(first.bytes)]).toEqual([undefined, [['L24', 1]]]);
    const description = parseSdp(sdp('m=audio 9 RTP/AVP 96', 'a=rtpmap:96 L16/16000/3'));
    const second = await mended(first.bytes, { description });
    expect(await codecs(second.bytes)).toEqual([['L16', 1]]);
    expect(hexOf(await replayed(second.bytes))).toEqual(hexOf(packets));
  });
});

describe.each([40, 500])('H.264 with %i packets in a picture', (perFrame) => {
  const [sps, pps, keyframe] = pictures(1)[0];
  const packetsFrom = (isMidway) => {
    const frames = range(14).map((i) => {
      const isKey = i === (isMidway ? 13 : 0);
      const nal = concat(isKey ? keyframe : hex('419a'), ...range(perFrame).map(() => noise(98)));
      return [...(isKey ? [sps, pps] : []), ...packetize(nal, 100)];
    });
    const all = frames.flatMap((own, i) => own.map((payload, j) => ({ i, payload, marker: j === own.length - 1 })));
    return all.map(({ i, ...fields }, seq) => ({ ms: 40 * i, bytes: rtp({ ...fields, pt: 96, seq, ts: 3600 * i }) }));
  };

  test.each([false, true])('is recognised, and an SDP of it is believed; joined midway: %s', async (isMidway) => {
    const packets = packetsFrom(isMidway);
    expect(await codecs((await mended(part(packets))).bytes)).toEqual([['H264', 1]]);
    const described = await mended(part(packets, { sdp: sdp('m=video 5004 RTP/AVP 96', 'a=rtpmap:96 H264/90000') }));
    expect([described.warnings, await codecs(described.bytes)]).toEqual([undefined, [['H264', 1]]]);
  });
});

test('AAC in ADTS gets the flag to try, which mends it', async () => {
  // AAC LC at 44.1 kHz in mono, in a frame of 40 bytes.
  const frame = () => Buffer.concat([Buffer.from('fff15040051ffc', 'hex'), noise(33)]);
  const { bytes, warnings } = await mended(part(stream(50, 1024, frame)));
  expect(warnings[0]).toContain('try --payload 96=MPEG4-GENERIC/44100/1');
  const given = await mended(bytes, { payload: ['96=MPEG4-GENERIC/44100/1'] });
  expect(await codecs(given.bytes)).toEqual([['MPEG4-GENERIC', 1]]);
});

test('the packets overrule an SDP whose codec yields no frame, but not --payload', async () => {
  const live = part(stream(30, 960, opus), { sdp: sdp('m=video 5004 RTP/AVP 96', 'a=rtpmap:96 VP8/90000') });
  const { bytes, warnings } = await mended(live);
  expect([await codecs(bytes), warnings[0]]).toEqual([
    [['OPUS', 1]],
    expect.stringContaining('described as VP8/90000'),
  ]);
  const given = await mended(live, { payload: ['96=VP8/90000', '99=VP9/90000'] });
  expect(await codecs(given.bytes)).toEqual([['VP8', null]]);
  expect(given.warnings).toEqual([
    '--payload names payload type 99, which no stream has',
    expect.stringContaining('try --payload 96=OPUS/48000/2'),
  ]);
});

test('a .part file keeps the --payload that it was recorded with', async () => {
  const live = part(
    stream(30, 160, () => noise(160)),
    { payload: ['96=PCMU/8000', '5004:96=PCMA/8000', '5006:96=L8/8000'] },
  );
  expect(await codecs((await mended(live)).bytes)).toEqual([['PCMA', 1]]);
});

test('ciphertext is called so, whether or not it is described', async () => {
  for (const lines of [[], ['a=rtpmap:96 VP8/90000']]) {
    const live = part(
      stream(100, 3000, (i) => noise(90 + i)),
      { sdp: sdp('m=video 5004 RTP/AVP 96', ...lines) },
    );
    expect((await inspect(live)).streams[0].whyNotPlayed).toContain('probably encrypted');
  }
});

test('--payload is read as an rtpmap and an fmtp', () => {
  expect(parsePayloadOption('5004:97=amr-wb/16000/1;octet-align=1;mode-set=0,2')).toEqual({
    port: 5004,
    format: {
      payloadType: 97,
      encoding: 'AMR-WB',
      clockRateHz: 16_000,
      channels: 1,
      parameters: 'octet-align=1;mode-set=0,2',
    },
  });
  const bad = ['96', '96=H264', '128=A/1', '96=A/0', '96=A/1/0', '96=A/1/256', '65536:96=A/1', '96=A/1;a\r\nm=b'];
  expect(bad.filter(parsePayloadOption)).toEqual([]);
});

test.each([
  ['ciphertext with a tag of 10 bytes', 0, () => noise(170), false],
  ['ciphertext with a tag of 4 bytes', 8, () => noise(164), false],
  ['G.729 with a tag', 18, () => noise(30), false],
  ['noise with no tag', 0, () => noise(160), true],
  ['sound that is as long as if it had a tag', 0, (i) => Buffer.alloc(170, i), true],
])('%s on a static payload type', async (_, pt, payloadOf, plays) => {
  const packets = range(100).map((i) => ({
    ms: 20 * i,
    bytes: rtp({ pt, seq: i, ts: 160 * i, payload: payloadOf(i) }),
  }));
  const { file } = await finalized(recordPart(packets), 'playable');
  const [{ playsAs, whyNotPlayed }] = (await inspect(file)).streams;
  expect([playsAs, /encrypted/.test(whyNotPlayed)]).toEqual(plays ? [1, false] : [null, true]);
  expect(hexOf(await replayed(file))).toEqual(hexOf(packets));
});
