import { describe, expect, test } from 'vitest';
import { callOf, callRecords, speakerOf, speakerRecord } from '../../src/asf-mapping/call-records.js';
import { markersOf } from '../../src/asf-mapping/events.js';
import { storedOffers } from '../../src/asf-mapping/repair-record.js';
import { annexB, pictures, played, video } from '../support/media.js';
import { app, audio, hexOf, inOrder, inRed, report, rtp, sdes, sdp, sr } from '../support/packets.js';
import { EPOCH_US, finalized, inspect, open, record, startRecorder } from '../support/record.js';
import { clockOff, joined, segments, wire } from './rig.js';

const odd = { ssrc: 9, csrcs: [7], padding: Buffer.of(1, 2), extension: { profile: 1, data: Buffer.alloc(300, 5) } };
const SESSION = inOrder(
  video(150),
  audio(300, { startMs: 0.137 }).map((packet) => ({ ...packet, port: 4444 })),
  audio(20, { ...odd, startMs: 2500.5 }),
  ['a', 'b', 'c'].map((NOTE, i) =>
    report(10.25 + 1500 * i, [sr(1, 1.5 * i, 12_000 * i), sdes(1, { CNAME: 'x', NOTE })]),
  ),
  [{ ...report(3300, [sr(2, 3.3, 297_000), app(2, 'TEST', 'data')], 1), channel: 'rtp' }],
);
const hexes = (packets) => packets.map(({ hex }) => hex);

describe.each(['capture', 'structure'])('in %s mode', (mode) => {
  test.each(['draft', 'playable'])('segments join into a %s file that replays as they do', async (format) => {
    const files = await segments(SESSION, { mode });
    const whole = await wire([await joined(files.toReversed(), { format })]);
    expect(files.length).toBe(3);
    expect(whole).toEqual(await wire(files));
    expect(whole.map(({ hex, ms }) => `${hex} ${ms}`).sort()).toEqual(
      SESSION.map(({ bytes, ms }) => `${bytes.toString('hex')} ${Math.round(ms * 1000) / 1000}`).sort(),
    );
  });

  test('a cut replays as its range does, and starts with the SDES that held there', async () => {
    const [file, range] = [await record(SESSION, { mode }), { startMs: 2500, endMs: 4500 }];
    const cut = await joined([file], range);
    expect(await wire([cut])).toEqual(await wire([file], range));
    const { metadata, draft } = await open(cut);
    const voice = metadata.rtpStreams.find(({ ssrc }) => ssrc === 1);
    expect(Object.fromEntries(metadata.sdes(voice.number))).toEqual({ CNAME: 'x', NOTE: 'b' });
    const changes = [];
    for await (const { packets } of draft.batches()) changes.push(...packets.flatMap(({ items }) => items ?? []));
    expect(changes).toEqual([{ name: 'NOTE', value: 'c' }]);
    expect(metadata.commands).toMatchObject([{ type: 'RTCP-APP', timeMs: expect.closeTo(1300, -1) }]);
  });
});

test('a cut plays from its keyframe, though the parameter sets came only at the start', async () => {
  const payloads = (nals, frame) => (frame > 0 ? nals.filter((nal) => ![7, 8].includes(nal[0] & 31)) : nals);
  const file = await record(video(100, { payloads }));
  const [{ frames }] = (await played(await joined([file], { startMs: 2300, format: 'playable' }))).streams;
  expect([frames.length, frames[0].key]).toEqual([50, true]);
  expect(frames[0].data.includes(annexB([pictures(1)[0].find((nal) => (nal[0] & 31) === 7)]))).toBe(true);
});

test('streams are chosen with the RTCP of their sessions, and an empty choice is refused', async () => {
  const file = await record(SESSION);
  expect(hexes(await wire([await joined([file], { streams: [1] })]))).toEqual(
    hexOf(SESSION.filter(({ session }) => session === 1)),
  );
  await expect(joined([file], { streams: [3], endMs: 1000 })).rejects.toThrow('no packet of those streams');
  await expect(joined([file], { startMs: 7000 })).rejects.toThrow('beyond');
  await expect(joined([file], { startMs: 7, endMs: 7 })).rejects.toThrow('must come after');
});

