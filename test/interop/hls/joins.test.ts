/** ffmpeg decodes whole playlists, which must give what was sent. */
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { workspace } from '../../support/cli.js';
import { inOrder, range, rtp, sdp } from '../../support/packets.js';
import { record, recordPart } from '../../support/record.js';
import { av1Payloads } from '../support/av1.js';
import { encoded } from '../support/conference.js';
import { ffmpeg, frames } from '../support/tools.js';
import { clicksIn, disturbed, heard, L16, serving, stepsOf, timesOf, tone, toneAt } from './support.js';

const PICTURES = 'testsrc2=size=64x48:rate=25:duration=8';
const SINE = 'sine=frequency=440:sample_rate=48000:duration=8';

test('a mix is exact on a clean path, and has no click under skew, jitter, loss and silence', async () => {
  const options = { sdp: sdp(...L16) };
  const late = tone(613, 400, { ssrc: 2, startMs: 4100 }).filter((_, i) => i !== 90 && (i < 150 || i >= 260));
  const { url, get } = await serving({
    'clean.asf.part': recordPart(tone(437, 500), options),
    'fast.asf': await record(disturbed(tone(437, 500), -0.9, 0), options),
    'call.asf': await record(inOrder(disturbed(tone(437, 750), 0.003, 40), disturbed(late, -0.002, 30, 2)), {
      ...options,
      format: 'playable',
    }),
  });
  const sent = Int16Array.from(range(80_000), (i) => toneAt(437, i));
  for (const name of ['clean.asf.part', 'fast.asf']) expect((await heard(url(`${name}/index.m3u8`)))[0]).toEqual(sent);

  expect((await get('call.asf/index.json')).json.audio).toEqual({ streams: [1, 2], codec: 'flac', isMixed: true });
  const [left, right] = await heard(url('call.asf/index.m3u8'), 2);
  expect(Math.abs(left.length / 8000 - 15.045)).toBeLessThan(0.05);
  expect(clicksIn(left, 437).filter((i) => i > 400 && i < left.length - 400)).toEqual([]);
  // Only its start and end, and the two edges of the loss and of the silence.
  const edges = clicksIn(right, 613).filter((at, i, all) => !(at - all[i - 1] < 60));
  expect(edges.map((at) => at / 8000)).toEqual(
    [4.1, 5.9, 5.92, 7.1, 9.3, 12.1].map((time) => expect.closeTo(time * 0.998, 1)),
  );
});

test('pictures with B-frames and copied sound all play, evenly, wherever the keyframes are', async () => {
  const [h264, sparse, aac, opus] = await Promise.all([
    encoded(PICTURES, '-c:v libx264 -bf 2 -g 30', 90_000),
    encoded('testsrc2=size=64x48:rate=10:duration=14', '-c:v libx264 -bf 2 -g 500', 90_000),
    encoded(SINE, '-c:a aac', 48_000, 97),
    encoded(SINE, '-c:a libopus', 48_000, 97),
  ]);
  const make = (video, audio, format) =>
    record(
      inOrder(
        disturbed(video.at({ ssrc: 1, session: 0 }), 0.002, 15),
        disturbed(audio.at({ ssrc: 2, session: 1 }), -0.001, 15),
      ),
      {
        sdp: sdp(...video.lines(5004), ...audio.lines(5006)),
        format,
      },
    );
  const { url, get, path } = await serving({
    'a.asf': await make(h264, aac, 'playable'),
    'b.asf': await make(sparse, opus, 'draft'),
    'c.asf': await make(sparse, opus, 'playable'),
  });
  for (const [name, { source }, rate, codec, file] of [
    ['a.asf', h264, 25, 'mp4a.40.2', 'a.asf'],
    ['b.asf', sparse, 10, 'opus', 'c.asf'],
  ]) {
    const playlist = url(`${name}/index.m3u8`);
    expect((await get(`${name}/index.json`)).json.audio).toMatchObject({ codec, isMixed: false });
    expect(await frames(playlist)).toEqual(await frames(source));
    for (const step of stepsOf(await timesOf(playlist, 'v')).slice(1))
      expect(Math.abs(step * rate - 1)).toBeLessThan(0.03);
    const decoder = ['-c:a', codec === 'opus' ? 'libopus' : 'aac'];
    const [[ours], [theirs]] = [await heard(playlist, 1, decoder), await heard(path(file), 1, decoder)];
    expect(Buffer.from(ours.buffer).subarray(0, theirs.byteLength).equals(Buffer.from(theirs.buffer))).toBe(true);
  }
});

