import { expect, test } from 'vitest';
import { random, range } from '../support/packets.js';
import { STANDARD_TYPES, standardStream } from './standard-types.js';

test.each(STANDARD_TYPES)('section 8: $media is decoded', (type) => {
  const { media, format, content } = type;
  const report = standardStream(type);
  expect(report).toMatchObject({ media, format, damage: null });
  expect(report.content.map(({ value }) => value)).toMatchObject(content);
});

test.each(STANDARD_TYPES)('section 8: damaged $media is described, never thrown', (type) => {
  const next = random(1);
  const mutated = (bytes) => Buffer.from(bytes.map((byte) => (next() < 0.1 ? 256 * next() : byte)));
  for (const _ of range(200))
    expect(standardStream({ ...type, specific: mutated(type.specific), data: mutated(type.data) }).objects).toBe(1);
  expect(standardStream({ ...type, specific: type.specific.subarray(0, 3) }).damage).toMatch(/Type-Specific Data/);
});
