import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

const SLOW = ['test/end-to-end/**/*.test.ts', 'test/interop/**/*.test.ts'];

/** These take a sample of their cases in the quick suite, and all of them in the slow one. See test/support/setup.ts. */
const SAMPLED = [
  'test/fuzz/fuzz.test.ts',
  'test/ingest/bad-input.test.ts',
  'test/join/merge.test.ts',
  'test/replay/round-trip.test.ts',
  'test/replay-map/replay-map.test.ts',
  'test/timing/simulated.test.ts',
  'test/writer/segmenter.test.ts',
];

export default defineConfig({
  test: {
    setupFiles: ['test/support/setup.ts'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    projects: [
      {
        extends: true,
        test: {
          name: 'quick',
          include: ['test/**/*.test.ts'],
          exclude: SLOW,
          // A worker loads and compiles the source once for all its files, so a test must undo what it changes globally.
          isolate: false,
          // One more than the cores, since some tests mostly wait.
          maxWorkers: Math.min(availableParallelism() + 1, 8),
        },
      },
      {
        extends: true,
        // Many of these follow the real clock, so they run with nothing beside them.
        test: {
          name: 'slow',
          include: [...SLOW, ...SAMPLED],
          env: { FULL: '1' },
          maxWorkers: 1,
          sequence: { groupOrder: 1 },
        },
      },
    ],
  },
});
