/** Audio that a container cannot hold, judged by what other programs hear in the export. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { ffmpegDecoder } from '../../../recorder/ffmpeg/lazy.js';
import { asfrec, MAIN, start, workspace } from '../../support/cli.js';
import { exported, tracksOf, wavOf } from '../../support/exported.js';
import { audio, inOrder, random, range, rtp, sdp } from '../../support/packets.js';
import { record } from '../../support/record.js';
import { openPage } from '../support/browser.js';
import { playInGstreamer, playInVlc } from '../support/players.js';
import { ffmpeg, ffprobe } from '../support/tools.js';

const shorts = (bytes) => new Int16Array(Uint8Array.from(bytes).buffer);

async function decoded(file, flags = '') {
  const exit = await ffmpeg`-v error -y -i ${file} ${flags.split(' ').filter(Boolean)} -f s16le ${`${file}.pcm`}`.exit;
  expect(exit).toMatchObject({ code: 0, stderr: '' });
  return readFileSync(`${file}.pcm`);
}

/** A tone from 1 s to 2 s, in three seconds. */
async function tone(encode, input = 'aevalsrc=sin(3000*t)/2*between(t\\,1\\,2):d=3:s=48000') {
  const file = workspace()('tone');
  await ffmpeg`-f lavfi -i ${input} ${encode.split(' ')} ${file}`.output();
  return readFileSync(file);
}

/** When the first and the last loud sample are, in milliseconds of the file's own time. */
async function loudMs(file, flags = '') {
  const all = shorts(
    await decoded(file, `-copyts ${flags} -af aresample=48000:async=1:first_pts=0:min_hard_comp=0.002 -ac 1`),
  );
  const isLoud = (sample) => Math.abs(sample) > 3000;
  return [all.findIndex(isLoud) / 48, all.findLastIndex(isLoud) / 48];
}

const near = (times, slack) => times.map((time) => expect.toSatisfy((got) => Math.abs(got - time) <= slack));
const cutInto = (bytes, size) =>
  range(Math.floor(bytes.length / size)).map((i) => bytes.subarray(i * size, (i + 1) * size));
const sent = (frames, { step = 160, rateHz = 8000, startMs = 0, ts = 0, seq = 0, ...fields }) =>
  frames.map((payload, i) => ({
    ms: startMs + (1000 * i * step) / rateHz,
    bytes: rtp({ ...fields, seq: seq + i, ts: ts + i * step, payload }),
  }));
const media = (pt, ...lines) => sdp(`m=audio 5004 RTP/AVP ${pt}`, ...lines);

/** As RFC 3640 payloads. */
function aacPayloads(adts, keepHeaders) {
  const payloads = [];
  for (let at = 0, length = 0; at < adts.length; at += length) {
    length = (adts.readUInt32BE(at + 2) >> 5) & 0x1fff;
    const frame = adts.subarray(at + (keepHeaders ? 0 : 7), at + length);
    payloads.push(Buffer.concat([Buffer.of(0, 16, frame.length >> 5, (frame.length << 3) & 0xff), frame]));
  }
  return payloads;
}
const AAC = media(
  96,
  'a=rtpmap:96 MPEG4-GENERIC/48000/1',
  'a=fmtp:96 mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3;config=1188',
);

const framesOf = async (encode) =>
  (await tracksOf(await tone(`${encode} -f matroska`)))[0].frames.map(({ data }) => data);