test('a cut keeps the call, its speakers, a gap, a guessed format, and repairs', async () => {
  const parties = ['1', '2'].map((number) => ({ number, name: null, uri: null }));
  const events = [{ timeMs: EPOCH_US / 1000 + 2500, kind: 'hold', text: '' }];
  const call = {
    id: 'c',
    parties,
    startedMs: EPOCH_US / 1000,
    answeredMs: null,
    endedMs: null,
    endReason: null,
    events,
  };
  const text = sdp('m=audio 5004 RTP/AVP 0 99', 'a=rtpmap:99 red/8000', 'm=video 5006 RTP/AVP 96');
  const records = [...callRecords(call), speakerRecord(0, 1)];
  const { recorder, feed, bytes } = startRecorder({ sdp: text, mode: 'structure', records });
  const voice = audio(200).map((packet, i, all) => inRed(packet, 99, all[i - 1]));
  const packets = inOrder(voice.toSpliced(120, 1), video(100));
  feed(packets.filter(({ ms }) => ms < 3000));
  recorder.mark('the camera hung up', 3e6);
  feed(packets.filter(({ ms }) => ms >= 3000));
  recorder.close();
  const { file } = await finalized(bytes());
  const [before, after] = [await open(file), await open(await joined([file], { startMs: 2100, format: 'playable' }))];
  expect([callOf(after.metadata), speakerOf(after.metadata, 0)]).toEqual([call, 1]);
  expect(after.warnings).toEqual([expect.stringContaining('H264/90000 is a guess')]);
  expect(storedOffers(after.metadata)).toEqual(storedOffers(before.metadata));
  expect(after.metadata.commands).toEqual([{ type: 'GAP', command: 'the camera hung up', timeMs: 1000 }]);
  const markersUntil = async (endMs) => markersOf((await open(await joined([file], { endMs }))).metadata, []);
  expect([await markersUntil(2000), await markersUntil(3000)]).toEqual([[], [{ timeMs: 2500, text: 'Put on hold' }]]);
  const repaired = [];
  for await (const batch of after.draft.batches()) repaired.push(...batch.packets.filter((each) => each.packetFlags));
  expect(repaired).toMatchObject([{ sequence: 120, packetFlags: 0x20 }]);
});

test('a duplicate on both sides of a cut does not make copies of two files', async () => {
  const packets = audio(100);
  const halves = [packets.slice(0, 50), [{ ...packets[49], ms: 985 }, ...packets.slice(50)]];
  const whole = await wire([await joined(await Promise.all(halves.map((half) => record(half))))]);
  expect(whole.map(({ ms }) => ms)).toEqual(halves.flat().map(({ ms }) => ms));
});

test('overlapping cuts of one file give it back', async () => {
  const file = await record(SESSION);
  const cuts = [await joined([file], { startMs: 2000 }), await joined([file], { endMs: 3500 })];
  expect(await wire([await joined(cuts)])).toEqual(await wire([file]));
});

test('files that span more than a recording can are refused', async () => {
  const packet = [{ ms: 0, bytes: rtp() }];
  const files = [await record(packet), await record(packet, clockOff(50 * 86_400_000))];
  await expect(joined(files)).rejects.toThrow('at most 49 days');
});

test('a recording that is made from a damaged one says so, and marks the gap', async () => {
  const file = Buffer.from(await record(audio(500)));
  file[file.length >> 1] ^= 1;
  const made = await joined([file]);
  expect((await open(made)).metadata.ownList('damage')).toHaveLength(1);
  expect((await inspect(made)).events.filter(({ kind }) => kind === 'gap')).toMatchObject([
    { text: 'the file was damaged' },
  ]);
});
