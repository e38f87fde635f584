import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { asfrec, freePorts, inspectJson, send, startRecording, stopRecording, workspace } from '../support/cli.js';
import { range, rtp, sdp } from '../support/packets.js';
import { record, replayedRtp } from '../support/record.js';
import { av1Payloads } from './support/av1.js';
import { CODEC_CASES, EXPORTS } from './support/codec-cases.js';
import { playInGstreamer, playInVlc } from './support/players.js';
import { ffmpeg, ffprobe, frames, gstreamer, samples } from './support/tools.js';

const split = (text) => text.split(' ').filter(Boolean);
const [WIDTH, HEIGHT, PICTURES] = [352, 288, 30];

/** Each gives the SDP for its stream, and then a function that sends it. */
const SENDERS = {
  async ffmpeg(source, port, codec) {
    const run = (...flags) =>
      ffmpeg`${flags} -i ${source} -c copy ${split(codec.ffmpeg)} -f rtp ${`rtp://127.0.0.1:${port}`}`.output();
    return [(await run()).replace(/^SDP:\s*/, ''), () => run('-re')];
  },
  async gstreamer(source, port, codec) {
    const run = (...sink) =>
      gstreamer`-v filesrc ${`location=${source}`} ${split(codec.parse ?? '! parsebin')} ! ${split(codec.gstreamer)} ! ${sink}`.output();
    const caps = /fakesink0.GstPad:sink: caps = (.*)/.exec(await run('fakesink'))[1];
    const fields = Object.fromEntries(
      [...caps.matchAll(/([\w-]+)=\(\w+\)("[^"]*"|[^,]*)/g)].map(([, name, value]) => [
        name,
        value.replace(/["\\]/g, ''),
      ]),
    );
    const {
      media,
      payload,
      'encoding-name': encoding,
      'clock-rate': rate,
      'encoding-params': channels,
      ...parameters
    } = fields;
    const lines = [
      `m=${media} ${port} RTP/AVP ${payload}`,
      `a=rtpmap:${payload} ${[encoding, rate, channels].filter(Boolean).join('/')}`,
      `a=fmtp:${payload} ${Object.entries(parameters)
        .map((pair) => pair.join('='))
        .join(';')}`,
    ];
    return [sdp(...lines), () => run('udpsink', 'host=127.0.0.1', `port=${port}`)];
  },
  /** Neither program has a payloader for AV1. */
  async 'the test'(source, port) {
    const packets = av1Payloads(readFileSync(source)).map(({ frame, payload, marker }, seq) => {
      return { ms: 40 * frame, bytes: rtp({ pt: 96, seq, ts: 3600 * frame, marker, payload }) };
    });
    return [sdp(`m=video ${port} RTP/AVP 96`, 'a=rtpmap:96 AV1/90000'), () => send(packets, port)];
  },
};

async function recordFrom(sender, codec) {
  const [path, port] = [workspace(), await freePorts(2)];
  const source = path(`source.${codec.container ?? 'mkv'}`);
  const input =
    codec.kind === 'video' ? `testsrc2=s=${WIDTH}x${HEIGHT}:d=1.2` : 'aevalsrc=sin(2000*t)/4|sin(3100*t)/4:d=1.2';
  await ffmpeg`-f lavfi -i ${input} ${codec.encode} ${source}`.output();
  const [description, sendAll] = await SENDERS[sender](source, port, codec);
  const recorder = await startRecording(path('in.sdp', description), path('a.asf'));
  await sendAll();
  await stopRecording(recorder);
  expect((await inspectJson(path('a.asf'))).streams).toMatchObject([{ playsAs: 1 }]);
  return { path, source, file: path('a.asf'), description };
}

const decoderFlags = ({ decoder }) => (decoder ? ['-c', decoder] : []);

async function expectSendersMedia(codec, { source, file }) {
  if (codec.kind === 'video') {
    const decoded = await frames(file, decoderFlags(codec));
    expect(decoded).toHaveLength(PICTURES);
    expect(decoded).toEqual(await frames(source));
  } else {
    // Senders keep back a last packet that is not full, and containers pad or trim the last frame.
    const [decoded, original] = [
      await samples(file, decoderFlags(codec)),
      await samples(source, ['-flags2', '+skip_manual']),
    ];
    const length = Math.min(decoded.length, original.length);
    expect(length).toBeGreaterThan(0.8 * Math.max(decoded.length, original.length));
    expect(decoded.subarray(0, length).equals(original.subarray(0, length))).toBe(true);
  }
  if (!codec.decoder) expect((await ffprobe`${file}`.exit).stderr).toBe('');
}

async function expectExports(codec, { path, source, file }) {
  const containers = EXPORTS[codec.name.split(' ')[0]] ?? [];
  for (const container of containers) {
    await asfrec('export', file, '-o', path(`a.${container}`)).output();
    await expectSendersMedia({ kind: codec.kind }, { source, file: path(`a.${container}`) });
  }
  if (containers.length === 0 && codec.kind === 'video')
    expect((await asfrec('export', file, '-o', path('a.mkv')).exit).stderr).toContain('the playable .asf file can');
}

async function expectPlayers({ kind, fails = [] }, { file }) {
  const least = kind === 'video' ? (PICTURES / 2) * WIDTH * HEIGHT * 1.5 : 8000;
  const plays = (output) => output[kind].length >= least && new Set(output[kind].subarray(0, least)).size > 20;
  const [gstreamer, vlc] = (await Promise.all([playInGstreamer(file), playInVlc(file)])).map(plays);
  expect({ gstreamer, vlc }).toEqual({ gstreamer: !fails.includes('gstreamer'), vlc: !fails.includes('vlc') });
}

async function expectSilentGap(codec, { path, file, description }) {
  const packets = (await replayedRtp(readFileSync(file))).map(({ timeUs, bytes }) => ({ ms: timeUs / 1000, bytes }));
  const kept = packets.filter((_, i) => i < 0.25 * packets.length || i >= 0.75 * packets.length);
  const holed = path('holed.asf', await record(kept, { sdp: description, format: 'playable' }));
  const [whole, decoded] = [await samples(file, decoderFlags(codec)), await samples(holed, decoderFlags(codec))];
  expect(Math.abs(decoded.length / whole.length - 1)).toBeLessThan(0.04);
  const middle = range(400).map((i) => decoded.readInt32LE(4 * (Math.floor(0.15 * decoded.length) + i)));
  expect(Math.max(...middle.map(Math.abs)) / 2 ** 31).toBeLessThan(0.005);
}

describe.each(CODEC_CASES)('$name', (codec) => {
  const [first = 'the test', second] = ['ffmpeg', 'gstreamer'].filter((name) => name in codec);

  test(`from ${first} decodes to the sender's media, plays where the table says, and is exported`, async () => {
    const recorded = await recordFrom(first, codec);
    await expectSendersMedia(codec, recorded);
    await expectPlayers(codec, recorded);
    await expectExports(codec, recorded);
    if (codec.kind === 'audio') await expectSilentGap(codec, recorded);
  });

  if (second) {
    test(`from ${second} decodes to the sender's media`, async () =>
      expectSendersMedia(codec, await recordFrom(second, codec)));
  }
});