/** Each gives a description and packets. */
const CODECS = {
  PCMU: async () => [media(0), sent(cutInto(await tone('-ar 8000 -f mulaw'), 160), { pt: 0 })],
  'G.722': async () => [media(9), sent(cutInto(await tone('-ar 16000 -f g722'), 160), { pt: 9 })],
  GSM: async () => [media(3), sent(cutInto(await tone('-ar 8000 -c:a libgsm -f gsm'), 33), { pt: 3 })],
  'G.723.1': async () => [
    media(4),
    sent(cutInto(await tone('-ar 8000 -b:a 6300 -f g723_1'), 24), { pt: 4, step: 240 }),
  ],
  'G.726': async () => [
    media(96, 'a=rtpmap:96 G726-24/8000'),
    sent(cutInto(await tone('-ar 8000 -b:a 24k -f g726le'), 60), { pt: 96 }),
  ],
  Speex: async () => [media(96, 'a=rtpmap:96 SPEEX/8000'), sent(await framesOf('-ar 8000 -c:a libspeex'), { pt: 96 })],
  Opus: async () => [
    media(96, 'a=rtpmap:96 opus/48000/2'),
    sent(await framesOf('-c:a libopus'), { pt: 96, step: 960, rateHz: 48_000 }),
  ],
  AAC: async () => [AAC, sent(aacPayloads(await tone('-f adts')), { pt: 96, step: 1024, rateHz: 48_000 })],
  MP3: async () => {
    const payloads = (await framesOf('-c:a libmp3lame')).map((frame) => Buffer.concat([Buffer.alloc(4), frame]));
    return [media(14), sent(payloads, { pt: 14, step: 2160, rateHz: 90_000 })];
  },
};

const recorded = ([text, packets]) => record(packets, { sdp: text, format: 'playable' });

test.each(Object.keys(CODECS))('%s keeps its times through a gap and a range, in every container', async (name) => {
  const [text, packets] = await CODECS[name]();
  const [path, file] = [workspace(), await recorded([text, packets.filter(({ ms }) => ms < 200 || ms >= 680)])];
  const save = async (container, choice) =>
    path(`a.${container}`, await exported(file, container, { decoder: ffmpegDecoder, ...choice }));
  const times = await loudMs(await save('wav'));
  // The encoders delay the sound, and the tone rings on in some.
  expect(times).toEqual(near([1015, 2015], 25));
  expect(await loudMs(await save('mp4'))).toEqual(near(times, 2));
  const [from, to] = [times[0] - 713, 1500 - 713];
  expect(await loudMs(await save('wav', { startMs: 713, endMs: 1500 }))).toEqual(near([from, to], 1));
  expect(await loudMs(await save('webm'))).toEqual(near(times, 8));
});

test.each(['GSM', 'G.726', 'G.722'])(
  '%s has the samples in an export that ffmpeg finds in the recording',
  async (name) => {
    const [path, file] = [workspace(), await recorded(await CODECS[name]())];
    const mkv = path('a.mkv', await exported(file, 'mkv', { decoder: ffmpegDecoder }));
    expect((await decoded(mkv)).equals(await decoded(path('a.asf', file)))).toBe(true);
  },
);

test('G.729 is decoded by ffmpeg', async () => {
  const [path, next] = [workspace(), random(3)];
  const file = await recorded([
    media(18),
    audio(50, { pt: 18, payload: () => Buffer.from(range(20).map(() => 256 * next())) }),
  ]);
  const { data } = wavOf(await exported(file, 'wav', { decoder: ffmpegDecoder }));
  expect(data).toHaveLength(16_000);
  expect(data.equals(await decoded(path('a.asf', file)))).toBe(true);
});

test.each([
  ['L16', 11_025, 1, 1],
  ['L24', 96_000, 2, 1],
  ['L24', 48_000, 10, 2],
])('%s at %i Hz with %i channels is exact in MP4', async (encoding, rateHz, channels, tracks) => {
  const [path, next, width] = [workspace(), random(rateHz), encoding === 'L24' ? 3 : 2];
  const [step, count] = [40, 4000];
  const pcm = Buffer.alloc(width * channels * step * count);
  // Stretches of every loudness, from silence to noise at full scale.
  for (let i = 0; i < pcm.length / width; i++) {
    const bits = Math.floor(i / channels / 1500) % (8 * width + 1);
    pcm.writeIntBE(bits ? Math.floor((next() - 0.5) * 2 ** bits) : 0, i * width, width);
  }
  const text = media(96, `a=rtpmap:96 ${encoding}/${rateHz}/${channels}`);
  const file = await recorded([text, sent(cutInto(pcm, pcm.length / count), { pt: 96, step, rateHz })]);
  const mp4 = path('a.mp4', await exported(file, 'mp4'));
  const back = [];
  for (const track of range(tracks)) {
    await ffmpeg`-y -err_detect crccheck+explode -i ${mp4} -map ${`0:a:${track}`} -f ${`s${8 * width}be`} ${path('raw')}`.output();
    back.push(cutInto(readFileSync(path('raw')), width * Math.min(8, channels - 8 * track)));
  }
  expect(Buffer.concat(back[0].flatMap((_, i) => back.map((blocks) => blocks[i]))).equals(pcm)).toBe(true);
});

