/** Files with checksums and parity, in the shape of `targets.ts`. */
import { AsfrecError } from '../../src/errors.js';
import { repaired } from '../integrity/support.js';
import { FIXTURE_PACKETS } from '../support/fixture.js';
import { finalized, record, replayed } from '../support/record.js';

export const INTEGRITY_TARGETS = {
  integrity: {
    seeds: await Promise.all(
      ['draft', 'playable'].flatMap((format) => [0, 5].map((parity) => record(FIXTURE_PACKETS, { format, parity }))),
    ),
    async run(bytes) {
      for (const use of [repaired, replayed, finalized]) {
        await use(bytes).catch((error) => {
          if (!(error instanceof AsfrecError)) throw error;
        });
      }
    },
  },
};
