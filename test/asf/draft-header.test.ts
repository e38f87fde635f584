import { describe, expect, test } from 'vitest';
import { DRAFT_HEADER } from '../../src/asf/draft/header.js';
import { DraftIndex, encodeIndex } from '../../src/asf/draft/index-object.js';
import { decode, encode } from '../../src/asf/fields.js';
import { SeekPoints } from '../../src/asf/seek-points.js';
import { MemoryStore } from '../../src/io/store.js';
import { LIMITS } from '../../src/limits.js';
import { concat, hex } from '../support/packets.js';

const TAIL = 'da35 d111 9034 00a0c90349be';
const ID = `0100 0000 ${TAIL}`;
const id = '00000001-35da-11d1-9034-00a0c90349be';

function object(first, body) {
  const size = Buffer.alloc(8);
  size.writeUInt32LE(24 + hex(body).length);
  return concat(hex(first).reverse(), hex(TAIL), size, hex(body));
}

// The bytes are laid out by hand from the tables in section 5 of the ASF draft.
const OBJECTS = [
  [
    'file',
    'd6e229d0',
    `${ID} 0100000000000080 0200000000000000 0300000000000000 0400000000000000 03000000 05000000 06000000 07000000 08000000 09000000 0a00`,
    {
      ...{
        fileId: id,
        creationDate: 2n ** 63n + 1n,
        expirationDate: 2n,
        sendDurationMs: 3,
        playDurationMs: 4,
        flags: 3,
      },
      ...{
        minimumBitrate: 5,
        maximumBitrate: 6,
        averageUnitBytes: 7,
        maximumUnitBytes: 8,
        totalUnits: 9,
        streamCount: 10,
      },
    },
  ],
  [
    'streams',
    'd6e229d4',
    `${ID} 0100000000000000 0200000000000000 03000000 04000000 05000000 06000000 07000000 0e000000 08000000 01000000 401f0000
     0900 0100 0100 0000 0100 4100 01 62 0200 cafe ${object('d6e22a0f', `${ID} ffff 01000000 aa`).toString('hex')}`,
    {
      ...{
        type: id,
        startTimeMs: 1,
        endTimeMs: 2,
        averageBitrate: 3,
        maximumBitrate: 4,
        averageUnitBytes: 5,
        maximumUnitBytes: 6,
      },
      ...{
        prerollMs: 7,
        timing: { flags: 6, kind: 1, delta: 8, numerator: 1, denominator: 8000 },
        number: 9,
        language: 1,
      },
      ...{ names: [{ language: 0, name: 'A' }], mimeType: 'b', typeSpecific: hex('cafe') },
      contained: { extension: [{ system: id, size: 0xffff, info: hex('aa') }] },
    },
  ],
  [
    'descriptions',
    'd6e229d5',
    '0100 46 0100 0200 0100 0200 6e00 34003200',
    [{ type: 70, language: 1, stream: 2, name: 'n', value: '42' }],
  ],
  [
    'scriptCommands',
    'd6e229d6',
    '0100 0100 0100 5400 e8030000 0000 0100 6300',
    { types: ['T'], commands: [{ timeMs: 1000, type: 0, command: 'c' }] },
  ],
  [
    'markers',
    'd6e229d7',
    '0200 0100 0100 0300 0200 0100 05000000 0600000000000000 ffffffffffffffff 0100 0000 0100 6d00',
    {
      specifiers: [
        { stream: 1, type: 3 },
        { stream: 2, type: 1 },
      ],
      markers: [{ timeMs: 5, offsets: [6n, 2n ** 64n - 1n], names: [{ language: 0, name: 'm' }] }],
    },
  ],
  [
    'components',
    'd6e229d8',
    `01000000 ${ID} ${ID} 0700000000000000 0100 0100 7800`,
    [{ category: id, id, version: 7n, stream: 1, name: 'x' }],
  ],
  [
    'groups',
    'd6e229d9',
    '0100 0100 0000 0100 6700 0200 0100 0200',
    [{ names: [{ language: 0, name: 'g' }], streams: [1, 2] }],
  ],
  [
    'scalable',
    'd6e229da',
    `0100 0200 ${ID} 0200 0100 0100`,
    { defaultSequence: [{ stream: 2, enhancement: id }], dependencies: [{ stream: 2, dependsOn: [1] }] },
  ],
  ['priorities', 'd6e229db', '0100 0200 0100 10000000', [{ stream: 2, flags: 1, bandwidthRestriction: 16 }]],
  ['exclusions', 'd6e229dc', `${ID} 0200 0100 0200`, { type: id, streams: [1, 2] }],
  ['dependencies', 'd6e229dd', '0100 0300 0200 0100 0200', [{ stream: 3, dependsOn: [1, 2] }]],
  ['rating', 'd6e229de', '50494353', Buffer.from('PICS')],
  [
    'indexParameters',
    'd6e229df',
    'e8030000 0100 0200 0300',
    { intervalMs: 1000, specifiers: [{ stream: 2, type: 3 }] },
  ],
  ['colorTables', 'd6e229e0', `${ID} 0100 010203`, { id, colors: [{ red: 1, green: 2, blue: 3 }] }],
  ['languages', 'd6e229e1', '0200 02 656e 02 6465', ['en', 'de']],
  ['placeholders', 'd6e22a0e', '0000', hex('0000')],
  ['unknown', '00000001', 'abcd', { id, body: hex('abcd') }],
];

