import { FlatEncoder, packetize } from '../../captures/h264.js';
import { app, audio, bye, inOrder, report, rtp, sdes, sr } from './packets.js';

const keyframe = new FlatEncoder(2, 1)
  .encode(
    [
      [80, 90, 100],
      [110, 120, 130],
    ],
    true,
  )
  .flatMap((nal) => packetize(nal, 500));

/** What every file in fixtures/recordings holds. It uses each of our additions, and must never change. */
export const FIXTURE_PACKETS = inOrder(
  report(0, [sr(1, 0, 0), sdes(1, { CNAME: 'a@example.com', NOTE: 'first' })]),
  audio(5, { startMs: 1, seq: 65_534 }),
  keyframe.map((payload, seq) => ({
    ms: 10,
    session: 1,
    bytes: rtp({ pt: 96, ssrc: 2, seq, marker: seq === 3, payload }),
  })),
  {
    ms: 101,
    bytes: rtp({
      seq: 3,
      ts: 800,
      csrcs: [7],
      extension: { profile: 1, data: Buffer.alloc(300, 1) },
      padding: Buffer.of(2),
    }),
  },
  report(110, [sr(1, 0.11, 880), sdes(1, { NOTE: 'second' }), app(1, 'TEST', 'data'), bye(1)]),
);
