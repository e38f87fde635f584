/** Each segment is made from its own window, and all must keep the pace of the source. */
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { workspace } from '../../support/cli.js';
import { video } from '../../support/media.js';
import { audio, inOrder, range, report, rtp, sdp, sr } from '../../support/packets.js';
import { record } from '../../support/record.js';
import { ffmpeg } from '../support/tools.js';
import { serving, stepsOf, timesOf } from './support.js';

/** The furthest that a frame is from its usual distance to the one before, in seconds. The first picture may be held. */
async function unevenness(url, stream, step) {
  const steps = stepsOf(await timesOf(url, stream)).slice(1);
  expect(steps.length * step).toBeGreaterThan(15);
  return Math.max(...steps.map((each) => Math.abs(each - step)));
}

function withoutPcr(bytes) {
  const copy = Buffer.from(bytes);
  for (let at = 0; at < copy.length; at += 188) if (copy[at + 3] & 0x20 && copy[at + 4] > 0) copy[at + 5] &= ~0x10;
  return copy;
}

test('MPEG-TS keeps its pace, however far ahead each stream is multiplexed', async () => {
  const path = workspace();
  const sound = ['-f', 'lavfi', '-i', 'sine=r=48000:d=16', '-c:a', 'aac', '-muxrate', '300k'];
  await ffmpeg`-f lavfi -i testsrc=s=96x64:r=10:d=16 ${sound} -pix_fmt yuv420p -g 10 -c:v libx264 ${path('tv.ts')}`.output();
  await ffmpeg`${sound} ${path('radio.ts')}`.output();
  const recorded = (bytes) => {
    const packets = range(Math.ceil(bytes.length / 1316)).map((seq) => {
      const ms = (seq * 1316 * 8) / 300;
      return { ms, bytes: rtp({ pt: 33, seq, ts: 90 * ms, payload: bytes.subarray(1316 * seq, 1316 * (seq + 1)) }) };
    });
    return record(packets, { sdp: sdp('m=video 5004 RTP/AVP 33') });
  };
  const [tv, radio] = [readFileSync(path('tv.ts')), readFileSync(path('radio.ts'))];
  const { url } = await serving({
    'tv.asf': await recorded(tv),
    'radio.asf': await recorded(radio),
    'no-pcr.asf': await recorded(withoutPcr(tv)),
  });
  expect(await unevenness(url('tv.asf/index.m3u8'), 'v', 0.1)).toBeLessThan(0.0002);
  for (const name of ['tv', 'radio'])
    expect(await unevenness(url(`${name}.asf/index.m3u8`), 'a', 1024 / 48_000), name).toBeLessThan(0.0002);
  // Only the frames then tell when the programme arrives, and they tell it less exactly.
  expect(await unevenness(url('no-pcr.asf/index.m3u8'), 'a', 1024 / 48_000)).toBeLessThan(0.0007);
});

test('video keeps its pace and its lip sync where a window has no Sender Report', async () => {
  const reports = [report(1000, [sr(1, 1, 8000)]), report(1400, [sr(2, 1, 90_000)], 1)];
  const { url } = await serving({ 'a.asf': await record(inOrder(audio(800), video(400, { startMs: 400 }), reports)) });
  const playlist = url('a.asf/index.m3u8');
  expect(await unevenness(playlist, 'v', 0.04)).toBeLessThan(0.0002);
  const [pictures, sounds] = [await timesOf(playlist, 'v'), await timesOf(playlist, 'a')];
  expect(pictures.at(-1) - sounds[0]).toBeCloseTo(399 * 0.04, 2);
});
