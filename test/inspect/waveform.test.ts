import { expect, test } from 'vitest';
import { waveformsOf } from '../../src/inspect/waveform.js';
import { workspace } from '../support/cli.js';
import { audio, inOrder, sdp } from '../support/packets.js';
import { record } from '../support/record.js';

test.each(['capture', 'structure'])('in %s mode each voice has its peaks where it was loud', async (mode) => {
  // In G.711's mu-law, 0x80 is 8031/8192 of full scale and 0xff is silence.
  const loudAt = (first) => (i) => Buffer.alloc(160, i >= first && i < first + 50 ? 0x80 : 0xff);
  const packets = inOrder(
    audio(2000, { ssrc: 1, payload: loudAt(725) }),
    audio(500, { ssrc: 2, startMs: 25_000, payload: loudAt(400) }),
    audio(50, { ssrc: 3, pt: 3, payload: () => Buffer.alloc(33, 0xd0) }),
  );
  const file = workspace()('a.asf', await record(packets, { mode, sdp: sdp('m=audio 5004 RTP/AVP 0 3') }));
  const { stepMs, sources } = await waveformsOf(file);
  const seconds = (step) => Math.round((step * stepMs) / 100) / 10;
  const loud = sources.map(({ ssrc, peaks }) => [
    ssrc,
    seconds(peaks.indexOf(0.98)),
    seconds(peaks.lastIndexOf(0.98) + 1),
  ]);
  expect(loud).toEqual([
    [1, 14.5, 15.5],
    [2, 33, 34],
  ]);
  expect(sources[0].peaks.length).toBeLessThanOrEqual(1000);
  expect(new Set(sources[0].peaks)).toEqual(new Set([0, 0.98]));
});
