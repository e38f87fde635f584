import { expect, test } from 'vitest';
import { exportTranslatedDraft } from '../../src/export/draft-media/translate.js';
import { MemoryStore } from '../../src/io/store.js';
import { Playlist } from '../../src/replay/playlist.js';
import { workspace } from '../support/cli.js';
import { played, video } from '../support/media.js';
import { audio, hex, hexOf, inOrder, report, sdes, sdp } from '../support/packets.js';
import { finalized, headerOf, inspect, record, replayed, unitsOf } from '../support/record.js';

test('a packet stamped before the first delays its stream, and markers survive a round trip', async () => {
  const [a, b, ...rest] = audio(50);
  const file = await record([{ ...b, ms: 0 }, { ...a, ms: 20 }, ...rest]);
  expect((await unitsOf(file, 1)).slice(0, 3).map((unit) => unit.presentationTime)).toEqual([160, 0, 320]);
  expect(headerOf(file).file[0].playDurationMs).toBe(1000);
  expect(headerOf(file).markers[0].markers).toMatchObject([{ timeMs: 0, names: [{ name: 'SSRC 0x00000001 joins' }] }]);
  expect((await finalized((await finalized(file, 'playable')).file)).file.equals(file)).toBe(true);
});

test('audio that is padded to whole blocks replays exactly', async () => {
  const packets = audio(100, { pt: 97, payload: (i) => Buffer.alloc(960, `${i}abcdefg`) });
  const file = await record(packets, {
    format: 'playable',
    sdp: sdp('m=audio 5004 RTP/AVP 97', 'a=rtpmap:97 L24/8000/2'),
  });
  expect(hexOf(await replayed(file))).toEqual(hexOf(packets));
  expect(file.length).toBeLessThan(1.2 * 96_000);
});

test("a listener's SDES is replayed at its time, and after a seek", async () => {
  const said = [report(500, [sdes(7, { CNAME: 'l', NOTE: 'a' })]), report(900, [sdes(7, { NOTE: 'b' })])];
  const file = await record(inOrder(audio(200), said), { rtcp: 'draft' });
  const heard = async (range) =>
    (await replayed(file, range))
      .filter(({ bytes }) => bytes.subarray(0, 8).equals(hex('80c90001 00000007')))
      .map(({ timeUs, bytes }) => [timeUs, bytes.subarray(8)]);
  const [first, second] = ['a', 'b'].map((NOTE) => sdes(7, { CNAME: 'l', NOTE }));
  expect(await heard()).toEqual([
    [500_000, first],
    [900_000, second],
  ]);
  expect(await heard({ startMs: 3000 })).toEqual([[3e6, second]]);
});

const three = inOrder([0, 1, 2].flatMap((session) => audio(10, { session, ssrc: 1 + session })));
const section = (port, ...lines) => [`m=audio ${port} RTP/AVP 0`, ...lines];

test.each([
  [['m=audio 5004/3 RTP/AVP 0'], [[], [1], [1, 2]]],
  [
    [
      'a=group:DDP a b c',
      ...section(5004, 'a=mid:a'),
      ...section(5006, 'a=mid:b', 'a=depend:0 lay a:0'),
      ...section(5008, 'a=mid:c', 'a=depend:0 lay a:0'),
    ],
    [[], [1], [1]],
  ],
])('layers get a Scalable Object: %j', async (lines, needs) => {
  const { layers } = await inspect(await record(three, { sdp: sdp(...lines) }));
  expect(layers[0].map(({ dependsOn }) => dependsOn)).toEqual(needs);
});

test.each([
  ['language', ['en', 'fr', 'de'].flatMap((tag, i) => section(5004 + 2 * i, `a=lang:${tag}`)), three],
  ['bitrate', section(5004, 'a=ssrc-group:SIM 1 2 3'), three.map((each) => ({ ...each, session: 0 }))],
  ['bitrate', section(5004, 'a=simulcast:send a;b;c'), three.map((each) => ({ ...each, session: 0 }))],
])('alternatives by %s exclude each other in both formats', async (reason, lines, packets) => {
  const file = await record(packets, { sdp: sdp(...lines), format: 'playable' });
  expect((await inspect(file)).exclusions).toEqual([{ reason, streams: [1, 2, 3] }]);
  const { objects } = await played(file);
  expect(objects.find(({ name }) => name === 'advancedExclusions').content.streams).toEqual([1, 2, 3]);
});

test("a translated file has the draft's own media types", async () => {
  const path = workspace()('a.asf', await record(inOrder(audio(100), video(50))));
  const output = new MemoryStore();
  await exportTranslatedDraft(await Playlist.open([path]), {}, output);
  expect((await inspect(output.bytes)).standardStreams).toMatchObject([
    { media: 'audio', bytes: 16_000, durationMs: 2000, format: { codec: 'PCMU', sampleRateHz: 8000, channels: 1 } },
    { media: 'video', objects: 50, keyframes: 2, format: { codec: 'H264', width: 32, framesPerSecond: 25 } },
  ]);
  expect(headerOf(output.bytes).streams[0].typeSpecific.subarray(0, 16)).toEqual(
    hex('07000000 0000 1000 800000aa00389b71'),
  );
});
