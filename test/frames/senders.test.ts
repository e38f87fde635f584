/** Senders that share an SSRC, turn their camera, or pack their key presses in unusual ways. */
import { ALL_FORMATS, BufferSource, Input } from 'mediabunny';
import { describe, expect, test } from 'vitest';
import { rotationIn } from '../../src/rtp/orientation.js';
import { joined } from '../join/rig.js';
import { exported, wavOf } from '../support/exported.js';
import { played, video } from '../support/media.js';
import { audio, be16, concat, hex, hexOf, inOrder, range, rtp, sdp } from '../support/packets.js';
import { inspect, record, replayed } from '../support/record.js';

const from = (place, packets) => packets.map((packet) => ({ ...packet, ...place }));
const voice = (level, count, options) =>
  audio(count, { payload: (i) => Buffer.alloc(160, level + (i % 50)), ...options });
const samplesOf = (packets) => Buffer.concat(packets.map(({ bytes }) => bytes.subarray(12)));

describe.each(['capture', 'structure'])('in %s mode', (mode) => {
  const recorded = (packets, options) => record(packets, { mode, format: 'playable', ...options });

  test.each([
    ['far apart in number', { seq: 9000, ts: 555_555 }, { address: '127.0.0.2' }],
    ['numbered alike', {}, { port: 4002 }],
    ['just beyond what is taken for loss', { seq: 258, ts: 258 * 160 }, { port: 4002 }],
    ['near in number and far in time', { seq: 40, ts: 2e9 }, { port: 4002 }],
  ])('two senders of one SSRC, %s, are two sources', async (_, numbers, place) => {
    const [a, b] = [voice(1, 200), from(place, voice(60, 200, { startMs: 7, ...numbers }))];
    const file = await recorded(inOrder(a, b));
    const { sources } = await inspect(file);
    expect(sources).toMatchObject(range(2).map(() => ({ ssrc: 1, packets: 200, lost: 0, restarts: 0 })));
    expect(sources.map(({ collision }) => collision)).toEqual([undefined, 1]);
    expect((await played(file)).streams.slice(0, 2).map(({ data }) => data)).toEqual([samplesOf(a), samplesOf(b)]);
    expect(hexOf(await replayed(file)).sort()).toEqual(hexOf([...a, ...b]).sort());
    expect(wavOf(await exported(file, 'wav')).channels).toBe(2);
  });

  test.each([
    ['a NAT that changes its port', (all) => [...all.slice(0, 100), ...from({ port: 4002 }, all.slice(100))]],
    [
      'a second path',
      (all) =>
        inOrder(
          all,
          all.map((each) => ({ ...each, ms: each.ms + 90, port: 4002 })),
        ),
    ],
    [
      'a restart from another port after half a second',
      (all) => [...all.slice(0, 100), ...from({ port: 4002 }, voice(1, 100, { startMs: 2500, seq: 9000, ts: 1e9 }))],
    ],
  ])('%s is one source', async (_, change) => {
    const { sources } = await inspect(await recorded(change(voice(1, 200))));
    expect(sources).toMatchObject([{ lost: 0 }]);
  });

  test('senders of one SSRC beyond the limit are all stored', async () => {
    const packets = inOrder(
      range(18).flatMap((i) => from({ port: 4000 + i }, voice(i, 20, { startMs: i, seq: 3000 * i }))),
    );
    const file = await recorded(packets);
    expect((await inspect(file)).sources).toHaveLength(16);
    expect(await replayed(file)).toHaveLength(packets.length);
  });

  test('rotation shows in the report, and an export takes the one that lasts longest', async () => {
    const turned = (code) => video(100, { session: 0, extension: { profile: 0xbede, data: concat(0x40, code, 0, 0) } });
    const packets = [...turned(1).filter(({ frame }) => frame < 70), ...turned(2).filter(({ frame }) => frame >= 70)];
    const description = sdp(
      'm=video 5004 RTP/AVP 96',
      'a=rtpmap:96 H264/90000',
      'a=extmap:4 urn:3gpp:video-orientation',
    );
    const file = await recorded(packets, { sdp: description });
    expect((await inspect(file)).streams[0].rotation).toEqual([
      { timeMs: 0, degrees: 90 },
      { timeMs: 2800, degrees: 180 },
    ]);
    const rotationOf = async (container, choice) => {
      const input = new Input({
        formats: ALL_FORMATS,
        source: new BufferSource(await exported(file, container, choice)),
      });
      return (await input.getPrimaryVideoTrack()).rotation;
    };
    expect([await rotationOf('mp4'), await rotationOf('mkv'), await rotationOf('mp4', { startMs: 2500 })]).toEqual([
      90, 90, 180,
    ]);

    const toldOnce = [
      ...packets.filter(({ frame }) => frame === 0),
      ...video(100, { session: 0 }).filter(({ frame }) => frame > 0),
    ];
    const cut = await joined([await recorded(toldOnce, { sdp: description })], { startMs: 2500 });
    for (const each of [cut, await joined([cut])])
      expect((await inspect(each)).streams[0].rotation).toEqual([{ timeMs: 0, degrees: 90 }]);
  });
});

test.each([
  ['after another element and padding', 0xbede, '11aaaa 00 4003 0000', 270],
  ['in the two-byte form', 0x1000, '0100 040102 000000', 180],
  ['after the id that ends the list', 0xbede, 'f000 4001', undefined],
  ['that runs over the end', 0xbede, '0000 4301', undefined],
  ['of another profile', 0xabac, '4001 0000', undefined],
])('an orientation %s', (_, profile, data, rotation) => {
  expect(rotationIn(rtp({ extension: { profile, data: hex(data) } }), 4)).toBe(rotation);
});

const event = (key, ends, duration) => concat(key, ends ? 0x8a : 0x0a, be16(duration));
const ending = (key, ts, step = 0) => range(3).map((i) => [ts + step * i, event(key, true, 480)]);

test.each([
  [
    'timestamps that advance',
    '1',
    [[800, event(1, false, 160), true], [960, event(1, false, 320)], ...ending(1, 1120, 160)],
  ],
  [
    'two events in a packet',
    '12',
    range(3).map((i) => [800, concat(event(1, true, 400), event(2, true, 400)), i === 0]),
  ],
  ['one key twice in a packet', '11', range(3).map(() => [800, concat(event(1, true, 400), event(1, true, 400))])],
  ['an event padded with zeros', '5', [[800, concat(event(5, true, 400), Buffer.alloc(156)), true]]],
  ['one key twice, of which only the ends arrive', '11', [...ending(1, 800), ...ending(1, 1280)]],
])('key presses with %s', async (_, keys, events) => {
  const packets = events.map(([ts, payload, marker], i) => ({
    ms: 100 + 20 * i,
    bytes: rtp({ pt: 101, seq: 5 + i, ts, payload, marker }),
  }));
  const report = await inspect(await record([...audio(5), ...packets]));
  expect(report.events.flatMap(({ kind, text }) => (kind === 'digit' ? text : [])).join('')).toBe(keys);
});
