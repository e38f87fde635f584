import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Recorder } from '../../../src/ingest/recorder.js';
import { parseSdp } from '../../../src/sdp/description.js';
import { Segmenter } from '../../../src/writer/segmenter.js';
import { imported, onWire, pcap } from '../../support/captures.js';
import { asfrec, freePorts, listen, startRecording, stopRecording, until, workspace } from '../../support/cli.js';
import { exported, wavOf } from '../../support/exported.js';
import { played } from '../../support/media.js';
import { range, rtp, sdp } from '../../support/packets.js';
import { DEFAULTS, feeder, finalized, inspect, memorySink, record, replayedRtp } from '../../support/record.js';
import { playInGstreamer, playInVlc } from '../support/players.js';
import { ffmpeg, frames, gstreamer, samples, tool } from '../support/tools.js';

const SDP = sdp('m=video 5004 RTP/AVP 33');
const SOURCE = '-f lavfi -i testsrc2=s=96x64:r=25:d=2 -f lavfi -i sine=r=48000:d=2 -g 10'.split(' ');

async function encode(path, options) {
  await ffmpeg`-y ${SOURCE} ${options.split(' ')} ${path('in.ts')}`.output();
  return readFileSync(path('in.ts'));
}

function packetsOf(stream, lengthMs = 2000) {
  const count = Math.ceil(stream.length / 1316);
  return range(count).map((seq) => {
    const [ms, payload] = [(seq * lengthMs) / count, stream.subarray(1316 * seq, 1316 * (seq + 1))];
    return { ms, bytes: rtp({ pt: 33, seq, ts: 90 * ms, payload }) };
  });
}

const playable = (packets) => record(packets, { sdp: SDP, format: 'playable' });

test.each([
  '-c:v libx264 -bf 2 -c:a aac',
  '-c:v libx265 -x265-params log-level=none -c:a ac3 -mpegts_flags system_b',
  '-c:v mpeg2video -bf 2 -c:a mp2',
  '-c:v libx264 -c:a aac -mpegts_flags latm',
])('%s decodes as the transport stream does', async (options) => {
  const path = workspace();
  const stream = await encode(path, options);
  const file = await playable(packetsOf(stream));
  expect((await exported(file, 'ts')).equals(stream)).toBe(true);
  // ffmpeg does not know H.265's tag in ASF.
  const decoder = options.includes('265') ? ['-c:v', 'hevc'] : [];
  const files = [path('in.ts'), path('a.asf', file), path('a.mkv', await exported(file, 'mkv'))];
  const [sent, ...others] = await Promise.all(
    files.map((each) => Promise.all([frames(each, decoder), samples(each, decoder)])),
  );
  for (const [pictures, sound] of others) {
    expect(pictures).toEqual(sent[0]);
    expect(sound.equals(sent[1])).toBe(true);
  }
  if (!options.includes('latm')) expect(file.length).toBeLessThan(1.15 * stream.length + 12_000);
});

test('GStreamer and VLC play it', async () => {
  const path = workspace();
  const file = path('a.asf', await playable(packetsOf(await encode(path, '-c:v libx264 -c:a aac'))));
  for (const { video, audio } of await Promise.all([playInGstreamer(file), playInVlc(file)])) {
    expect(video.length / (96 * 64 * 1.5)).toBeGreaterThan(40);
    expect(audio.length).toBeGreaterThan(150_000);
  }
});

test('two programmes keep their sync through the 33-bit wrap and a discontinuity', async () => {
  const maps = '-map 0 -map 1 -map 0 -map 1 -program st=0:st=1 -program st=2:st=3';
  const stream = await encode(workspace(), `${maps} -c:v libx264 -bf 0 -c:a mp2 -output_ts_offset 95441.3`);
  const { streams } = await played(await playable(packetsOf(Buffer.concat([stream, stream]), 4000)));
  expect(streams).toHaveLength(4);
  for (const { frames, media } of streams) {
    if (media === 'video') expect(frames).toHaveLength(100);
    expect(Math.abs(frames.at(-1).timeMs - frames[0].timeMs - 4000)).toBeLessThan(80);
  }
});

