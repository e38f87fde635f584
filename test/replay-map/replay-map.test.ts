import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ENCODINGS } from '../../src/codecs/table.js';
import { finalize } from '../../src/finalize/finalize.js';
import { MemoryStore } from '../../src/io/store.js';
import { Recording } from '../../src/reader/recording.js';
import { packetsOf } from '../../src/replay/packets.js';
import { anyArrivals } from '../support/arbitrary.js';
import { played, video } from '../support/media.js';
import { audio, hexOf, inOrder, range, rtp, sdp, tsOf } from '../support/packets.js';
import {
  collect,
  countingSource,
  finalized,
  inspect,
  open,
  record,
  recordPart,
  replayed,
  unitsOf,
} from '../support/record.js';
import { sampled } from '../support/setup.js';

async function expectRoundTrip(draft) {
  const playable = await finalized(draft, 'playable');
  expect(playable.whyDraft ?? '').not.toMatch(/failed/);
  expect((await finalized(playable.file, 'draft')).file.equals(draft)).toBe(true);
  return playable;
}

test('any packet sequence goes from draft to playable and back to the same bytes', () =>
  fc.assert(
    fc.asyncProperty(anyArrivals(), fc.constantFrom('capture', 'structure'), async (arrivals, mode) => {
      await expectRoundTrip(await record(arrivals, { mode }));
    }),
    sampled(50),
  ));

test('so does H.264 that is corrupted, lost, doubled and shuffled', () => {
  const clean = video(12, { gop: 4 });
  const mishap = fc.record({
    index: fc.nat(clean.length - 1),
    at: fc.oneof(fc.nat(3), fc.nat(300)),
    value: fc.nat(255),
    copies: fc.nat(2),
    delayMs: fc.nat(200),
  });
  return fc.assert(
    fc.asyncProperty(fc.array(mishap, { maxLength: 8 }), async (mishaps) => {
      const packets = clean.map((packet) => [packet]);
      for (const { index, at, value, copies, delayMs } of mishaps) {
        const bytes = Buffer.from(clean[index].bytes);
        bytes[12 + at] = value;
        packets[index] = range(copies).map(() => ({ ...clean[index], ms: clean[index].ms + delayMs, bytes }));
      }
      await expectRoundTrip(await record(inOrder(...packets)));
    }),
  );
});

test.each(ENCODINGS)('so do any payloads that claim to be %s', (encoding) => {
  const description = sdp('m=audio 5004 RTP/AVP 96', `a=rtpmap:96 ${encoding}/8000/2`, 'a=fmtp:96 config=1190');
  const payloads = fc.array(fc.tuple(fc.uint8Array({ maxLength: 80, size: 'max' }), fc.boolean()), {
    minLength: 1,
    maxLength: 20,
  });
  return fc.assert(
    fc.asyncProperty(payloads, async (all) => {
      const packets = all.map(([payload, marker], seq) => ({
        ms: seq,
        bytes: rtp({ pt: 96, seq, ts: 80 * (seq >> 1), marker, payload }),
      }));
      await expectRoundTrip(await record(packets, { sdp: description }));
    }),
    { numRuns: 20 },
  );
});

test.each([
  ['L16/48000/2', 192],
  ['L24/48000/2', 288],
])('%s is stored once, little-endian, and replays big-endian', async (format, bytes) => {
  const payload = (i) => Buffer.from(range(bytes).map((at) => i + at));
  const packets = range(3000).map((i) => ({ ms: i, bytes: rtp({ pt: 96, seq: i, ts: 48 * i, payload: payload(i) }) }));
  const { file } = await expectRoundTrip(
    await record(packets, { sdp: sdp('m=audio 5004 RTP/AVP 96', `a=rtpmap:96 ${format}`) }),
  );
  expect(file.length).toBeLessThan(3000 * (bytes + 45));
  const { data } = (await played(file)).streams[0];
  expect([data.length, ...data.subarray(0, 4)]).toEqual([
    3000 * bytes,
    ...(bytes === 192 ? [1, 0, 3, 2] : [2, 1, 0, 5]),
  ]);
});

test("a mixer's packet is stored once, however many contributors it has", async () => {
  const packets = audio(500, { csrcs: [7, 8, 9], payload: (i) => Buffer.alloc(1000, i), step: 1000 }).map(
    (packet, i) => ({ ...packet, ms: 125 * i }),
  );
  const draft = await record(packets);
  expect((await expectRoundTrip(draft)).file.length).toBeLessThan(draft.length / 3);
});

