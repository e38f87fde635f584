/** hls.js in Chromium, VLC and ffmpeg, on recordings and on a live session. */
import { chmodSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { freePorts, MAIN, ROOT, send, start, until } from '../../support/cli.js';
import { filesIn, startDaemon } from '../../support/daemon.js';
import { video } from '../../support/media.js';
import { audio, inOrder, sdp } from '../../support/packets.js';
import { record } from '../../support/record.js';
import { openPage } from '../support/browser.js';
import { encoded } from '../support/conference.js';
import { playInVlc } from '../support/players.js';
import { frames } from '../support/tools.js';
import { channelsOf, clicksIn, disturbed, heard, L16, serving, tone } from './support.js';

const H264 = ['m=video 5006 RTP/AVP 96', 'a=rtpmap:96 H264/90000'];
const TOKEN = 'a-long-enough-token';

/** Gives a function that plays a URL with hls.js from one time to another, under the server's own security policy. */
async function hlsPlayer(port) {
  const { page } = await openPage(port);
  await page.goto('/');
  await page.evaluate(readFileSync(`${ROOT}node_modules/hls.js/dist/hls.min.js`, 'utf8'));
  return (url, seekTo, seconds) =>
    page.evaluate(
      async ([url, seekTo, seconds]) => {
        const [element, hls, errors] = [document.createElement('video'), new Hls({ enableWorker: false }), []];
        const failed = new Promise((resolve) =>
          hls.on(Hls.Events.ERROR, (_, { details, fatal }) => {
            // A seek aborts what was being loaded, and a busy machine may not keep up with four times the speed.
            if (!['aborted', 'bufferStalledError'].includes(details)) errors.push(details);
            if (fatal) resolve();
          }),
        );
        const event = (name) =>
          Promise.race([failed, new Promise((resolve) => element.addEventListener(name, resolve, { once: true }))]);
        hls.loadSource(url);
        hls.attachMedia(element);
        element.muted = true;
        await event('canplay');
        if (seekTo) element.currentTime = seekTo;
        if (seekTo) await event('seeked');
        element.playbackRate = 4;
        void element.play();
        for (const endTime = element.currentTime + seconds; element.currentTime < endTime && errors.length === 0; )
          await event('timeupdate');
        const result = {
          errors,
          ranges: element.buffered.length,
          width: element.videoWidth,
          hasSound: element.webkitAudioDecodedByteCount > 0,
        };
        hls.destroy();
        return result;
      },
      [url, seekTo, seconds],
    );
}

test('hls.js plays across joins, after a seek, and where video is late, paused or over', async () => {
  const [vp9, h264, aac, opus] = await Promise.all([
    encoded('testsrc2=size=64x48:rate=25:duration=5', '-c:v libvpx-vp9 -deadline realtime -g 25', 90_000, [
      96,
      '-strict',
      'experimental',
    ]),
    encoded('testsrc2=size=64x48:rate=25:duration=8', '-c:v libx264 -bf 2 -g 30', 90_000),
    encoded('sine=sample_rate=44100:duration=8', '-c:a aac', 44_100, 97),
    encoded('sine=sample_rate=48000:duration=8', '-c:a libopus', 48_000, 97),
  ]);
  const withSound = ({ at, lines }) =>
    record(
      inOrder(disturbed(h264.at({ ssrc: 1, session: 0 }), 0.002, 15), disturbed(at({ ssrc: 2, session: 1 }), 0, 15)),
      {
        sdp: sdp(...h264.lines(5004), ...lines(5006)),
      },
    );
  const pausing = [...video(100, { startMs: 4000 }), ...video(100, { startMs: 30_000, seq: 116, ts: 26 * 90_000 })];
  const { port, url } = await serving({
    'vp9.asf': await record(vp9.at({ ssrc: 1, session: 0 }), { sdp: sdp(...vp9.lines(5004)) }),
    'aac.asf': await withSound(aac),
    'opus.asf': await withSound(opus),
    'gaps.asf': await record(inOrder(disturbed(tone(437, 2000), 0.001, 20), pausing), { sdp: sdp(...L16, ...H264) }),
  });
  const play = await hlsPlayer(port);
  const played = (width) => ({ errors: [], ranges: 1, width, hasSound: true });
  expect(await play(url('aac.asf/index.m3u8'), 2, 3)).toEqual(played(64));
  expect(await play(url('opus.asf/index.m3u8'), 2, 3)).toEqual(played(64));
  expect(await play(url('gaps.asf/index.m3u8?video=none'), 2, 2)).toEqual(played(0));
  expect(await play(url('vp9.asf/index.m3u8'), 2, 2)).toEqual({ ...played(64), hasSound: false });
  for (const time of [0, 15, 36])
    expect(await play(url('gaps.asf/index.m3u8'), time, 2)).toMatchObject({ errors: [], width: 32, hasSound: true });
});

test('VLC and ffmpeg play with the token as a password', async () => {
  const withToken = (...args) =>
    start(process.execPath, [MAIN, ...args], { env: { ...process.env, ASFREC_TOKEN: TOKEN } });
  const file = await record(inOrder(tone(437, 225), video(112)), { sdp: sdp(...L16, ...H264) });
  const { url, get, path } = await serving({ 'a.asf': file }, withToken);
  expect((await get('a.asf/index.m3u8')).status).toBe(401);
  const address = url('a.asf/index.m3u8').replace('//', `//x:${TOKEN}@`);
  expect((await frames(address)).length).toBe(112);
  chmodSync(path('a.m3u', `${address}\n`), 0o644);
  const vlc = await playInVlc(path('a.m3u'));
  expect(vlc.video.length / (32 * 16 * 1.5)).toBeGreaterThan(100);
  const [sound] = channelsOf(vlc.audio, 1);
  expect(sound.length).toBeGreaterThan(4 * 8000);
  expect(sound.some((sample) => sample > 7000)).toBe(true);
  expect(clicksIn(sound.subarray(8000, 4 * 8000), 437)).toEqual([]);
});

test('VLC plays copied AAC and Opus across a join', async () => {
  const play = async (encoder) => {
    const { at, lines } = await encoded('sine=sample_rate=48000:duration=4.5', `-ac 2 -c:a ${encoder}`, 48_000, 97);
    const { url, path } = await serving({
      'a.asf': await record(at({ ssrc: 1, session: 0 }), { sdp: sdp(...lines(5004)) }),
    });
    const [sound] = channelsOf((await playInVlc(path('a.m3u', `${url('a.asf/index.m3u8')}\n`))).audio, 2);
    const middle = sound.subarray(2 * 48_000, 4 * 48_000);
    return {
      samples: middle.length,
      isHeard: middle.some((sample) => sample > 2000),
      clicks: clicksIn(middle, 440, 48_000).length,
    };
  };
  expect(await Promise.all(['aac', 'libopus'].map(play))).toEqual(
    Array(2).fill({ samples: 96_000, isHeard: true, clicks: 0 }),
  );
});

test('a live session goes on across cuts, and is then one timeline', async () => {
  const port = await freePorts(4);
  const text = sdp(...L16, ...H264)
    .replace('5004', port)
    .replace('5006', port + 2);
  const { call, portOf, out } = await startDaemon({ sessions: [] });
  expect((await call('POST', '/api/sessions', { body: { name: 'desk', sdp: text, segment: '2s' } })).status).toBe(201);
  const url = (rest) => `http://127.0.0.1:${portOf('http')}/api/hls/desk/${rest}`;
  await until(async () => (await call('GET', '/api/sessions/desk')).json.state === 'listening');
  const sending = send(inOrder(tone(437, 450), video(225)), port).then(() => call('POST', '/api/sessions/desk/stop'));
  const [pictures, [sound], inBrowser] = await Promise.all([
    frames(url('live.m3u8'), ['-live_start_index', '0']),
    heard(url('live.m3u8?video=none')),
    hlsPlayer(portOf('http')).then((play) => play(url('live.m3u8'), 0, 4)),
    sending,
  ]);
  expect(inBrowser).toEqual({ errors: [], ranges: 1, width: 32, hasSound: true });
  expect(sound.length).toBeGreaterThan(6 * 8000);
  expect(clicksIn(sound.subarray(800, -800), 437, 8000, 200)).toEqual([]);

  await until(() => filesIn(out, '.part').length === 0);
  expect(filesIn(out).length).toBeGreaterThan(2);
  await until(async () => (await call('GET', '/api/recordings')).json.total === filesIn(out).length);
  const all = await frames(url('index.m3u8'));
  expect(new Set(all).size).toBe(225);
  expect(pictures).toEqual(all);
  const startMs = Date.parse((await call('GET', '/api/hls/desk/index.json')).json.startTime);
  const [from, to] = [3500, 7100].map((ms) => new Date(startMs + ms).toISOString());
  expect(await frames(url(`index.m3u8?start=${from}&end=${to}`))).toEqual(all.slice(75, 175));
});

test('what HLS cannot carry is refused with its cause, and bad requests are too', async () => {
  const { at, lines } = await encoded('testsrc2=size=64x48:rate=10:duration=1', '-c:v libvpx', 90_000);
  const { get } = await serving({
    'vp8.asf': await record(inOrder(tone(437, 50), at({ ssrc: 2, session: 1, startMs: 5 })), {
      sdp: sdp(...L16, ...lines(5006)),
    }),
    'gsm.asf': await record(audio(50, { pt: 3, payload: () => Buffer.alloc(33, 0xd0) }), {
      sdp: sdp('m=audio 5004 RTP/AVP 3'),
    }),
    'bad.asf.part': 'not a recording',
  });
  const answer = async (rest) => get(rest).then(({ status, json }) => `${status} ${json?.error}`);
  expect(await answer('vp8.asf/index.m3u8')).toMatch(/^422 stream 2: HLS cannot carry VP8 video; add video=none/);
  expect(await answer('gsm.asf/index.m3u8')).toMatch(/^422 .*GSM audio/);
  expect((await get('vp8.asf/index.json')).json).toMatchObject({
    video: null,
    streams: [{ refusal: null }, { encoding: 'VP8' }],
  });
  expect(await answer('vp8.asf/index.m3u8?video=1')).toBe('400 there is no video in stream 1');
  expect(await answer('vp8.asf/index.m3u8?start=soon')).toMatch(/^400 /);
  expect(await answer('bad.asf.part/index.m3u8')).toMatch(/^422 /);
  const name = /\w+-audio/.exec((await get('vp8.asf/index.m3u8?video=none')).bytes)[0];
  expect((await get(`vp8.asf/${name}-0.m4s`)).status).toBe(200);
  for (const rest of [
    `vp8.asf/${name}-1.m4s`,
    `vp8.asf/${'0'.repeat(16)}-audio.mp4`,
    '..%2Fa.asf.part/index.m3u8',
    'nobody/index.m3u8',
    'nobody/live.m3u8',
  ])
    expect(await answer(rest)).toMatch(/^404 /);
});