test('a later segment and a range begin with a keyframe and the tables', async () => {
  const path = workspace();
  const stream = await encode(path, '-c:v libx264 -bf 0 -c:a aac');
  const [description, parts] = [parseSdp(SDP), []];
  const options = { ...DEFAULTS, segmentMs: 900, open: memorySink, closed: (sink) => parts.push(sink.store.bytes) };
  const recorder = new Recorder(new Segmenter(description, options), description.sessions, options);
  feeder(recorder)(packetsOf(stream));
  recorder.close();
  const files = await Promise.all(parts.map(async (part) => (await finalized(part, 'playable')).file));
  expect((await exported(files, 'ts')).equals(stream)).toBe(true);
  const later = [path('b.asf', files[1]), path('b.ts', await exported(files[1], 'ts'))];
  later.push(path('c.ts', await exported(files, 'ts', { startMs: 1000 })));
  const [all, ...cuts] = await Promise.all([path('in.ts'), ...later].map((each) => frames(each)));
  for (const [first] of cuts) expect([20, 30]).toContain(all.indexOf(first));
});

test('a scrambled stream says so, and is still exported as it came', async () => {
  const stream = await encode(workspace(), '-c:v mpeg2video -c:a mp2');
  for (let at = 0; at < stream.length; at += 188) if ((stream[at + 1] & 0x1f) === 1) stream[at + 3] |= 0x80;
  const file = await playable(packetsOf(stream));
  expect((await inspect(file)).streams[0].whyNotPlayed).toBe('its programmes are scrambled');
  expect((await exported(file, 'ts')).equals(stream)).toBe(true);
});

test("ffmpeg's row and column parity repairs a capture with no SDP, in both modes", async () => {
  const port = await freePorts(6);
  const flows = await Promise.all([0, 2, 4].map((step) => listen(port + step, 1)));
  await ffmpeg`-readrate 4 ${SOURCE} -c:v mpeg2video -q 2 -c:a mp2 -f rtp_mpegts -fec prompeg=l=5:d=5 ${`rtp://127.0.0.1:${port}`}`.output();
  await until(() => flows[1].length >= 10);
  const zeroUs = flows[0][0].timeUs;
  const [media, ...parity] = flows.map((flow, session) =>
    flow.map(({ bytes, timeUs }) => ({ session, bytes, ms: (4 * (timeUs - zeroUs)) / 1000 })),
  );
  // A whole row, and one more in its first column, which takes both kinds of parity.
  const kept = media.filter((_, i) => ![5, 6, 7, 8, 9, 10].includes(i));
  const capture = pcap(onWire([...kept, ...parity.flat()].sort((a, b) => a.ms - b.ms)));
  const sent = Buffer.concat(media.map(({ bytes }) => bytes.subarray(12)));
  for (const mode of ['capture', 'structure']) {
    const { file } = await imported(capture, { mode, format: 'playable' });
    expect((await exported(file, 'ts')).equals(sent)).toBe(true);
    expect((await inspect(file)).sources.map(({ repaired }) => repaired.parity)).toContain(6);
    expect((await inspect(file)).streams.filter(({ codec }) => /PARITYFEC/.test(codec))).toHaveLength(2);
    const stored = (await replayedRtp(file)).filter(({ stream }) => stream.format.payloadType === 33);
    expect(stored).toHaveLength((mode === 'capture' ? kept : media).length);
  }
});

