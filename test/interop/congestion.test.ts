/** What plays is what ffmpeg sent, whatever the path or the rest of the session does. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { asfrec, freePorts, inspectJson, startRecording, stopRecording, until, workspace } from '../support/cli.js';
import { be16, concat, inOrder, range, rtp, sdp, tsOf } from '../support/packets.js';
import { record } from '../support/record.js';
import { encoded } from './support/conference.js';
import { ffmpeg, ffprobe, frames, samples } from './support/tools.js';

const LOOPBACK = '127.0.0.1';

/** One queue for several ports, as a slow link has. It grows to 3 s and drains, and later stalls for 2 s. */
async function congestingRelay(port, to, count) {
  const queue = [];
  let startMs;
  const releaseMs = (ms) =>
    ms > 11_500 && ms < 13_500 ? 13_500 : ms + Math.max(0, Math.min(ms - 3000, 0.75 * (10_000 - ms)));
  for (const offset of range(count)) {
    const socket = createSocket('udp4').on('message', (bytes) => {
      startMs ??= performance.now();
      queue.push({
        dueMs: startMs + releaseMs(performance.now() - startMs),
        send: () => socket.send(bytes, to + offset, LOOPBACK),
      });
    });
    await once(socket.bind(port + offset, LOOPBACK), 'listening');
    onTestFinished(() => void socket.close());
  }
  const timer = setInterval(() => {
    for (let sent = 0; sent < 20 && queue[0]?.dueMs <= performance.now(); sent++) queue.shift().send();
  }, 1);
  onTestFinished(() => clearInterval(timer));
  return queue;
}

async function timesOf(file, stream) {
  const text = await ffprobe`-select_streams ${stream} -show_entries packet=dts_time -of csv=p=0 ${file}`.output();
  return text.match(/^-?[\d.]+/gm).map(Number);
}

test.each(['capture', 'structure'])(
  'live H.264 and sound through a congested path play as they were sent, in %s mode',
  async (mode) => {
    const [path, port] = [workspace(), await freePorts(8)];
    const source = path('source.mkv');
    await ffmpeg`-f lavfi -i testsrc2=s=320x240:d=17 -f lavfi -i anoisesrc=r=8000:d=17:n=160 -c:v libx264 -preset ultrafast -g 50 -c:a pcm_mulaw ${source}`.output();
    const description = sdp(`m=video ${port} RTP/AVP 96`, 'a=rtpmap:96 H264/90000', `m=audio ${port + 2} RTP/AVP 0`);
    const recorder = await startRecording(path('in.sdp', description), path('a.asf'), '--mode', mode);
    const queue = await congestingRelay(port + 4, port, 4);
    const to = (offset) => `rtp://${LOOPBACK}:${port + offset}`;
    await ffmpeg`-re -i ${source} -map 0:v -c copy -bsf:v h264_mp4toannexb -f rtp ${to(4)} -map 0:a -c copy -f rtp ${to(6)}`.output();
    await until(() => queue.length === 0);
    await stopRecording(recorder);
    const { sources } = await inspectJson(path('a.asf'));
    expect(sources.map(({ lost, jitterMs }) => [lost, jitterMs.max > 50])).toEqual(range(2).map(() => [0, true]));

    await asfrec('export', path('a.asf'), '-o', path('a.mkv')).output();
    const [pictures, sound] = [await frames(source), await samples(source)];
    for (const file of [path('a.asf'), path('a.mkv')]) {
      expect(await frames(file)).toEqual(pictures);
      expect((await samples(file)).equals(sound)).toBe(true);
      const [videoTimes, audioTimes] = [await timesOf(file, 'v'), await timesOf(file, 'a')];
      expect(videoTimes.filter((time, i) => Math.abs(time - videoTimes[0] - 0.04 * i) > 0.02)).toEqual([]);
      expect(Math.abs(audioTimes[0] - videoTimes[0])).toBeLessThan(0.04);
    }
  },
);

describe.each([
  ['PCMU', '-ar 8000 -c:a pcm_mulaw', 8000, ['mkv']],
  ['L16', '-ar 16000 -c:a pcm_s16be', 16_000, ['mkv']],
  ['Opus', '-c:a libopus -ac 2', 48_000, ['mkv', 'mp4']],
  ['AAC', '-ar 48000 -c:a aac', 48_000, ['mkv', 'mp4']],
  ['MP3', '-ar 48000 -c:a libmp3lame', 90_000, ['mkv', 'mp4']],
])('%s with digits, bundled with video', (name, encode, rateHz, containers) => {
  test('has all its sound in both modes and in every container', async () => {
    const picture = await encoded('testsrc2=s=160x120:d=4', '-c:v libx264 -g 25 -bf 2', 90_000);
    const sound = await encoded('anoisesrc=d=4', encode, rateHz, name === 'MP3' ? 14 : 97);
    const [soundLine, ...attributes] = sound.lines(5004);
    const text = sdp(
      'a=group:BUNDLE a v',
      `${soundLine} 101`,
      ...attributes,
      `a=rtpmap:101 telephone-event/${rateHz}`,
      'a=mid:a',
      ...picture.lines(5004),
      'a=mid:v',
    );
    const plain = sound.at({ ssrc: 1, session: 0 });
    const digits = [3, 8].flatMap((at, digit) =>
      range(4).map((i) => {
        const payload = concat(digit, i === 3 ? 0x80 : 0, be16(160 * (i + 1)));
        return {
          ms: plain[at].ms + 1 + 20 * i,
          bytes: rtp({ pt: 101, ts: tsOf(plain[at]), marker: i === 0, payload }),
        };
      }),
    );
    const dialled = inOrder(plain, digits).map(({ ms, bytes }, seq) => ({
      ms,
      bytes: concat([bytes.subarray(0, 2), be16(seq), bytes.subarray(4)]),
    }));
    const path = workspace();
    const decoder = name === 'Opus' ? ['-c:a', 'opus'] : [];
    const expected = await samples(path('plain.asf', await record(plain, { sdp: text, format: 'playable' })), decoder);
    expect(expected.length / (name === 'Opus' ? 8 : 4) / Math.min(rateHz, 48_000)).toBeGreaterThan(3.7);
    for (const mode of ['capture', 'structure']) {
      const packets = inOrder(dialled, picture.at({ ssrc: 2, session: 0 }));
      const file = path(`${mode}.asf`, await record(packets, { sdp: text, mode, format: 'playable' }));
      expect((await inspectJson(file)).events.filter(({ kind }) => kind === 'digit').map(({ text }) => text)).toEqual([
        '0',
        '1',
      ]);
      for (const container of containers) await asfrec('export', file, '-o', path(`${mode}.${container}`)).output();
      for (const output of ['asf', ...containers].map((ending) => path(`${mode}.${ending}`))) {
        expect(await frames(output)).toEqual(await frames(picture.source));
        expect((await samples(output, decoder)).equals(expected)).toBe(true);
      }
    }
  });
});
