import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { FlatEncoder, packetize } from '../../../captures/h264.js';
import { asfrec, inspectJson, workspace } from '../../support/cli.js';
import { video } from '../../support/media.js';
import { inOrder } from '../../support/packets.js';
import { record, recordPart } from '../../support/record.js';
import { sidesOf, tone, tonesAt, VOICES_SDP } from '../../support/voices.js';
import { playInGstreamer, playInVlc } from '../support/players.js';
import { ffmpeg } from '../support/tools.js';

const call = (fields, late = {}) => [
  tone(300, 2.5, { from: 1, ...fields }),
  tone(500, 2.5 - (late.startMs ?? 0) / 1000, { session: 1, from: 0, ...fields, ...late }),
];
/** VLC cannot show the smallest pictures. */
function film(count, startMs) {
  const encoder = new FlatEncoder(4, 4);
  const colours = Array(16).fill([110, 120, 130]);
  const payloads = (_, frame) => encoder.encode(colours, frame % 25 === 0).flatMap((nal) => packetize(nal, 1200));
  return video(count, { session: 4, startMs, payloads });
}

const SIDES = [[300], [500]];

test.each([
  ['a call', call(), SIDES],
  ['a call with video', [film(62, 0), ...call()], SIDES],
  ['a call whose video starts late', [...call(), film(25, 1500)], SIDES],
  ['a call with a late party', call({}, { startMs: 1400 }), SIDES],
  ['a call in stereo', call({ pt: 97 }), SIDES],
  [
    'a conference',
    [300, 500, 700].map((hz) => tone(hz, 2.5)),
    [
      [300, 500, 700],
      [300, 500, 700],
    ],
  ],
])('given no option, ffmpeg, GStreamer and VLC play everyone in %s', async (_, voices, sides) => {
  const recording = await record(inOrder(...voices), { sdp: VOICES_SDP, format: 'playable' });
  const file = workspace()('a.asf', recording);
  const [, gstreamer, vlc] = await Promise.all([
    ffmpeg`-i ${file} -f s16le ${`${file}.pcm`}`.output(),
    playInGstreamer(file),
    playInVlc(file),
  ]);
  const heard = (bytes) => sidesOf(bytes).map((side) => tonesAt(side, 8000, 1.8));
  expect({
    ffmpeg: heard(readFileSync(`${file}.pcm`)),
    gstreamer: heard(gstreamer.audio),
    vlc: heard(vlc.audio),
  }).toEqual({ ffmpeg: sides, gstreamer: sides, vlc: sides });
  expect(gstreamer.audio.length).toBe(2.5 * 8000 * 4);
});

test("ffmpeg's first audio stream is still the first source", async () => {
  const [caller, callee] = call();
  const file = workspace()('a.asf', await record(inOrder(caller, callee), { sdp: VOICES_SDP, format: 'playable' }));
  await ffmpeg`-i ${file} -map 0:a:0 -c copy -f mulaw ${`${file}.raw`} -map 0:i:2 -c copy -f mulaw ${`${file}.2`}`.output();
  expect(readFileSync(`${file}.2`).equals(Buffer.concat(callee.map(({ bytes }) => bytes.subarray(12))))).toBe(true);
  expect(readFileSync(`${file}.raw`).equals(Buffer.concat(caller.map(({ bytes }) => bytes.subarray(12))))).toBe(true);
});

test('finalize follows the choice in a .part unless it is given another, and inspect shows the mix', async () => {
  const at = workspace();
  const part = at('a.asf.part', recordPart(inOrder(...call()), { sdp: VOICES_SDP, mix: 'none' }));
  await asfrec('finalize', part, '-o', at('none.asf')).output();
  await asfrec('finalize', part, '-o', at('auto.asf'), '--mix', 'auto').output();
  expect(await inspectJson(at('none.asf'))).not.toHaveProperty('mix');
  expect(await asfrec('inspect', at('auto.asf')).output()).toMatch(
    /Mix:? +plays as stream 3, PCMU\/8000\/2: stream 1 on the left; stream 2 on the right/,
  );
});

test('GStreamer and VLC play the mix after a seek', async () => {
  const recording = await record(inOrder(film(100, 0), tone(300, 4), tone(500, 4)), {
    sdp: VOICES_SDP,
    format: 'playable',
  });
  const file = workspace()('a.asf', recording);
  for (const { audio } of await Promise.all([playInGstreamer(file, 3.2), playInVlc(file, 3.2)])) {
    expect(sidesOf(audio).map((side) => tonesAt(side, 8000, 0.3))).toEqual(SIDES);
    expect(audio.length).toBeLessThan(3 * 8000 * 4);
  }
});
