import { describe, expect, test } from 'vitest';
import { packetize } from '../../captures/h264.js';
import { exportMedia } from '../../src/export/media.js';
import { FinishedFile } from '../../src/hls/files/indexed-file.js';
import { layoutOf } from '../../src/hls/mix.js';
import { Presentation } from '../../src/hls/presentation.js';
import { MemoryStore } from '../../src/io/store.js';
import { playlistOf } from '../join/rig.js';
import { imported } from '../support/captures.js';
import { workspace } from '../support/cli.js';
import { exported, tracksOf, wavOf } from '../support/exported.js';
import { annexB, pictures, played, video } from '../support/media.js';
import { audio, inOrder } from '../support/packets.js';
import { inspect, record } from '../support/record.js';
import { sentFrom, VOICES_SDP } from '../support/voices.js';
import { firstOf, movedAt, movedCall, PICTURES } from './moves.js';
import { callsIn, capture, invite, media, sent, sip, talk } from './traffic.js';

const ALL = { fromMs: -Infinity, toMs: Infinity };
const fileOf = async (bytes, options) => (await callsIn(bytes, options)).calls[0].file;
const videosIn = async (file) => (await played(file)).streams.filter(({ media }) => media === 'video');
const presented = async (file, choice = {}) =>
  Presentation.of([await FinishedFile.open(workspace()('a.asf', file))], choice, ALL);

describe('video that moves to another port', () => {
  test.each([
    ['between pictures', firstOf(37), 'capture'],
    ['inside a picture', firstOf(37) + 1, 'structure'],
    ['after the parameter sets', firstOf(25) + 2, 'structure'],
    ['inside a keyframe', firstOf(26) - 1, 'capture'],
  ])('%s loses nothing', async (_, index, mode) => {
    const { file } = await imported(movedAt(index), { mode, format: 'playable' });
    const [{ frames }, ...others] = await videosIn(file);
    expect([frames.length, others]).toEqual([75, []]);
    expect(Buffer.concat(frames.map(({ data }) => data)).equals(annexB(pictures(75).flat()))).toBe(true);
    expect(frames.map(({ timeMs }) => Math.round((timeMs - frames[0].timeMs) / 40))).toEqual([...frames.keys()]);
    expect((await tracksOf(await exported(file, 'mkv'))).find(({ media }) => media === 'video').frames.length).toBe(75);
  });

  test('may be overtaken by its packets on the new one', async () => {
    const index = firstOf(37) + 1;
    const before = PICTURES.slice(0, index).map((each) => (each.frame < 36 ? each : { ...each, ms: each.ms + 90 }));
    const [{ data }] = await videosIn(await fileOf(movedCall(before, PICTURES.slice(index))));
    expect(data.equals(annexB(pictures(75).flat()))).toBe(true);
  });

  test.each([
    ['255 packets are missing', { skipped: 255 }, 75],
    ['256 packets are missing', { skipped: 256 }, 62],
    ['its SSRC is another', { ssrc: 12 }, 62],
  ])('is the same stream or not where %s', async (_, { skipped = 0, ssrc = 11 }, count) => {
    const after = video(75, { startMs: 20, ssrc, seq: 65_500 + skipped }).slice(firstOf(37));
    const [{ frames }] = await videosIn(await fileOf(movedCall(PICTURES.slice(0, firstOf(37)), after)));
    expect(frames.length).toBe(count);
  });

  test("takes the new description's parameter sets at its next keyframe", async () => {
    const [sps, pps] = pictures(1)[0];
    const otherLevel = Buffer.from(sps).fill(sps[3] + 1, 3, 4);
    const declare = (set) => [`a=fmtp:96 sprop-parameter-sets=${set.toString('base64')},${pps.toString('base64')}`];
    const bare = video(75, { startMs: 20, ssrc: 11, payloads: (nals) => packetize(nals.at(-1), 300) });
    const [before, after] = [bare.filter(({ frame }) => frame < 37), bare.filter(({ frame }) => frame >= 37)];
    const bytes = movedCall(before, after, { lines: declare(sps), laterLines: declare(otherLevel) });
    const [{ frames }] = await videosIn(await fileOf(bytes));
    const having = (set) => [...frames.keys()].filter((i) => frames[i].data.includes(set));
    expect([frames.length, having(sps), having(otherLevel)]).toEqual([75, [0, 25], [50]]);
  });

  test('plays whole as HLS, and is not taken for the video of the other party', async () => {
    const back = video(37, { startMs: 15, ssrc: 12 });
    const list = (
      await presented(await fileOf(movedAt(firstOf(37) + 1, { more: sent(2, 1, back, [5004, 5002]) })))
    ).list('video');
    const made = await Promise.all(list.segments.map((segment) => list.rendition.make(segment)));
    const slices = pictures(75).map((nals) => nals.at(-1));
    expect(made.reduce((count, bytes) => count + bytes.readUInt32BE(bytes.indexOf('trun') + 8), 0)).toBe(75);
    expect(slices.every((slice) => made.some((bytes) => bytes.includes(slice)))).toBe(true);
  });
});