test('each channel of 5.1 stays in its place in WebM', async () => {
  const input = 'aevalsrc=0|0|sin(3000*t)/2|0|0|0:d=1:s=48000';
  const packets = sent(cutInto(await tone('-f s16be', input), 12 * 96), { pt: 96, step: 96, rateHz: 48_000 });
  const file = await recorded([media(96, 'a=rtpmap:96 L16/48000/6'), packets]);
  const all = shorts(await decoded(workspace()('a.webm', await exported(file, 'webm'))));
  expect(range(6).filter((channel) => all.some((sample, i) => i % 6 === channel && sample > 3000))).toEqual([2]);
});

async function call() {
  const [, left] = await CODECS.PCMU();
  const right = sent(cutInto(await tone('-ar 16000 -f g722'), 160), { pt: 9, ssrc: 2, startMs: 500 });
  return recorded([media('0 9'), inOrder(left, right)]);
}

test.each(['mp4', 'mkv', 'webm', 'wav'])(
  'the mix is what ffmpeg chooses in %s, with a party on each side',
  async (container) => {
    const file = workspace()(`a.${container}`, await exported(await call(), container, { mix: 'all' }));
    const side = async (channel) => {
      await ffmpeg`-y -copyts -i ${file} -af ${`aresample=async=1:first_pts=0,pan=mono|c0=c${channel}`} ${`${file}.wav`}`.output();
      return loudMs(`${file}.wav`);
    };
    expect([...(await side(0)), ...(await side(1))]).toEqual(near([1000, 2000, 1501, 2501], 8));
    const defaults = await ffprobe`-show_entries stream_disposition=default -of csv=p=0 ${file}`.output();
    if (container !== 'wav') expect(defaults.match(/\d/g)).toEqual(['1', '0', '0']);
  },
);

test.each(['mp4', 'mkv', 'webm'])('a converted late joiner starts at its time in %s', async (container) => {
  const file = workspace()(`a.${container}`, await exported(await call(), container));
  expect(await loudMs(file, '-map 0:a:1')).toEqual(near([1501, 2501], 3));
});

test('a WAV has two rates and the time of its first sample', async () => {
  const path = workspace();
  const said = await asfrec('export', path('a.asf', await call()), '-o', path('a.wav'), '--start', '250ms').output();
  expect(said).toContain('PCMU (stream 1) is converted to PCM, and resampled from 8000 to 16000 Hz');
  const { streams, format } = JSON.parse(await ffprobe`-show_streams -show_format -of json ${path('a.wav')}`.output());
  expect(streams).toMatchObject([{ sample_rate: '16000', channels: 2 }]);
  expect(format.tags).toMatchObject({ date: '2026-06-01', creation_time: '00:00:00', time_reference: '4000' });
  expect(await loudMs(path('a.wav'))).toEqual(near([750, 2251], 2));
});

