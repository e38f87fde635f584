import { statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { asfrec, workspace } from '../../support/cli.js';
import { audio, sdp } from '../../support/packets.js';
import { record } from '../../support/record.js';
import { ffprobe } from '../support/tools.js';

test('a WAV past 4 GiB is RF64, and ffprobe finds its whole length', async () => {
  const path = workspace();
  // Two short bursts, 200 minutes apart, so that the file is nearly all a hole.
  const burst = { pt: 96, step: 3840, payload: () => Buffer.alloc(7680, 1) };
  const packets = [...audio(5, burst), ...audio(5, { ...burst, ssrc: 2, startMs: 12_000_000 })];
  const file = await record(packets, { sdp: sdp('m=audio 5004 RTP/AVP 96', 'a=rtpmap:96 L16/192000') });
  await asfrec('export', path('a.asf', file), '-o', path('a.wav')).output();
  expect(statSync(path('a.wav')).size).toBeGreaterThan(2 ** 32);
  const probe = ffprobe`-show_entries stream=duration -of csv=p=0 ${path('a.wav')}`;
  expect(Number(await probe.output())).toBeCloseTo(12_000.1, 2);
  expect((await probe.exit).stderr).toBe('');
});
