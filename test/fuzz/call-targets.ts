/** SIP and the follower of calls, in the shape of `targets.ts`. */
import { AsfrecError } from '../../src/errors.js';
import { callsIn, capture, invite, sip, talk } from '../calls/traffic.js';

export const CALL_TARGETS = {
  calls: {
    seeds: [
      capture(
        invite(0, 1, 2),
        talk(1, 2, 10, 3),
        sip(90, 1, 2, 'REFER', { more: ['r: <sip:c@x>'] }),
        sip(99, 1, 2, 'BYE'),
      ),
    ],
    async run(bytes) {
      await callsIn(bytes, { digits: false }).catch((error) => {
        if (!(error instanceof AsfrecError)) throw error;
      });
    },
  },
};
