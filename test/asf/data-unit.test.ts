import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ObjectAssembler } from '../../src/asf/draft/assembler.js';
import { writeDataUnit, writeGroup, writeMediaObject } from '../../src/asf/draft/data-unit.js';
import { readUnits } from '../../src/asf/draft/unit-reader.js';
import { MemoryStore } from '../../src/io/store.js';
import { Writer } from '../../src/io/writer.js';
import { concat, hex } from '../support/packets.js';

const NONE = Buffer.alloc(0);
const dataOf = ({ bytes, dataStart, dataEnd }) => bytes.subarray(dataStart, dataEnd);

async function read(bytes, layout, lengthBytes = 2) {
  const [units, objects, assembler] = [[], [], new ObjectAssembler()];
  const visit = (unit) => {
    units.push(unit);
    assembler.push(unit, (object) => objects.push(object));
  };
  const format = { lengthBytes, layoutOf: (stream) => (stream < 3 ? layout : undefined) };
  for await (const _ of readUnits(new MemoryStore(bytes), { start: 0, end: bytes.length }, 0, format, visit));
  return { units, objects };
}

const frames = [Buffer.alloc(20, 1), Buffer.alloc(30, 2), Buffer.alloc(40, 3)];
const group = concat(hex('1400'), frames[0], hex('2100 1e00'), frames[1], hex('2a00 2800'), frames[2]);

const EXAMPLES = [
  {
    name: '6.2.1, a complete key frame',
    layout: { presentationBytes: 2, extensionSizes: [2] },
    fields: { stream: 1, sendTimeMs: 5000, flags: 0x02, objectNumber: 5, presentationTime: 750 },
    content: { extension: hex('abcd'), data: Buffer.alloc(1000, 7) },
    head: 'f603 0100 88130000 02 05 ee02 abcd',
    size: 1014,
  },
  {
    name: '6.2.2, a part of a JPEG',
    layout: { presentationBytes: 0, extensionSizes: [] },
    fields: { stream: 2, sendTimeMs: 7000, flags: 0x06, objectNumber: 17, presentationTime: 0 },
    content: { extension: NONE, data: Buffer.alloc(800, 7), fragment: { offset: 1000, objectSize: 4000 } },
    head: '2e03 0200 581b0000 06 11 e803 a00f',
    size: 814,
  },
  {
    name: '6.2.3, three delta frames',
    layout: { presentationBytes: 2, extensionSizes: [] },
    fields: { stream: 1, sendTimeMs: 8000, flags: 0x10, objectNumber: 97, presentationTime: 500 },
    content: { extension: NONE, data: group },
    head: '7000 0100 401f0000 10 61 f401',
    size: 112,
  },
];

describe.each(EXAMPLES)('example $name', ({ layout, fields, content, head, size }) => {
  const bytes = concat(hex(head), content.data);

  test('is written to the byte', () => {
    const output = new Writer();
    writeDataUnit(output, layout, { ...fields, ...content });
    expect(output.written).toEqual(bytes);
  });

  test('is read to the field', async () => {
    const [unit] = (await read(bytes, layout)).units;
    expect(unit).toMatchObject({
      ...fields,
      size,
      fragmentOffset: content.fragment?.offset ?? 0,
      objectSize: content.fragment?.objectSize ?? 0,
    });
    expect(dataOf(unit)).toEqual(content.data);
  });
});

test('the group of 6.2.3 is objects 97 to 99 at 8500, 8533 and 8575', async () => {
  const output = new Writer();
  writeGroup(
    output,
    [0, 33, 42].map((deltaMs, i) => ({ deltaMs, data: frames[i] })),
  );
  expect(output.written).toEqual(group);

  const { objects } = await read(concat(hex(EXAMPLES[2].head), group), EXAMPLES[2].layout);
  expect(objects.map(({ objectNumber }) => objectNumber)).toEqual([97, 98, 99]);
  expect(objects.map((object) => object.sendTimeMs + object.presentationTime + object.delayMs)).toEqual([
    8500, 8533, 8575,
  ]);
  expect(objects.map(dataOf)).toEqual(frames);
});

const PLAIN = { presentationBytes: 0, extensionSizes: [] };
const FIELDS = { stream: 1, sendTimeMs: 1, flags: 2, objectNumber: 0, presentationTime: 0, extension: NONE };

test('extended flags take 32 bits', async () => {
  const [unit] = (await read(hex('0f00 0100 01000000 03aabbcc 09 beef'), PLAIN)).units;
  expect([unit.objectNumber, dataOf(unit)]).toEqual([9, hex('beef')]);
});

test('a huge unit may be larger than a chunk', async () => {
  const output = new Writer();
  writeDataUnit(output, PLAIN, { ...FIELDS, data: Buffer.alloc(1_000_000, 5) }, 4);
  expect(output.written.subarray(0, 4)).toEqual(hex('4c420f00'));
  expect(dataOf((await read(output.written, PLAIN, 4)).objects[0]).equals(Buffer.alloc(1_000_000, 5))).toBe(true);
});

test('an object of any size survives fragmentation, with only its first fragment a clean point', () =>
  fc.assert(
    fc.asyncProperty(fc.oneof(fc.nat(400_000), fc.integer({ min: 64_970, max: 65_600 })), async (size) => {
      const data = Buffer.alloc(size, 'abcdefg');
      const layout = { presentationBytes: 4, extensionSizes: [0xffff, 1] };
      const output = new Writer();
      writeMediaObject(output, layout, { ...FIELDS, extension: hex('02 0102 03'), data });
      const { units, objects } = await read(output.written, layout);
      expect(units.every((unit, i) => unit.size <= 65_000 && (unit.flags & 2) === (i === 0 ? 2 : 0))).toBe(true);
      expect(objects.length === 1 && dataOf(objects[0]).equals(data)).toBe(true);
    }),
  ));

test('fragments of two streams may alternate, and an object with a hole is left out', async () => {
  const output = new Writer();
  for (const [stream, offset] of [
    [1, 0],
    [2, 0],
    [1, 1],
    [2, 2],
    [1, 2],
  ]) {
    writeDataUnit(output, PLAIN, { ...FIELDS, stream, data: Buffer.of(offset), fragment: { offset, objectSize: 3 } });
  }
  expect((await read(output.written, PLAIN)).objects.map((object) => [object.stream, dataOf(object)])).toEqual([
    [1, hex('000102')],
  ]);
});

test.each([
  ['0000 0000 00000000 00 00', /byte 0: a Data Unit claims a length of 0/],
  ['0a00 0900 00000000 00 00', /names stream 9/],
  ['0a00 0100 00000000 04 00', /shorter than its fields/],
  ['0a00 0100 00000000 00 00 ff00 01', /cut off at byte 10/],
])('the damaged unit %s is named', (bytes, message) => expect(read(hex(bytes), PLAIN)).rejects.toThrow(message));