test('H.265, VP9, AV1 and MPEG-TS are copied', async () => {
  const path = workspace();
  const [h265, vp9] = await Promise.all([
    encoded(PICTURES, '-c:v libx265 -preset ultrafast -g 25 -x265-params log-level=none', 90_000),
    encoded(PICTURES, '-c:v libvpx-vp9 -speed 8 -deadline realtime -g 25', 90_000, [96, '-strict', 'experimental']),
    ffmpeg`-f lavfi -i ${PICTURES} -c:v libaom-av1 -usage realtime -cpu-used 8 -g 25 ${path('av1.ivf')}`.output(),
    ffmpeg`-f lavfi -i ${PICTURES} -f lavfi -i ${SINE} -c:v libx264 -g 25 -c:a aac -muxrate 300k ${path('a.ts')}`.output(),
  ]);
  const av1 = av1Payloads(readFileSync(path('av1.ivf'))).map(({ frame, marker, payload }, seq) => ({
    ms: 40 * frame,
    bytes: rtp({ pt: 96, seq, ts: 3600 * frame, marker, payload }),
  }));
  const bytes = readFileSync(path('a.ts'));
  const ts = range(Math.ceil(bytes.length / 1316)).map((seq) => {
    const ms = (seq * 1316 * 8) / 300;
    return { ms, bytes: rtp({ pt: 33, seq, ts: 90 * ms, payload: bytes.subarray(1316 * seq, 1316 * (seq + 1)) }) };
  });
  const of = ({ at, lines }) => record(at({ ssrc: 1, session: 0 }), { sdp: sdp(...lines(5004)) });
  const { url } = await serving({
    'h265.asf': await of(h265),
    'vp9.asf': await of(vp9),
    'av1.asf': await record(av1, { sdp: sdp('m=video 5004 RTP/AVP 96', 'a=rtpmap:96 AV1/90000') }),
    'ts.asf': await record(inOrder(disturbed(ts, 0.001, 10)), { sdp: sdp('m=video 5004 RTP/AVP 33') }),
  });
  const sources = { h265: h265.source, vp9: vp9.source, av1: path('av1.ivf'), ts: path('a.ts') };
  for (const [name, source] of Object.entries(sources))
    expect(await frames(url(`${name}.asf/index.m3u8`)), name).toEqual(await frames(source));
  const [sound] = await heard(url('ts.asf/index.m3u8'));
  const start = sound.findIndex((sample) => Math.abs(sample) > 2000);
  expect(clicksIn(sound.subarray(start + 4800, start + 7.8 * 48_000), 440, 48_000, 100)).toEqual([]);
});

test('two voices of Opus are decoded across the joins', async () => {
  const { at, lines } = await encoded(SINE, '-c:a libopus', 48_000, 97);
  const packets = inOrder(disturbed(at({ ssrc: 1, session: 0 }), 0.001, 20), at({ ssrc: 2, session: 0, startMs: 500 }));
  const { url } = await serving({ 'a.asf': await record(packets, { sdp: sdp(...lines(5004)) }) });
  for (const side of await heard(url('a.asf/index.m3u8'), 2)) {
    const middle = side.subarray(48_000, 7.5 * 48_000);
    expect(middle.some((sample) => sample > 2000)).toBe(true);
    expect(clicksIn(middle, 440, 48_000, 30)).toEqual([]);
  }
});
