/** GStreamer's senders, through a relay on loopback that loses packets. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { freePorts, inspectJson, startRecording, stopRecording, until, workspace } from '../support/cli.js';
import { hexOf, random, range, sdp, seqOf } from '../support/packets.js';
import { replayedRtp } from '../support/record.js';
import { frames, gstreamer, samples } from './support/tools.js';

const LOOPBACK = '127.0.0.1';

/** Passes datagrams on from `port` to `to`, except those whose index `loses` picks. Returns all that it was given. */
async function relay(port, to, loses) {
  const [socket, seen] = [createSocket('udp4'), []];
  socket.on('message', (bytes) => {
    const isLost = loses(seen.length);
    seen.push({ bytes, isLost });
    if (!isLost) socket.send(bytes, to, LOOPBACK);
  });
  await once(socket.bind(port, LOOPBACK), 'listening');
  onTestFinished(() => void socket.close());
  return seen;
}

const typeOf = ({ bytes }) => bytes[1] & 0x7f;
const TONE =
  'audiotestsrc is-live=true wave=pink-noise samplesperbuffer=96 ! audio/x-raw,rate=48000,channels=2 ! rtpL16pay pt=96 ssrc=1 seqnum-offset=65000'.split(
    ' ',
  );

/** Records until the relay has seen `count` packets of media and a second more, and compares the first `count`. */
async function recordLossy(lines, flags, count, startSender, mode = 'structure') {
  const [path, port] = [workspace(), await freePorts(4)];
  const description = sdp(`m=audio ${port} RTP/AVPF 96 97`, 'a=rtpmap:96 L16/48000/2', ...lines);
  const recorder = await startRecording(path('in.sdp', description), path('a.asf'), '--mode', mode, ...flags(port));
  const next = random(5);
  const seen = await relay(port + 2, port, (index) => index >= 10 && next() < 0.05);
  const sender = startSender(port);
  await until(() => seen.length > 1.25 * count + 600 || sender.hasExited);
  await sender.stop('SIGKILL');
  await stopRecording(recorder);
  const [source] = (await inspectJson(path('a.asf'))).sources;
  return { seen, source, file: path('a.asf'), stored: await replayedRtp(readFileSync(path('a.asf'))) };
}

function shareStored(sent, stored) {
  const kept = new Set(hexOf(stored));
  return hexOf(sent).filter((packet) => kept.has(packet)).length / sent.length;
}

const RTX = ['a=rtpmap:97 rtx/48000', 'a=fmtp:97 apt=96'];
const nackFlags = (port) => ['--feedback', 'nack', '--feedback-port', port + 3];
const rtxSender = (port) =>
  gstreamer`rtpsession name=s rtp-profile=avpf ${TONE} ! rtprtxsend ${'payload-type-map=application/x-rtp-pt-map,96=(uint)97'} max-size-packets=3000 ! s.send_rtp_sink
    s.send_rtp_src ! udpsink host=127.0.0.1 ${`port=${port + 2}`} udpsrc address=127.0.0.1 ${`port=${port + 3}`} ! s.recv_rtcp_sink`;

test('at 5% loss, NACKs and RTX get at least 99.9% into the file', async () => {
  const { seen, source, stored } = await recordLossy(RTX, nackFlags, 3000, rtxSender);
  const sent = seen.filter((packet) => typeOf(packet) === 96).slice(0, 3000);
  const lost = sent.filter(({ isLost }) => isLost).length;
  expect(lost).toBeGreaterThan(100);
  expect(shareStored(sent, stored)).toBeGreaterThanOrEqual(0.999);
  expect(source.repaired.retransmission).toBeGreaterThanOrEqual(lost - 3);
});

test('in capture mode the file holds what arrived, and plays the samples that were sent', async () => {
  const { seen, source, stored, file } = await recordLossy(RTX, nackFlags, 3000, rtxSender, 'capture');
  const arrived = seen.filter(({ isLost }) => !isLost);
  expect(hexOf(stored.slice(0, 3000))).toEqual(hexOf(arrived.slice(0, 3000)));
  const media = seen.filter((packet) => typeOf(packet) === 96);
  const lost = media.slice(0, 3000).filter(({ isLost }) => isLost).length;
  expect(lost).toBeGreaterThan(100);
  expect(source.lost).toBeGreaterThanOrEqual(lost);
  // Asking on after a repair would bring some twenty retransmissions for each loss.
  expect(seen.length - media.length).toBeLessThan(2 * media.filter(({ isLost }) => isLost).length);

  const sent = Buffer.concat(media.slice(0, 3000).map(({ bytes }) => bytes.subarray(12)));
  const decoded = await samples(file);
  const firstWrong = range(sent.length / 2).findIndex(
    (i) => decoded.readInt32LE(4 * i) >> 16 !== sent.readInt16BE(2 * i),
  );
  expect(firstWrong).toBe(-1);
});

