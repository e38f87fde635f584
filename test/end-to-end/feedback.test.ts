import { expect, test } from 'vitest';
import { splitCompound } from '../../src/rtp/rtcp.js';
import { freePorts, listen, send, until, workspace } from '../support/cli.js';
import { startDaemon } from '../support/daemon.js';
import { video } from '../support/media.js';
import { sdp } from '../support/packets.js';

test('the daemon asks for a keyframe when a cut is due, and not before', async () => {
  const port = await freePorts(4);
  const feedback = await listen(port + 2, 1);
  const source = workspace()('in.sdp', sdp(`m=video ${port} RTP/AVPF 96`, 'a=rtpmap:96 H264/90000'));
  await startDaemon({ sessions: [{ name: 'a', source, segment: '2s', feedback: 'nack', feedbackPort: port + 2 }] });
  const isAsked = () => feedback.some(({ bytes }) => splitCompound(bytes).some((part) => part[1] === 206));
  const packets = video(100, { gop: 1000, session: 0, padding: Buffer.alloc(250) });
  await send(
    packets.filter(({ ms }) => ms < 1000),
    port,
  );
  expect(isAsked()).toBe(false);
  await send(
    packets.filter(({ ms }) => ms >= 1000).map((packet) => ({ ...packet, ms: packet.ms - 1000 })),
    port,
  );
  await until(isAsked);
});
