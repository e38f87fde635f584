import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { packetize } from '../../captures/h264.js';
import { Recorder } from '../../src/ingest/recorder.js';
import { Playlist } from '../../src/replay/playlist.js';
import { parseSdp } from '../../src/sdp/description.js';
import { Segmenter } from '../../src/writer/segmenter.js';
import { anyArrivals } from '../support/arbitrary.js';
import { workspace } from '../support/cli.js';
import { annexB, pictures, played, video } from '../support/media.js';
import { audio, hexOf, inOrder, inRed, range, report, sdes, sdp, sr } from '../support/packets.js';
import {
  AV_SDP,
  collect,
  DEFAULTS,
  EPOCH_US,
  feeder,
  finalized,
  inspect,
  memorySink,
  record,
  replayed,
  replayedRtp,
} from '../support/record.js';
import { sampled } from '../support/setup.js';

function startSegmenter({ sdp: text = AV_SDP, ...overrides }) {
  const [description, parts] = [parseSdp(text), []];
  const options = {
    ...DEFAULTS,
    segmentMs: 3000,
    open: memorySink,
    closed: (sink) => parts.push(sink.store.bytes),
    ...overrides,
  };
  const segmenter = new Segmenter(description, options);
  const recorder = new Recorder(segmenter, description.sessions, options);
  return { recorder, segmenter, parts, feed: feeder(recorder) };
}

function segments(packets, { format = 'playable', ...overrides } = {}) {
  const { recorder, parts, feed } = startSegmenter(overrides);
  feed(packets);
  recorder.close();
  return Promise.all(parts.map(async (part) => (await finalized(part, format)).file));
}

test('no RTP packet is lost or doubled at a cut', () =>
  fc.assert(
    fc.asyncProperty(
      anyArrivals(),
      fc.integer({ min: 1, max: 100 }),
      fc.integer({ min: 30_000, max: 90_000 }),
      async (arrivals, segmentMs, segmentBytes) => {
        const files = await segments(arrivals, { segmentMs, segmentBytes, format: 'draft' });
        expect(hexOf((await Promise.all(files.map((file) => replayedRtp(file)))).flat())).toEqual(
          hexOf(arrivals.filter(({ isRtp }) => isRtp)),
        );
      },
    ),
    sampled(50),
  ));

test.each([
  ['before every keyframe', undefined],
  ['only once', (nals, frame) => (frame === 0 ? nals : nals.slice(-1)).flatMap((nal) => packetize(nal, 300))],
  ['before every picture', (nals) => [...pictures(1)[0].slice(0, 2), ...packetize(nals.at(-1), 300)]],
])('with parameter sets %s, each segment starts at a keyframe and plays alone', async (_, payloads) => {
  for (const mode of ['capture', 'structure']) {
    const packets = inOrder(
      report(0, [sdes(2, { CNAME: 'camera' })], 1),
      video(250, { gop: 50, payloads }),
      audio(500),
    );
    const videos = await Promise.all(
      (await segments(packets, { mode })).map(async (file) =>
        (await played(file)).streams.find(({ media }) => media === 'video'),
      ),
    );
    expect(videos.map(({ name, objects }) => [name, objects])).toEqual(
      [100, 100, 50].map((count) => ['camera', count]),
    );
    expect(videos.flatMap(({ frames }) => frames.map(({ data }) => data))).toEqual(pictures(250, 50).map(annexB));
  }
});

describe('a stream that nothing describes', () => {
  const options = { sdp: sdp('m=application 5006 RTP/AVP 96') };
  const once = (nals, frame) => (frame === 0 ? nals : nals.slice(-1)).flatMap((nal) => packetize(nal, 300));

  test.each([
    ['before every keyframe', undefined],
    ['only once', once],
    ['among many fragments', (nals) => nals.flatMap((nal) => packetize(nal, 70))],
  ])('is cut at keyframes, with parameter sets %s', async (_, payloads) => {
    const files = await segments(video(250, { gop: 50, session: 0, payloads }), options);
    const frames = await Promise.all(files.map(async (file) => (await played(file)).streams[0].frames));
    expect(frames.map(({ length }) => length)).toEqual([100, 100, 50]);
    expect(frames.flat().map(({ data }) => data)).toEqual(pictures(250, 50).map(annexB));
    for (const file of files) expect((await inspect(file)).streams).toMatchObject([{ guessed: true }]);
  });

  test('is cut on time if it is not video', async () => {
    const files = await segments(audio(400, { pt: 96 }), { ...options, format: 'draft' });
    expect(await Promise.all(files.map(async (file) => (await replayedRtp(file)).length))).toEqual([150, 150, 100]);
  });

  test.each([
    ['last', 74],
    ['first', 1],
  ])('keeps its format in a %s segment that is too short to be recognised', async (_, lastFrame) => {
    const { recorder, segmenter, parts, feed } = startSegmenter({ ...options, segmentMs: Infinity });
    const packets = video(77, { gop: 20, session: 0 }).filter(({ frame }) => frame > 0);
    feed(packets.filter(({ frame }) => frame <= lastFrame));
    segmenter.cut();
    feed(packets.filter(({ frame }) => frame > lastFrame));
    recorder.close();
    const path = workspace();
    const files = await Promise.all(
      parts.map(async (part, i) => path(`${i}.asf`, (await finalized(part, 'draft')).file)),
    );
    const alone = await Promise.all(
      files.map(async (file) => (await Playlist.open([file])).streams[0].format.encoding),
    );
    expect(alone.toSorted()).toEqual(['', 'H264']);
    expect((await Playlist.open(files)).streams).toMatchObject([{ format: { encoding: 'H264' }, endMs: 40 * 76 }]);
  });
});

