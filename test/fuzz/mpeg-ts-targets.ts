/** Transport streams, with row parity beside them. The seeds are ffmpeg's. */
import { readFileSync } from 'node:fs';
import { be16, concat, hex, range, rtp, sdp } from '../support/packets.js';
import { finalized, record } from '../support/record.js';

const SDP = sdp('m=video 5004 RTP/AVP 33', 'm=application 5008 RTP/AVP 96', 'a=rtpmap:96 2dparityfec/90000');
const PAYLOAD_BYTES = 376;
const PARITY = concat(be16(8), be16(PAYLOAD_BYTES), hex('a1000000 00000000 40010300'));

export const MPEG_TS_TARGETS = {
  transport: {
    seeds: [1, 2, 3].map((n) => concat(PARITY, readFileSync(new URL(`../fixtures/mpeg-ts/${n}.m2t`, import.meta.url)))),
    async run(bytes) {
      const stream = bytes.subarray(PARITY.length);
      const packets = range(Math.ceil(stream.length / PAYLOAD_BYTES)).map((seq) => {
        const payload = stream.subarray(seq * PAYLOAD_BYTES, (seq + 1) * PAYLOAD_BYTES);
        const parity = () => rtp({ pt: 96, payload: concat(bytes.subarray(0, PARITY.length), payload) });
        return {
          ms: 10 * seq,
          ...(seq === 9 ? { session: 1, bytes: parity() } : { bytes: rtp({ pt: 33, seq, payload }) }),
        };
      });
      if (packets.length === 0) return;
      const draft = await record(packets, { sdp: SDP, mode: bytes.length % 2 ? 'structure' : 'capture' });
      const { file, whyDraft } = await finalized(draft, 'playable');
      if (/translation failed/.test(whyDraft)) throw new Error(whyDraft);
      if (!(await finalized(file, 'draft')).file.equals(draft)) throw new Error('the round trip changed the file');
    },
  },
};
