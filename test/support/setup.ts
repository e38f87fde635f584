import fc from 'fast-check';

fc.configureGlobal({ seed: Number(process.env.SEED ?? 1998), numRuns: Number(process.env.RUNS ?? 100) });
