/** Formats that the senders of codecs.test.ts cannot cover. Frames come from other programs' encoders. */
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { asfrec, workspace } from '../../support/cli.js';
import { concat, range, rtp, sdp } from '../../support/packets.js';
import { record } from '../../support/record.js';
import { playInGstreamer, playInVlc } from '../support/players.js';
import { ffmpeg, frames, gstreamer, samples, tool } from '../support/tools.js';

const words = (text) => text.split(' ');
const TONE = 'aevalsrc=sin(2000*t)/4:d=1.2';

function chunks(bytes, sizeOf) {
  const all = [];
  for (let at = 0; at < bytes.length; at += all.at(-1).length)
    all.push(bytes.subarray(at, at + sizeOf(bytes.subarray(at))));
  return all;
}

async function encoded(path, name, flags) {
  await ffmpeg`-f lavfi -i ${TONE} ${words(flags)} ${path(name)}`.output();
  return readFileSync(path(name));
}

/** The RTP packets of a GStreamer pipeline. */
async function payloaded(path, pipeline) {
  await gstreamer`-q ${words(pipeline)} ! rtpstreampay ! filesink ${`location=${path('rtp')}`}`.output();
  return chunks(readFileSync(path('rtp')), (rest) => 2 + rest.readUInt16BE(0)).map((framed) => framed.subarray(2));
}

const g726 = (kilobits, prefix) => ({
  rtpmap: `${prefix}G726-${kilobits}/8000`,
  players: !prefix && kilobits === 32 ? { gstreamer: true, vlc: true } : undefined,
  async make(path) {
    const name = prefix ? 'g726' : 'g726le';
    const bytes = await encoded(path, 'in', `-ar 8000 -c:a ${name} -b:a ${kilobits}k -f ${name}`);
    const expected = await samples(path('in'), words(`-f ${name} -code_size ${kilobits / 8}`));
    return { payloads: chunks(bytes, () => 2.5 * kilobits), expected };
  },
});

/** RFC 4867, 4.3: the fields of an octet-aligned payload without their padding. */
function bandwidthEfficient(payload, frameBits) {
  const bits = (bytes) => [...bytes].map((byte) => byte.toString(2).padStart(8, '0')).join('');
  const count = payload.subarray(1).findIndex((entry) => entry < 0x80) + 1;
  const contents = [...payload.subarray(1, 1 + count)].map((entry) => bits([entry]).slice(0, 6));
  const speech = chunks(payload.subarray(1 + count), () => Math.ceil(frameBits / 8)).map((frame) =>
    bits(frame).slice(0, frameBits),
  );
  return Buffer.from(
    ['1111', ...contents, ...speech]
      .join('')
      .match(/.{1,8}/g)
      .map((byte) => Number.parseInt(byte.padEnd(8, '0'), 2)),
  );
}

const amr = (name, rate, encoder, frameBits, isAligned) => ({
  rtpmap: `${name}/${rate}`,
  parameters: `octet-align=${Number(isAligned)}`,
  players: isAligned ? { gstreamer: name === 'AMR-WB', vlc: true } : undefined,
  async make(path) {
    const source = `audiotestsrc num-buffers=20 samplesperbuffer=${0.06 * rate} volume=0.3 ! audio/x-raw,rate=${rate},channels=1 ! ${encoder}`;
    await gstreamer`-q ${words(source)} ! filesink ${`location=${path('frames')}`}`.output();
    const stored = readFileSync(path('frames'));
    const expected = await samples(path('in.amr', concat(`#!${name}\n`, stored)));
    const caps = `audio/${name},rate=${rate},channels=1`;
    const pipeline = `filesrc location=${path('frames')} blocksize=${stored.length / 20} ! ${caps} ! rtpamrpay`;
    const payloads = (await payloaded(path, pipeline)).map((packet) => packet.subarray(12));
    return { payloads: isAligned ? payloads : payloads.map((each) => bandwidthEfficient(each, frameBits)), expected };
  },
});

const speex = (rate) => ({
  rtpmap: `speex/${rate}`,
  async make(path) {
    const source = `audiotestsrc num-buffers=60 samplesperbuffer=${rate / 50} volume=0.3 ! audio/x-raw,rate=${rate},channels=1`;
    const payloadsOf = async (count) =>
      (await payloaded(path, `${source} ! speexenc vbr=true nframes=${count} ! rtpspeexpay`)).map((packet) =>
        packet.subarray(12),
      );
    const single = await playable(path, 'single.asf', this, await payloadsOf(1), rate / 50);
    return {
      payloads: (await payloadsOf(3)).slice(0, 20),
      expected: (await samples(single)).subarray(0, 4 * 1.2 * rate),
    };
  },
});

const DVI4 = `
import audioop, math, struct, sys
state, sent, heard = (0, 0), b'', b''
for packet in range(60):
    tone = b''.join(struct.pack('h', int(8000 * math.sin(0.25 * (160 * packet + i)))) for i in range(160))
    codes, after = audioop.lin2adpcm(tone, 2, state)
    sent += struct.pack('>hBx', *state) + codes
    heard += audioop.lin2lin(audioop.adpcm2lin(codes, 2, state)[0], 2, 4)
    state = after
open(sys.argv[1], 'wb').write(sent)
open(sys.argv[2], 'wb').write(heard)
`;

