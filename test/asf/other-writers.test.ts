/** Files laid out byte by byte from the specification, with none of the product's code. */
import { expect, test } from 'vitest';
import { inspectFile } from '../../src/inspect/file.js';
import { MemoryStore } from '../../src/io/store.js';
import { asf, data, guid, object, PACKETS, u16, u32, u64, wide } from '../support/foreign-asf.js';
import { concat } from '../support/packets.js';
import { finalized, open } from '../support/record.js';

const inspect = (bytes) => inspectFile(new MemoryStore(bytes));
const SOME = '11111111-2222-3333-4444-555555555555';

test('single, multiple and compressed payloads are read, with error correction data or without', async () => {
  expect(await inspect(asf())).toMatchObject({
    packets: { total: 5, single: 3, multiple: 1, compressed: 2, errorCorrection: 2 },
    streams: [
      {
        number: 1,
        codec: 'WMA 2',
        objects: 5,
        bytes: 9,
        startMs: 0,
        spread: { span: 4, packetBytes: 64, chunkBytes: 16 },
      },
      { number: 2, codec: 'WMV3', width: 320, height: 240, objects: 2, keyframes: 1, bytes: 7, brokenObjects: 0 },
    ],
  });
});

test('every standard header object is described', async () => {
  const header = [
    object(
      '1efb1a30-0b62-11d0-a39b-00a0c90348f6',
      guid(SOME),
      u16(1),
      u16(1),
      u16(3),
      wide('URL'),
      u32(700),
      u16(0),
      u16(1),
      wide('x'),
    ),
    object(
      'f487cd01-a951-11cf-8ee6-00c00c205365',
      guid(SOME),
      u32(1),
      u16(0),
      u16(0),
      u64(0),
      u64(6e6),
      u16(16),
      u32(0),
      u32(0),
      u32(2),
      wide('m\0'),
    ),
    object('d6e229dc-35da-11d1-9034-00a0c90349be', guid(SOME), u16(2), u16(1), u16(2)),
    object('75b22635-668e-11cf-a6d9-00aa0062ce6c', guid(SOME), u32(1), 9),
    object('d2d0a440-e307-11d2-97f0-00a0c95ea850', u16(1), u16(4), wide('n\0'), u16(4), u16(8), u64(2 ** 40)),
    object('2211b3fa-bd23-11d2-b4b7-00a0c955fc6e', u32(2), u32(1), 0, u32(1), 'a', u32(1), 'b'),
    object('2211b3fc-bd23-11d2-b4b7-00a0c955fc6e', u32(2), u32(0)),
  ];
  const extension = [
    object('a08649cf-4775-4670-8a16-6e35357566cd', guid(SOME), u16(1), u16(2)),
    object('d1465a40-5a79-4338-b71b-e36b8fd6c249', guid(SOME), u16(2), u16(1), u16(1), u16(1), u16(2)),
    object('d4fed15b-88d3-454f-81f0-ed5c45999e24', u16(1), u16(2), u16(1)),
    object('a69609e6-517b-11d2-b6af-00c04fd908e9', guid(SOME), u32(9), u32(8), u16(1), u16(1)),
    object('44231c94-9498-49d1-a141-1d134e457054', u16(1), u16(0), u16(2), u16(4), u16(2), u32(2), wide('b\0'), u16(1)),
    object('6b203bad-3f11-48e4-aca8-d7613de2cfa7', u32(5), u16(1), u16(2), u16(3)),
    object('f55e496d-9797-4b5d-8c8b-604dfe9bfb24', u32(1), u16(1), u16(2), u16(2)),
    object('26f18b5d-4584-47ec-9f5f-0e651f0452c9', 2, 1),
  ];
  const trailing = [
    object(SOME, 'mine'),
    object(
      'feb103f8-12ad-4c64-840f-2a1d2f7ad48c',
      u32(5),
      u16(1),
      u32(1),
      u16(2),
      u16(3),
      u32(2),
      u64(0),
      u32(0),
      u32(0),
    ),
    object(
      '3cb73fd0-0c4a-4803-953d-edf7b6228f0c',
      u32(1),
      u16(1),
      u32(2),
      u16(2),
      u16(2),
      ...[0, 1].map(() => concat(u32(1), u16(0), u64(0), u32(0), u32(0))),
    ),
  ];
  const file = asf({ header, extension, trailing });
  for (const report of [await inspect(file), await inspect((await finalized(file, 'playable')).file)]) {
    expect(report).toMatchObject({
      tags: [{ name: 'n', value: String(2 ** 40) }],
      streams: [{ tags: [] }, { tags: [{ name: 'b', value: 'true' }] }],
      markers: [{ timeMs: 100, text: 'm' }],
      commands: [{ timeMs: 200, type: 'URL', command: 'x' }],
    });
    expect(report.indexes.slice(0, 2)).toEqual([
      { kind: 'mediaObject', interval: 5, entries: 2, streams: [2] },
      { kind: 'timecode', interval: 1, entries: 2, streams: [2] },
    ]);
    expect(Object.fromEntries(report.objects.map(({ name, content }) => [name, content]))).toMatchObject({
      bitrateExclusions: { streams: [1, 2] },
      errorCorrection: { type: SOME, data: '1 byte' },
      branding: { imageType: 2, imageUrl: 'a', copyrightUrl: 'b' },
      signature: { type: 2 },
      advancedExclusions: { streams: [2] },
      groupExclusions: { groups: [[1], [2]] },
      priorities: [{ stream: 2, flags: 1 }],
      bandwidthSharing: { bitrate: 9, bufferMs: 8, streams: [1] },
      objectIndexParameters: { interval: 5 },
      timecodeIndexParameters: { interval: 1 },
      compatibility: { profile: 2, mode: 1 },
      unknown: { id: SOME },
    });
  }
});

test.each([
  [
    'Content Encryption',
    { header: [object('2211b3fb-bd23-11d2-b4b7-00a0c955fc6e', u32(6), 'secret', u32(4), 'DRM\0', u32(0), u32(0))] },
  ],
  ['Extended Content Encryption', { header: [object('298ae614-2622-4c17-b935-dae07ee9289c', u32(0))] }],
  [
    'Advanced Content Encryption',
    { extension: [object('43058533-6981-49e6-9b74-ad12cb86d58c', u16(1), guid(SOME), u32(1), u16(0), u32(0))] },
  ],
])('a file with %s is named as protected, and left alone', async (_, objects) => {
  const file = asf(objects);
  expect(await inspect(file)).toMatchObject({ protected: true });
  await expect(finalized(file, 'playable')).rejects.toMatchObject({ code: 'PROTECTED' });
  await expect(open(file)).rejects.toThrow(/DRM/);
});

test('a repair keeps the packets as they are, and passes over one that is damaged', async () => {
  const packets = [PACKETS[0], Buffer.alloc(64, 0xff), ...PACKETS.slice(1)];
  const { file, damage } = await finalized(concat([asf({ packets, broadcast: true }), Buffer.alloc(200)]), 'playable');
  expect([damage, file.includes(data(packets))]).toEqual([undefined, true]);
  expect(await inspect(file)).toMatchObject({
    broadcast: false,
    packets: { total: 6 },
    indexes: [{ kind: 'index' }, { kind: 'simple' }],
    warnings: ['1 packet cannot be read'],
  });
});

test('it cannot become a draft file', () => expect(finalized(asf(), 'draft')).rejects.toThrow(/no replay map/));
