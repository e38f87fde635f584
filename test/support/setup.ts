import fc from 'fast-check';

fc.configureGlobal({ seed: Number(process.env.SEED ?? 1998), numRuns: Number(process.env.RUNS ?? 100) });

/** The costliest tests take a sample in `npm test`, and run in full in the other suite. vitest.config.ts lists their files. */
export const IS_FULL = process.env.FULL === '1';

/** fast-check's options for a costly property. The seed is the same, so a sample is the start of the full run. */
export const sampled = (fullRuns) => ({ numRuns: Number(process.env.RUNS ?? (IS_FULL ? fullRuns : fullRuns / 5)) });
