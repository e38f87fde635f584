/** Tunnels, TURN and RTP in TCP, in the shape of `targets.ts`. */
import { AsfrecError } from '../../src/errors.js';
import { decoded } from '../pcap/decode.js';
import { channelBind, FRAMINGS, segments, TUNNELS, timed } from '../pcap/wrappers.js';
import { imported, ip, pcap, udp } from '../support/captures.js';
import { concat, range, rtp, sr } from '../support/packets.js';

const PACKETS = [...range(5).map((seq) => rtp({ seq, payload: Buffer.alloc(9, seq) })), sr(1, 0, 0)];
const STREAMS = Object.values(FRAMINGS).map((frame) => concat(PACKETS.map((bytes) => frame(bytes))));
const TURN = [channelBind(0x4000, 9), ...PACKETS.map((bytes) => FRAMINGS.ChannelData(bytes))];

export const TUNNEL_TARGETS = {
  tunnels: {
    seeds: [
      Object.values(TUNNELS).map((wrap, i) => wrap(ip(udp(PACKETS[i % 5])))),
      TURN.map((bytes) => ip(udp(bytes))),
      ...STREAMS.map((stream) => segments(stream, 40)),
    ].map((packets) => pcap(timed(packets))),
    async run(bytes) {
      await imported(bytes).catch((error) => {
        if (!(error instanceof AsfrecError)) throw error;
      });
    },
  },
  tcp: {
    seeds: [...STREAMS, concat('RTSP/1.0 200 OK\r\nContent-Length: 1\r\n\r\n$', STREAMS[0])],
    async run(bytes) {
      for (const size of [7, 1400])
        if (decoded(segments(bytes, size)).got.join('').length > 2 * bytes.length)
          throw new Error('some bytes were read twice');
    },
  },
};