describe('video inside RED', () => {
  const offer = (encoding) =>
    sdp('m=video 5006 RTP/AVP 98 96', 'a=rtpmap:98 red/90000', `a=rtpmap:96 ${encoding}/90000`);
  const plain = video(250, { gop: 50, session: 0 });
  const packets = plain.map((packet, i) => inRed(packet, 98, plain[i - 1]));

  test.each(['capture', 'structure'])('is cut at the keyframes of its primary blocks in %s mode', async (mode) => {
    const files = await segments(packets, { mode, sdp: offer('H264') });
    const frames = await Promise.all(files.map(async (file) => (await played(file)).streams[0].frames));
    expect(frames.map(({ length }) => length)).toEqual([100, 100, 50]);
    expect(frames.flat().map(({ data }) => data)).toEqual(pictures(250, 50).map(annexB));
  });

  test('is cut on time if we do not know its codec', async () => {
    const files = await segments(packets, { format: 'draft', sdp: offer('X-UNKNOWN') });
    expect(await Promise.all(files.map(async (file) => (await inspect(file)).durationMs))).toEqual([
      3000, 3000, 3000, 1000,
    ]);
  });

  test.each(['draft', 'playable'])(
    'has clean points in the index of a %s file, and RED keeps its own format',
    async (format) => {
      const file = await record(packets, { format, sdp: offer('H264') });
      expect(hexOf(await replayedRtp(file, { startMs: 5000 }))).toEqual(hexOf(packets.filter(({ ms }) => ms >= 4000)));
      const playlist = await Playlist.open([workspace()('a.asf', file)]);
      expect(playlist.formatAt(playlist.streams[0], 5000)).toMatchObject({ encoding: 'RED', parameters: '' });
    },
  );
});

test('a cut does not wait for ever for a keyframe, and audio is cut on time and by size', async () => {
  const durations = async (packets, options) =>
    Promise.all((await segments(packets, options)).map(async (file) => (await inspect(file)).durationMs));
  expect(await durations(video(1000, { gop: 1000 }))).toEqual([33_000, 7000]);
  expect(await durations(audio(350))).toEqual([3000, 3000, 1000]);
  expect(await durations(audio(1000), { segmentMs: 1e9, segmentBytes: 120_000 })).toHaveLength(3);
});

test('a file ends when packets stop, RTCP alone makes none, and what came just before the next is in it', async () => {
  const { recorder, parts, feed } = startSegmenter({ segmentMs: 1e9, idleMs: 1000 });
  feed(audio(10));
  recorder.advance(1.3e6);
  expect(parts).toHaveLength(1);
  feed([
    report(5000, [sdes(1, { NAME: 'Old news' })]),
    report(59_000, [sr(1, 0, 0)]),
    ...audio(2, { startMs: 60_000, seq: 10 }),
  ]);
  recorder.close();
  expect([parts.length, (await replayed(parts[1])).length, (await inspect(parts[1])).sources[0].sdes]).toEqual([
    2,
    3,
    { NAME: 'Old news' },
  ]);
});

test('sources that have left make room for new ones, however many come over time', () => {
  const { recorder, feed } = startSegmenter({
    mode: 'structure',
    segmentMs: 60_000,
    open: () => ({ isFull: false, write() {} }),
    closed() {},
  });
  for (const minute of range(30)) {
    feed(range(100).flatMap((i) => audio(1, { ssrc: 100 * minute + i, startMs: 60_000 * minute + 500 * i })));
    recorder.forgetIdle(60e6 * (minute - 1));
  }
  expect([recorder.counts, recorder.senders.length]).toEqual([{}, 200]);
});

test('segments replay as one, in any order given, and a step of the wall clock between them moves nothing', async () => {
  const packets = inOrder(video(250, { gop: 50 }), audio(500));
  const wallClockAt = (timeUs) => EPOCH_US + timeUs - (timeUs > 1e6 ? 3600e6 : 0);
  const path = workspace();
  const playlist = await Playlist.open(
    (await segments(packets, { wallClockAt })).map((file, i) => path(`${i}.asf`, file)).reverse(),
  );
  expect([playlist.durationMs, playlist.sessions.length, playlist.streams.length]).toEqual([10_000, 2, 2]);
  const all = await collect(playlist.packets());
  expect([hexOf(all), all.map(({ timeUs }) => timeUs)]).toEqual([hexOf(packets), packets.map(({ ms }) => 1000 * ms)]);
  expect(hexOf(await collect(playlist.packets({ startMs: 6500, endMs: 9000 })))).toEqual(
    hexOf(packets.filter(({ ms }) => ms >= 6000 && ms < 9000)),
  );
});