test.each(['nack pli', 'ccm fir'])(
  'a sender with a very long GOP answers %s with a keyframe, on joining and after a loss',
  async (offer) => {
    const [path, port] = [workspace(), await freePorts(4)];
    const description = sdp(`m=video ${port} RTP/AVPF 96`, 'a=rtpmap:96 VP8/90000', `a=rtcp-fb:96 ${offer}`);
    const recorder = await startRecording(path('in.sdp', description), path('a.asf'), ...nackFlags(port));
    // The recorder misses the sender's own keyframe, and later one packet, which this sender cannot retransmit.
    let losesNext = false;
    const seen = await relay(port + 2, port, (index) => index < 20 || losesNext);
    const sender = gstreamer`rtpsession name=s rtp-profile=avpf videotestsrc is-live=true pattern=snow
    ! video/x-raw,width=160,height=120,framerate=25/1 ! vp8enc deadline=1 keyframe-mode=disabled keyframe-max-dist=100000
    ! rtpvp8pay pt=96 ssrc=1 ! s.send_rtp_sink s.send_rtp_src ! udpsink host=127.0.0.1 ${`port=${port + 2}`}
    udpsrc address=127.0.0.1 ${`port=${port + 3}`} ! s.recv_rtcp_sink`;
    const keyframes = () => seen.filter(({ bytes }) => (bytes[12] & 0x97) === 0x10 && !(bytes[13] & 1));
    const framesFrom = (packet) => seen.slice(seen.indexOf(packet)).filter(({ bytes }) => bytes[1] & 0x80).length;
    await until(() => keyframes().length >= 2 && framesFrom(keyframes()[1]) >= 60);
    expect(keyframes().map(({ isLost }) => isLost)).toEqual([true, false]);

    losesNext = true;
    await until(() => seen.at(-1).isLost);
    losesNext = false;
    await until(() => keyframes().length >= 3 && framesFrom(keyframes()[2]) >= 40);
    await sender.stop('SIGKILL');
    await stopRecording(recorder);
    expect(keyframes()).toHaveLength(3);
    expect((await frames(path('a.asf'))).length).toBeGreaterThanOrEqual(95);
  },
);

test('ULPFEC makes up for most of the loss', async () => {
  const { seen, source, stored } = await recordLossy(
    ['a=rtpmap:97 ulpfec/48000'],
    () => [],
    1500,
    (port) =>
      gstreamer`${TONE} ! rtpulpfecenc pt=97 percentage=100 multipacket=false ! udpsink host=127.0.0.1 ${`port=${port + 2}`}`,
  );
  const sent = seen.filter((packet) => typeOf(packet) === 96).slice(0, 1000);
  expect(shareStored(sent, stored)).toBeGreaterThan(0.99);
  expect(source.repaired.parity).toBeGreaterThan(0.8 * sent.filter(({ isLost }) => isLost).length);
});

test('so does RED', async () => {
  const { seen, source, stored } = await recordLossy(
    ['a=rtpmap:97 red/48000/2'],
    () => [],
    1000,
    (port) =>
      gstreamer`${TONE} ! rtpredenc pt=97 distance=1 allow-no-red-blocks=true ! udpsink host=127.0.0.1 ${`port=${port + 2}`}`,
  );
  const samples = new Map(stored.map((packet) => [seqOf(packet), packet.bytes.subarray(12)]));
  const sent = seen.slice(0, 1000);
  expect(
    sent.filter((packet) => samples.get(seqOf(packet))?.equals(packet.bytes.subarray(-384))).length,
  ).toBeGreaterThan(990);
  expect(source.repaired.redundancy).toBeGreaterThan(0.8 * sent.filter(({ isLost }) => isLost).length);
});