const CASES = [
  ...[16, 24, 32, 40].flatMap((kilobits) => [g726(kilobits, ''), g726(kilobits, 'AAL2-')]),
  ...[true, false].flatMap((isAligned) => [
    amr('AMR', 8000, 'amrnbenc band-mode=7', 244, isAligned),
    amr('AMR-WB', 16_000, 'voamrwbenc band-mode=2', 253, isAligned),
  ]),
  ...[8000, 16_000, 32_000].map(speex),
  {
    rtpmap: 'G723/8000',
    players: { gstreamer: false, vlc: true },
    async make(path) {
      const bytes = await encoded(path, 'in.tco', '-ar 8000 -c:a g723_1 -f g723_1');
      return { payloads: chunks(bytes, () => 48), expected: await samples(path('in.tco')) };
    },
  },
  {
    rtpmap: 'G729/8000',
    players: { gstreamer: false, vlc: false },
    // Neither program has an encoder, but any ten bytes are a frame.
    async make(path) {
      const bytes = Buffer.from(range(1200).map((i) => (i * i * 31 + 7 * i) % 251));
      return { payloads: chunks(bytes, () => 20), expected: await samples(path('in.g729', bytes), ['-f', 'g729']) };
    },
  },
  {
    rtpmap: 'DVI4/8000',
    players: { gstreamer: true, vlc: true },
    async make(path) {
      await tool('/usr/bin/python3')`-c ${DVI4} ${path('sent')} ${path('heard')}`.output();
      return { payloads: chunks(readFileSync(path('sent')), () => 84), expected: readFileSync(path('heard')) };
    },
  },
];

async function playable(path, name, { rtpmap, parameters = '' }, payloads, step, keeps = () => true) {
  const rate = Number(rtpmap.split('/')[1]);
  const packets = payloads.map((payload, seq) => ({
    ms: (1000 * seq * step) / rate,
    bytes: rtp({ pt: 96, seq, ts: seq * step, payload }),
  }));
  const description = sdp('m=audio 5004 RTP/AVP 96', `a=rtpmap:96 ${rtpmap}`, `a=fmtp:96 ${parameters}`);
  return path(name, await record(packets.filter(keeps), { sdp: description, format: 'playable' }));
}

test.each(CASES)('$rtpmap (%#) decodes exactly, and a gap is silent and keeps its length', async (codec) => {
  const path = workspace();
  const { payloads, expected } = await codec.make(path);
  const step = expected.length / 4 / payloads.length;
  const file = await playable(path, 'a.asf', codec, payloads, step);
  expect((await samples(file)).equals(expected)).toBe(true);

  const keeps = (_, i) => i < 0.25 * payloads.length || i >= 0.75 * payloads.length;
  const holed = await samples(await playable(path, 'holed.asf', codec, payloads, step, keeps));
  expect(holed.length).toBe(expected.length);
  const middle = range(400).map((i) => Math.abs(holed.readInt32LE(4 * (Math.floor(0.15 * holed.length) + i))));
  expect(Math.max(...middle) / 2 ** 31).toBeLessThan(0.005);

  if (!codec.players) return;
  const outputs = await Promise.all([playInGstreamer(file), playInVlc(file)]);
  const [gstreamer, vlc] = outputs.map(({ audio }) => audio.length >= 8000 && new Set(audio).size > 20);
  expect({ gstreamer, vlc }).toEqual(codec.players);
});

test('AAC that changes its rate and channels in band keeps its length', async () => {
  const path = workspace();
  const framesAt = async (rate, channels) =>
    chunks(
      await encoded(path, `${rate}.aac`, `-ar ${rate} -ac ${channels}`),
      (rest) => (rest.readUInt32BE(2) >> 5) & 0x1fff,
    );
  const [before, after] = [await framesAt(16_000, 1), await framesAt(32_000, 2)];
  const packets = [...before, ...after].map((payload, seq) => {
    const ts = 1024 * seq - 512 * Math.max(0, seq - before.length);
    return { ms: ts / 16, bytes: rtp({ pt: 96, seq, ts, payload }) };
  });
  const description = sdp('m=audio 5004 RTP/AVP 96', 'a=rtpmap:96 MPEG4-GENERIC/16000/1');
  const decoded = await samples(path('a.asf', await record(packets, { sdp: description, format: 'playable' })));
  expect(decoded.length / 4 / (1024 * before.length + 512 * after.length)).toBeCloseTo(1, 1);
});

test.each([
  ['a=framesize', 2104, 64, 'a=framesize:26 2104-64'],
  ['its scan', 2304, 1296, 'a=recvonly'],
])('JPEG over 2,040 pixels gets its size from %s, also when it is finalized later', async (_, width, height, line) => {
  const path = workspace();
  const source = `videotestsrc num-buffers=2 ! video/x-raw,format=I420,width=${width},height=${height} ! jpegenc`;
  await gstreamer`-q ${words(source)} ! filesink ${`location=${path('in.mjpeg')}`}`.output();
  const packets = (await payloaded(path, `${source} ! rtpjpegpay`)).map((bytes, i) => ({ ms: i / 10, bytes }));
  const draft = path('a.asf', await record(packets, { sdp: sdp('m=video 5004 RTP/AVP 26', line) }));
  await asfrec('finalize', draft, '--force').output();
  expect(await frames(draft)).toEqual(await frames(path('in.mjpeg')));
});
