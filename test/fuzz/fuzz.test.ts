/** `SEED=2 FUZZ_RUNS=100000 npm test -- fuzz` is a long run. An input that fails is saved, and is a test from then on. */

import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { random } from '../support/packets.js';
import { IS_FULL } from '../support/setup.js';
import { mutate } from './mutate.js';
import { TARGETS } from './targets.js';

const [SEED, RUNS] = [Number(process.env.SEED ?? 1), Number(process.env.FUZZ_RUNS ?? (IS_FULL ? 250 : 50))];
const FOUND = new URL('../fixtures/fuzz/', import.meta.url);

/** No input here is near this size, and the stated limits allow no larger piece. */
const MAX_ALLOCATION_BYTES = 40 * 1024 * 1024;
const allocators = ['alloc', 'allocUnsafe', 'allocUnsafeSlow'].map((name) => [name, Buffer[name]]);

beforeAll(() => {
  for (const [name, allocate] of allocators) {
    Buffer[name] = (size, ...rest) => {
      if (size > MAX_ALLOCATION_BYTES) throw new Error(`allocated ${size} bytes`);
      return allocate(size, ...rest);
    };
  }
});
afterAll(() => {
  for (const [name, allocate] of allocators) Buffer[name] = allocate;
});

mkdirSync(FOUND, { recursive: true });

describe.each(Object.entries(TARGETS))('%s', (name, { seeds, run }) => {
  const faultOf = (input) =>
    run(input).then(
      () => undefined,
      (error) => error.stack,
    );

  test('mutations cause no fault', { timeout: 60_000 + 100 * RUNS }, async () => {
    const next = random(SEED);
    const faults = new Map();
    for (let i = 0; i < RUNS; i++) {
      const input = mutate(seeds[i % seeds.length], next);
      const fault = await faultOf(input);
      const place = fault
        ?.split('\n', 4)
        .join('\n')
        .replace(/[\d.+e-]+ /g, '');
      if (!fault || faults.has(place)) continue;
      faults.set(place, fault);
      writeFileSync(new URL(`${name}-${SEED}-${i}.bin`, FOUND), input);
    }
    expect([...faults.values()].join('\n')).toBe('');
  });

  for (const file of readdirSync(FOUND).filter((each) => each.startsWith(`${name}-`))) {
    test(`${file} causes no fault`, async () =>
      expect(await faultOf(readFileSync(new URL(file, FOUND)))).toBeUndefined());
  }
});