describe.each(OBJECTS)('the %s object', (name, first, body, value) => {
  test('is read', () => expect(decode(DRAFT_HEADER.body, object(first, body))).toEqual({ [name]: [value] }));
  test('is written', () => expect(encode(DRAFT_HEADER.body, { [name]: [value] })).toEqual(object(first, body)));
  test('is refused when cut short', () =>
    expect(() => decode(DRAFT_HEADER.body, object(first, body).subarray(0, -1))).toThrow(/damaged at byte/));
});

test("the recording draft's misprinted Placeholder GUID is read as a Placeholder", () => {
  expect(decode(DRAFT_HEADER.body, object('d6e22a0f', '00'))).toEqual({ placeholders: [hex('00')] });
});

describe('the index', () => {
  const openIndex = (bytes) => DraftIndex.open(new MemoryStore(bytes), { position: 0, size: bytes.length });

  test('is laid out as section 7 says, with invalid offsets before a stream starts', () => {
    const points = new SeekPoints();
    const column = points.column(2, 1);
    for (const [timeMs, offset] of [
      [500, 16],
      [900, 32],
      [1000, 48],
      [1001, 64],
    ])
      points.add(column, timeMs, offset);
    const body = 'e8030000 0100 0200 0100 01000000 0000000000000000 03000000 ffffffff 30000000 40000000';
    expect(encodeIndex([column], 1000, 3)).toEqual(object('d6e229d3', body));
  });

  test('reaches beyond 4 GB through further blocks', async () => {
    const points = new SeekPoints();
    const [busy, ended] = [points.column(1, 1), points.column(2, 1)];
    points.add(ended, 0, 7);
    for (let second = 0; second < 20; second++) points.add(busy, second * 1000, second * 1e9);
    const index = await openIndex(encodeIndex([busy, ended], 1000, 20));
    expect(await index.entry(4)).toEqual([4e9, 7]);
    expect(await index.entry(13)).toEqual([13e9, undefined]);
    expect(await index.entry(99)).toEqual([19e9, undefined]);
  });

  test('widens its interval rather than grow without bound', async () => {
    const points = new SeekPoints();
    const column = points.column(1, 1);
    const seconds = LIMITS.indexCells + 1000;
    for (let second = 0; second < seconds; second++) points.add(column, second * 1000, second);
    const { intervalMs, count } = points.grid(seconds * 1000, 1);
    expect([intervalMs, column.offsets.length < LIMITS.indexCells]).toEqual([2000, true]);
    expect(await (await openIndex(encodeIndex([column], intervalMs, count))).entry(1234)).toEqual([2468]);
  });
});
