/** The answering side of SIP, and recording metadata, in the shape of `targets.ts`. */
import { METADATA, OFFER, request, stream } from '../sip/server/messages.js';
import { rig } from '../sip/server/rig.js';
import { sdp } from '../support/packets.js';
import { KEY } from '../support/srtp.js';

const SRTP_OFFER = sdp(stream(1, 'sendrecv', 'RTP/SAVP', `a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${KEY}`));

export const SIPREC_TARGETS = {
  invite: {
    seeds: [
      request('INVITE', { offer: OFFER, xml: METADATA, Require: 'siprec' }),
      request('INVITE', { offer: SRTP_OFFER, Supported: 'timer', 'Session-Expires': '90' }),
    ],
    async run(bytes) {
      const { give, pass } = rig();
      await give(Buffer.from(bytes));
      pass(33_000);
    },
  },
  metadata: {
    seeds: [Buffer.from(METADATA)],
    async run(bytes) {
      const { call } = await rig().establish({ xml: Buffer.from(bytes.subarray(0, 50_000)).toString() });
      if (!call.recording) throw new Error('metadata has cost the recording');
    },
  },
};
