import { expect, test } from 'vitest';
import { FRAMINGS, segments, TUNNELS, timed } from '../../pcap/wrappers.js';
import { fragments, imported, ip, pcap, udp } from '../../support/captures.js';
import { workspace } from '../../support/cli.js';
import { audio, concat } from '../../support/packets.js';
import { replayedRtp } from '../../support/record.js';
import { tshark } from '../support/tools.js';

const overUdp = (wrap) => (packets, toPort) => packets.flatMap((bytes) => wrap(ip(udp(bytes, { toPort }))));
const relayed = (frame) => (packets, fromPort) =>
  packets.map((bytes) => ip(udp(frame(bytes), { fromPort, toPort: 3478 })));

/** The third and fourth segments change places, and the second comes again. */
const overTcp = (frame, fromPort, size) => (packets, toPort) => {
  const [a, b, c, d, ...rest] = segments(concat(packets.map((bytes) => frame(bytes))), size, { fromPort, toPort });
  return [a, b, d, c, b, ...rest];
};

const WAYS = [
  ...Object.values(TUNNELS).map(overUdp),
  overUdp((packet) =>
    fragments(packet.subarray(20), 96, { id: packet.readUInt16BE(30) }).map((each) =>
      TUNNELS['ERSPAN II'](TUNNELS.VXLAN(TUNNELS['GTP-U'](each))),
    ),
  ),
  // tshark needs to have seen STUN on a 5-tuple before it looks into ChannelData.
  (packets, port) => [
    ...relayed(FRAMINGS['Data indications'])(packets.slice(0, 4), port),
    ...relayed(FRAMINGS.ChannelData)(packets.slice(4), port),
  ],
  overTcp(FRAMINGS.RTSP, 554, 176),
  overTcp(FRAMINGS['RFC 4571'], 7000, 100),
  overTcp(FRAMINGS['Data indications'], 3478, 100),
];

test('tshark finds the same RTP packets in every tunnel, in TURN and in TCP', async () => {
  const frames = WAYS.flatMap((way, i) =>
    way(
      audio(8, { ssrc: 100 + i }).map(({ bytes }) => bytes),
      20_000 + 2 * i,
    ),
  );
  const capture = pcap(timed(frames));
  const path = workspace()('a.pcap', capture);
  const text =
    await tshark`-r ${path} --enable-heuristic rtp_udp --enable-heuristic rtp_stun --enable-heuristic rtp_rtsp
    -d tcp.port==7000,rtp -o tcp.reassemble_out_of_order:TRUE -Y rtp -T fields -e rtp.ssrc -e rtp.seq -e rtp.payload`.output();
  const theirs = text
    .trim()
    .split('\n')
    .flatMap((line) => {
      const [ssrcs, sequences, payloads] = line.split('\t').map((field) => field.split(','));
      return ssrcs.map((ssrc, i) => `${Number(ssrc)} ${sequences[i]} ${payloads[i]}`);
    });
  const ours = (await replayedRtp((await imported(capture)).file)).map(
    ({ bytes }) => `${bytes.readUInt32BE(8)} ${bytes.readUInt16BE(2)} ${bytes.toString('hex', 12)}`,
  );
  expect(ours).toHaveLength(8 * WAYS.length);
  expect(ours.toSorted()).toEqual(theirs.toSorted());
});
