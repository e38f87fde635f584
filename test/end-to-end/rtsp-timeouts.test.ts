import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { freePorts, listen, until } from '../support/cli.js';
import { audio } from '../support/packets.js';
import { rtspClient } from '../support/rtsp.js';
import { serve } from '../support/rtsp-server.js';

test('a dead client, one that does not read, and one that never finishes a request are all let go', async () => {
  const large = audio(600, { payload: () => Buffer.alloc(50_000) });
  const { client, port, server } = await serve(
    { 'a.asf': [audio(1000)], 'large.asf': [large, { format: 'draft' }] },
    { timeoutMs: 600 },
  );
  const udpPort = await freePorts(2);
  const received = await listen(udpPort, 2);
  await client.ask('SETUP', 'a.asf', { Transport: `RTP/AVP;unicast;client_port=${udpPort}-${udpPort + 1}` });
  await client.ask('PLAY', 'a.asf');
  await until(() => received.length > 5);
  const [deaf, slow] = [await rtspClient(port), await rtspClient(port)];
  slow.socket.write('OPTIONS * RTSP/1.0\r\n');
  await deaf.setUp('large.asf');
  await deaf.ask('PLAY', 'large.asf', { Speed: 64 });
  deaf.socket.pause();
  await until(() => new Promise((resolve) => server.getConnections((_, count) => resolve(count === 0))));
  const count = received.length;
  // Only time can show that nothing more comes.
  await setTimeout(200);
  expect([count > 5, received.length]).toEqual([true, count]);
});
