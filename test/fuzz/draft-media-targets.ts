/** The ASF draft's standard media types, in the shape of `targets.ts`. */
import { STANDARD_TYPES, standardStream } from '../asf/standard-types.js';

export const DRAFT_MEDIA_TARGETS = {
  'draft-media': {
    seeds: STANDARD_TYPES.map(({ specific, data }, i) =>
      Buffer.concat([Buffer.of(i, specific.length), specific, data]),
    ),
    async run(bytes) {
      const [type = 0, length = 0] = bytes;
      const { guid } = STANDARD_TYPES[type % STANDARD_TYPES.length];
      standardStream({ guid, specific: bytes.subarray(2, 2 + length), data: bytes.subarray(2 + length) });
    },
  },
};
