import { expect, test } from 'vitest';
import { parseSdp } from '../../src/sdp/description.js';
import { audio, sdp } from '../support/packets.js';
import { feeder, inspect, startRecorder } from '../support/record.js';

const FIRST = 'm=audio 5004 RTP/AVP 0';

test('tracks that a camera adds keep their own descriptions, whichever sends first', async () => {
  const { recorder, bytes } = startRecorder({ sdp: sdp(FIRST) });
  const { sessions } = parseSdp(sdp(FIRST, 'm=video 5006 RTP/AVP 26', 'm=audio 5008 RTP/AVP 8'));
  for (const [index, session] of sessions.entries()) recorder.describe(index, session);
  feeder(recorder)([...audio(2, { session: 2, pt: 8 }), ...audio(2, { session: 1, pt: 26, startMs: 40 })]);
  recorder.close();
  expect((await inspect(bytes())).sessions.map(({ media, port }) => `${media} ${port}`)).toEqual([
    'audio 5004',
    'video 5006',
    'audio 5008',
  ]);
});

test("a source's totals do not fall when its format is described anew", () => {
  const { recorder } = startRecorder({ sdp: sdp('m=audio 5004 RTP/AVP 96', 'a=rtpmap:96 PCMU/8000') });
  feeder(recorder)(audio(3, { pt: 96 }));
  recorder.describe(0, parseSdp(sdp('m=audio 5004 RTP/AVP 96', 'a=rtpmap:96 PCMA/8000')).sessions[0]);
  feeder(recorder)(audio(2, { pt: 96, seq: 3, startMs: 60 }));
  expect(recorder.senders).toMatchObject([{ packets: 5, bytes: 5 * 172 }]);
});