test('record rtp://…?fec takes GStreamer and its parity, and names what multicat sends without RTP', async () => {
  const [path, port] = [workspace(), await freePorts(8)];
  const stream = await encode(path, '-c:v mpeg2video -q 2 -c:a mp2');
  await tool('ingests')`-p 256 ${path('in.ts')}`.output();
  const recorder = await startRecording(`rtp://127.0.0.1:${port}?fec`, path('a.asf'), '--mode', 'structure');
  const sink = (step) => `udpsink host=127.0.0.1 port=${port + step} async=false sync=false`.split(' ');
  await gstreamer`filesrc ${`location=${path('in.ts')}`} blocksize=1316 ! video/mpegts,systemstream=true,packetsize=188
    ! identity sleep-time=2000 ! rtpmp2tpay ssrc=0 ! rtpst2022-1-fecenc name=fec rows=4 columns=4
    fec.src ! ${sink(0)} fec.fec_0 ! ${sink(2)} fec.fec_1 ! ${sink(4)}`.output();
  await tool('multicat')`-U -u -n 20 ${path('in.ts')} ${`127.0.0.1:${port}`}`.output();
  expect((await stopRecording(recorder)).stderr).toContain('MPEG-TS over bare UDP');
  const packets = await replayedRtp(readFileSync(path('a.asf')));
  const kept = packets.filter((packet) => packet !== packets.filter(({ session }) => session === 0)[5]);
  const capture = pcap(onWire(kept.map(({ session, bytes, arrivalUs }) => ({ session, bytes, ms: arrivalUs / 1000 }))));
  expect((await exported((await imported(capture)).file, 'ts')).equals(stream)).toBe(true);
});

test('loss, reordering, duplicates, padding, stalls and a new PMT each cost only what they must', async () => {
  const path = workspace();
  const moved = await encode(path, '-c:v mpeg2video -q 2 -c:a mp2 -mpegts_start_pid 300');
  const stream = await encode(path, '-c:v mpeg2video -q 2 -c:a mp2 -muxrate 2M');
  const packets = packetsOf(stream);
  const tracksOf = async (sent) => {
    const { streams } = await played(await playable(sent));
    return ['video', 'audio'].map((kind) => streams.filter(({ media }) => media === kind).map(({ frames }) => frames));
  };
  const whole = await tracksOf(packets);
  const dataOf = (tracks) => Buffer.concat(tracks.flat(2).map(({ data }) => data));
  const lengthsOf = (tracks) => tracks.flat().map((frames) => frames.at(-1).timeMs - frames[0].timeMs);
  const shuffled = packets.flatMap(({ ms }, i) =>
    [0, 1].map(() => ({ ms, bytes: (packets[i ^ 1] ?? packets[i]).bytes })),
  );
  const long = packets.map(({ ms, bytes }) => {
    const padded = range((bytes.length - 12) / 188).map((i) =>
      Buffer.concat([bytes.subarray(12 + 188 * i, 200 + 188 * i)], 204),
    );
    return { ms, bytes: Buffer.concat([bytes.subarray(0, 12), ...padded]) };
  });
  for (const sent of [shuffled, long]) expect(dataOf(await tracksOf(sent)).equals(dataOf(whole))).toBe(true);

  const [[damaged]] = await tracksOf(packets.filter((_, i) => i % 37 !== 36));
  expect(damaged.length).toBeGreaterThanOrEqual(40);
  expect(damaged.every(({ data }) => whole[0][0].some((frame) => frame.data.equals(data)))).toBe(true);

  const delayed = (timeOf) => packets.map(({ ms, bytes }) => ({ ms: ms < 500 ? ms : timeOf(ms), bytes }));
  const stalled = await tracksOf(delayed(() => 2000));
  const paused = await tracksOf(delayed((ms) => ms + 3000));
  for (const [i, lengthMs] of lengthsOf(whole).entries()) {
    expect(Math.abs(lengthsOf(stalled)[i] - lengthMs)).toBeLessThan(5);
    expect(Math.abs(lengthsOf(paused)[i] - lengthMs - 3000)).toBeLessThan(100);
  }

  const [pictures, sounds] = await tracksOf(packetsOf(Buffer.concat([stream, moved]), 4000));
  expect([pictures.map(({ length }) => length), sounds.length]).toEqual([[100], 1]);
  expect(Math.abs(pictures[0][50].timeMs - pictures[0][0].timeMs - 2000)).toBeLessThan(100);
});

test('each sound of a transport stream has channels of its own in a WAV', async () => {
  const path = workspace();
  const stream = await encode(path, '-map 1 -map 1 -c:a mp2');
  await asfrec('export', path('a.asf', await playable(packetsOf(stream))), '-o', path('a.wav')).output();
  expect(wavOf(readFileSync(path('a.wav'))).channels).toBe(2);
});