describe('the sound of a call', () => {
  const both = (ms, count, fields, ports = [4002, 4004], callee = 2) => [
    ...talk(1, callee, ms, count, fields, ports),
    ...talk(callee, 1, ms, count, fields, ports.toReversed()),
  ];
  const next = { seq: 50, ts: 8000 };
  const start = [...invite(0, 1, 2), ...both(20, 50)];
  const move = invite(1010, 1, 2, { seq: 2, offer: media(1, [], 4102) });
  const refer = [
    sip(1000, 1, 2, 'REFER', { seq: 2, more: ['Refer-To: <sip:carol@x>'] }),
    sip(1001, 2, 1, '202 Accepted REFER', { seq: 2 }),
  ];
  const CALLS = {
    'a new port': [start, move, both(1020, 50, next, [4102, 4004])],
    'a new port and codec': [start, move, both(1020, 50, { ...next, pt: 9 }, [4102, 4004])],
    'a transfer to G.722': [
      start,
      refer,
      invite(1010, 2, 3, { id: 'b', callee: 'carol', more: ['Referred-By: <sip:100@x>'], offer: media(2, [], 4104) }),
      talk(2, 3, 1020, 50, { pt: 9, seq: 9000 }, [4104, 4006]),
      talk(3, 2, 1020, 50, { pt: 9 }, [4006, 4104]),
    ],
    'G.711 as early media only': [invite(0, 1, 2), talk(2, 1, 20), both(1020, 50, { ...next, pt: 9 })],
  };

  test.each(Object.keys(CALLS))('with %s is mixed whole, and keeps its sides in HLS', async (name) => {
    const file = await fileOf(capture(...CALLS[name]));
    const { mix, streams, sources } = await inspect(file);
    const partyOf = ({ session, ssrc }) => sources.find((each) => each.session === session && each.ssrc === ssrc).party;
    const numbers = (isCallee) =>
      streams.filter((each) => (partyOf(each) === 1) === isCallee).map(({ number }) => number);
    expect([mix.left, mix.right]).toEqual([numbers(false), numbers(true)]);
    const { channels, rateHz, data } = wavOf(await exported(file, 'wav', { mix: 'auto' }));
    expect(data.length / 2 / channels / rateHz).toBeCloseTo(2, 2);

    const { source } = await presented(file);
    const { channels: served, panOf } = layoutOf(source.selection.audio);
    const voices = await source.voices({ fromMs: 0, toMs: 2000 });
    expect([served, voices.map(panOf)]).toEqual([
      2,
      voices.map(({ streams }) => (streams[0].source.ssrc === 2 ? 'right' : 'left')),
    ]);
  });

  test('has no seam where its port moves to a slower path', async () => {
    const bytes = capture(start, move, both(1023, 50, next, [4102, 4004]));
    const { streams } = await played(await fileOf(bytes));
    expect(streams.map(({ data }) => [data.length, data.includes(0xff)]).sort()).toEqual([
      [16_000, false],
      [16_000, false],
      [32_000, false],
    ]);
  });

  test('is left and right in HLS though a relay has copied it', async () => {
    const far = [
      sip(1, 9, 2, 'INVITE', { body: media(9, [], 7000) }),
      sip(3, 2, 9, '200 OK INVITE', { body: media(2) }),
    ];
    const near = both(20, 50, {}, [4002, 4018], 9);
    const bytes = capture(
      invite(0, 1, 9),
      far,
      near,
      talk(9, 2, 21, 50, {}, [7000, 4004]),
      talk(2, 9, 19, 50, {}, [4004, 7000]),
    );
    const { audio } = (await presented((await imported(bytes)).file)).source.selection;
    expect([audio.length, layoutOf(audio).channels]).toEqual([2, 2]);
  });
});

const voice = (ssrc, session, from, count, fields) => sentFrom(from, audio(count, { ssrc, session, ...fields }));

test.each([
  ['follows one of two', 2000, 2],
  ['joins two', 500, 1],
])('with no signalling, HLS of a voice that %s on another port', async (_, startMs, channels) => {
  const packets = inOrder(voice(1, 0, 1, 200), voice(2, 1, 0, 100), voice(2, 2, 0, 100, { startMs }));
  const { source } = await presented(await record(packets, { sdp: VOICES_SDP }));
  expect(layoutOf(source.selection.audio).channels).toBe(channels);
});

test('a WAV of a mix reports its own length, and not that of the voices that it leaves out', async () => {
  const file = await record(inOrder(voice(1, 0, 1, 25), voice(2, 1, 0, 25), voice(3, 2, undefined, 50)), {
    sdp: VOICES_SDP,
  });
  const output = new MemoryStore();
  const { durationMs } = await exportMedia(await playlistOf([file]), { container: 'wav', mix: 'auto' }, output);
  expect([durationMs, wavOf(output.bytes).data.length / 32]).toEqual([500, 500]);
});