test('G.711 in MP4 plays in GStreamer, VLC and Chromium', async () => {
  const bytes = await exported(await recorded(await CODECS.PCMU()), 'mp4');
  const file = workspace()('a.mp4', bytes);
  const [gstreamer, vlc] = await Promise.all([playInGstreamer(file), playInVlc(file)]);
  expect(gstreamer.audio.equals(await decoded(file))).toBe(true);
  expect(shorts(vlc.audio).filter((sample) => Math.abs(sample) > 3000).length).toBeGreaterThan(6000);
  const server = createServer((request, response) => response.end(request.url === '/a.mp4' ? bytes : ''));
  onTestFinished(() => void server.close().closeAllConnections());
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { page } = await openPage(server.address().port);
  await page.goto('/');
  await page.mouse.click(1, 1);
  const played = await page.evaluate(async () => {
    const player = new Audio('a.mp4');
    await player.play();
    return [player.duration, player.webkitAudioDecodedByteCount > 0];
  });
  expect(played).toEqual([3, true]);
});

test('without ffmpeg G.722 is converted, and GSM is refused with the reason', async () => {
  const [path, temporary] = [workspace(), workspace()()];
  const run = async (name, output) => {
    const args = [MAIN, 'export', path(`${name}.asf`, await recorded(await CODECS[name]())), '-o', path(output)];
    return start(process.execPath, args, { env: { PATH: path(), TMPDIR: temporary } }).exit;
  };
  expect(await run('G.722', 'a.webm')).toMatchObject({ code: 0, stdout: expect.stringContaining('converted to Opus') });
  expect(await run('GSM', 'b.wav')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('converting GSM needs ffmpeg, and there is none on the PATH'),
  });
  expect([existsSync(path('b.wav')), readdirSync(temporary)]).toEqual([false, []]);
});

test('AAC that changes its rate in band has bare frames, and a track for each rate', async () => {
  const path = workspace();
  const noise = await tone('-b:a 200k -f adts', 'anoisesrc=d=15:r=48000:a=0.01');
  const before = sent(aacPayloads(noise, true), { pt: 96, step: 1024, rateHz: 48_000 });
  const [count, startMs] = [before.length, (before.length * 1024) / 48];
  const later = { pt: 96, step: 2048, rateHz: 48_000, startMs, seq: count, ts: 1024 * count };
  const file = await recorded([AAC, [...before, ...sent(aacPayloads(await tone('-ar 24000 -f adts'), true), later)]]);
  const rates = async (name) =>
    (await ffprobe`-show_entries stream=sample_rate -of csv=p=0 ${name}`.output()).match(/\d+/g);
  const whole = path('a.mp4', await exported(file, 'mp4'));
  expect(await rates(whole)).toEqual(['48000', '24000']);
  const frames = (await tracksOf(readFileSync(whole))).flatMap((track) => track.frames);
  expect(frames.filter(({ data }) => data.readUInt16BE(0) === 0xfff1)).toEqual([]);
  const times = near([startMs + 1043, startMs + 2043], 10);
  expect(await loudMs(whole, '-map 0:a:1')).toEqual(times);
  expect(await loudMs(path('a.wav', await exported(file, 'wav', { decoder: ffmpegDecoder })))).toEqual(times);
  expect(await rates(path('b.mp4', await exported(file, 'mp4', { startMs: 15_500 })))).toEqual(['24000']);
});

test('the AC-3 of a transport stream goes into WAV, with a warning for its video', async () => {
  const path = workspace();
  const input = 'testsrc2=s=64x48:d=3[out0];aevalsrc=sin(3000*t)/2*between(t\\,1\\,2):d=3:s=48000[out1]';
  const payloads = cutInto(await tone('-c:v mpeg2video -c:a ac3 -muxrate 1316000 -f mpegts', input), 7 * 188);
  const packets = sent(payloads, { pt: 33, step: 720, rateHz: 90_000 });
  const file = path('a.asf', await recorded([sdp('m=video 5004 RTP/AVP 33'), packets]));
  const { stderr } = await asfrec('export', file, '-o', path('a.wav')).exit;
  expect(stderr).toContain('the video of stream 1 is left out');
  const [from, to] = await loudMs(path('a.wav'));
  expect([to - from]).toEqual(near([1000], 5));
  expect((await asfrec('export', file, '-o', path('a.webm')).exit).stderr).toContain('.webm cannot hold MPEG-2');
});
