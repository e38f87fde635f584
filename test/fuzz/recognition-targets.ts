/** Recognition reads payloads that nothing has described. */
import { Span } from '../../src/io/span.js';
import { isNoise, suggest } from '../../src/recognition/hints.js';
import { recognise, recogniseRed } from '../../src/recognition/recognise.js';
import { Sample } from '../../src/recognition/sample.js';
import { defaultFormat } from '../../src/sdp/payload-format.js';
import { parsePayloadOption } from '../../src/sdp/payload-option.js';
import { concat, hex, range } from '../support/packets.js';

/** An input is a step of the timestamp in units of 160, and then payloads, each after a byte of length. */
function sampleIn(bytes) {
  const packets = [];
  for (let at = 1; at < bytes.length && packets.length < 100; at += 1 + bytes[at]) {
    const [sequence, payload] = [packets.length, new Span(bytes.subarray(at + 1, at + 1 + bytes[at]))];
    if (payload.length > 0)
      packets.push({
        sequence,
        timestamp: 160 * bytes[0] * sequence,
        marker: true,
        arrivalUs: 20_000 * sequence,
        payload,
      });
  }
  return new Sample(packets);
}

const seed = (step, head, length) => {
  const payload = concat(hex(head), Buffer.alloc(length, 0x5a));
  return concat(Buffer.of(step), ...range(26).map(() => concat(Buffer.of(payload.length), payload)));
};

export const RECOGNITION_TARGETS = {
  recognition: {
    seeds: [
      ...['419a', '0201d0', '90800131 0000', '0c86', '1030', '47010010'].map((head) => seed(20, head, 184)),
      ...['78', 'fb4302', 'ef0f000278786f78', '00100050', '00000000fffd8404'].map((head) => seed(6, head, 10)),
      seed(1, 'f03c', 31),
      seed(1, 'f3c0', 30),
      seed(0, '058a0320', 0),
    ],
    async run(bytes) {
      const sample = sampleIn(bytes);
      recogniseRed(sample, 96, (type) => defaultFormat(type, 'audio'));
      recognise(sample, 96);
      suggest(sample);
      isNoise(sample);
    },
  },
  payloadOption: {
    seeds: [Buffer.from('5004:97=AMR-WB/16000/1;octet-align=1')],
    run: async (bytes) => parsePayloadOption(bytes.toString()),
  },
};
