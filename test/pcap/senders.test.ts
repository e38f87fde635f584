import { expect, test } from 'vitest';
import { classify } from '../../src/rtp/packet.js';
import { imported, onWire, pcap } from '../support/captures.js';
import { audio, be32, concat, hex, hexOf, inOrder, sdp, sr } from '../support/packets.js';
import { inspect, record, replayedRtp } from '../support/record.js';

const NACK = concat(hex('81cd0003'), be32(0x7654_3210), be32(1), hex('00010000'));

test.each([64, 71, 77, 78, 80, 95])(
  'marked packets of payload type %i are RTP, and RTCP among them is not',
  async (pt) => {
    // The sequence numbers pass through the one that would be right as an RTCP length.
    const packets = audio(60, { pt, marker: true });
    const muxed = [sr(1, 0, 0), NACK].map((bytes) => ({ ms: 50, bytes }));
    const all = inOrder(packets, muxed);
    const described = sdp(`m=audio 5004 RTP/AVP ${pt}`, `a=rtpmap:${pt} L8/8000`);
    const files = [
      await record(all, { sdp: described }),
      await record(all, { sdp: described, mode: 'structure' }),
      (await imported(pcap(onWire(all)), { sdp: described })).file,
      (await imported(pcap(onWire(all)))).file,
    ];
    for (const file of files) {
      expect(hexOf(await replayedRtp(file))).toEqual(hexOf(packets));
      expect((await inspect(file)).sessions).toMatchObject([{ rtcpPackets: 2 }]);
    }
  },
);

test('encrypted feedback is RTCP, alone or in a compound', () => {
  const trailer = concat(be32(0x8000_0001), Buffer.alloc(10, 0x55));
  expect([concat(NACK, trailer), concat(NACK, Buffer.alloc(40, 0x55), trailer)].map(classify)).toEqual([
    'rtcp',
    'rtcp',
  ]);
});

test('two senders with one SSRC make a flow, though their sequence numbers alternate', async () => {
  const frames = inOrder(onWire(audio(5)), onWire(audio(5, { startMs: 7, seq: 9000, ts: 555_555 }), { from: 3 }));
  expect((await inspect((await imported(pcap(frames))).file)).sources).toMatchObject([{ packets: 5 }, { packets: 5 }]);
});

test('two m= lines describe what came to one port', async () => {
  const frames = onWire(inOrder(audio(3, { pt: 96 }), audio(3, { pt: 97, ssrc: 2 })));
  const lines = ['m=video 0 RTP/AVP 96', 'a=rtpmap:96 H264/90000', 'm=audio 0 RTP/AVP 97', 'a=rtpmap:97 L16/8000'];
  const { streams } = await inspect((await imported(pcap(frames), { sdp: sdp(...lines) })).file);
  expect(streams.map(({ codec }) => codec)).toEqual(['H264', 'L16']);
});