test('a seek starts at a keyframe, and reads little of what precedes it', async () => {
  const packets = inOrder(video(15_000, { gop: 100 }), audio(30_000));
  for (const format of ['playable', 'draft']) {
    const source = countingSource(await record(packets, { format }));
    const sought = await collect(packetsOf(await Recording.open(source), { startMs: 502_000, endMs: 502_100 }));
    expect(hexOf(sought)).toEqual(hexOf(packets.filter(({ ms }) => ms >= 500_000 && ms < 502_100)));
    expect(source.bytesRead).toBeLessThan(source.size / 5);
  }
});

test('the keyframes that the index names are clean points', async () => {
  const units = await unitsOf(await record(video(100, { gop: 50 })), 1);
  expect(units.filter(({ flags }) => flags & 2).map(({ sendTimeMs }) => sendTimeMs)).toEqual([0, 2000]);
});

test('a stream that is not translated replays, and inspect says why', async () => {
  const description = sdp('m=audio 5004 RTP/AVP 0 18 97', 'm=video 5006 RTP/AVP 96', 'a=rtpmap:96 H264/90000');
  const packets = inOrder(
    audio(9),
    audio(9, { pt: 15, ssrc: 3, startMs: 1 }),
    audio(9, { pt: 97, ssrc: 4, startMs: 2 }),
    video(9, { startMs: 3 }).filter(({ frame }) => frame > 0),
  );
  const file = await record(packets, { sdp: description, format: 'playable' });
  expect(hexOf(await replayed(file))).toEqual(hexOf(packets));
  expect((await inspect(file)).streams.map(({ playsAs, whyNotPlayed }) => playsAs ?? whyNotPlayed)).toEqual([
    1,
    'G728 is not translated',
    'nothing describes its payload type',
    'it has no whole keyframe with its parameters',
  ]);
});

test('sources beyond 127 streams still replay', async () => {
  const packets = inOrder(...range(130).map((ssrc) => audio(20, { ssrc, startMs: ssrc / 10 })));
  const file = await record(packets, { format: 'playable' });
  expect((await played(file)).streams).toHaveLength(127);
  expect((await inspect(file)).streams.filter(({ whyNotPlayed }) => /127 streams/.test(whyNotPlayed))).toHaveLength(3);
  expect(hexOf(await replayed(file))).toEqual(hexOf(packets));
});

test.each([
  ['no codec', audio(5, { pt: 15 }), /nothing to translate \(stream 1: G728 is not translated\)/],
  ['no keyframe', video(5).filter(({ frame }) => frame > 0), /no whole keyframe/],
])('with %s the file stays a draft file, and says so', async (_, packets, reason) => {
  const { file, format, whyDraft } = await finalized(recordPart(packets), 'playable');
  expect([format, (await open(file)).format]).toEqual(['draft', 'draft']);
  expect(whyDraft).toMatch(reason);
  expect(hexOf(await replayed(file))).toEqual(hexOf(packets));
});

test('with no room for the translation the file is a draft file', async () => {
  const packets = audio(100);
  const [output, scratch] = [new MemoryStore(), new MemoryStore()];
  scratch.write = () => Promise.reject(new Error('the disk is full'));
  expect(await finalize(new MemoryStore(recordPart(packets)), output, { format: 'playable', scratch })).toMatchObject({
    format: 'draft',
    whyDraft: 'translation failed: the disk is full',
    bytes: output.size,
  });
  expect(hexOf(await replayed(output.bytes))).toEqual(hexOf(packets));
});

test('a playable file that was cut off gives up whatever is left of it', async () => {
  const packets = audio(6000);
  const file = await record(packets, { format: 'playable' });
  expect(hexOf(await replayed((await finalized(file.subarray(0, -100), 'playable')).file))).toEqual(hexOf(packets));

  const inMap = file.subarray(0, -50_000);
  await expect(open(inMap)).rejects.toThrow(/replay map is cut off/);
  const saved = await replayed((await finalized(inMap, 'draft')).file);
  expect(saved.length).toBeGreaterThan(3000);
  expect(saved.map(tsOf)).toEqual(packets.slice(0, saved.length).map(tsOf));
  expect(await finalized(inMap, 'playable')).toMatchObject({
    replays: false,
    damage: { cause: 'the replay map is cut off' },
  });

  const inData = file.subarray(0, 500_000);
  await expect(open(inData)).rejects.toThrow(/no replay map/);
  expect((await played((await finalized(inData, 'playable')).file)).durationMs).toBeGreaterThan(55_000);
});
