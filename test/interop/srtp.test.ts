import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { freePorts, inspectJson, startRecording, stopRecording, until, workspace } from '../support/cli.js';
import { range, sdp } from '../support/packets.js';
import { ffmpeg, gstreamer, samples } from './support/tools.js';

async function recordWith(suite, keyBytes, send) {
  const [path, port] = [workspace(), await freePorts(2)];
  const key = Buffer.from(range(keyBytes).map((i) => 7 * i));
  await ffmpeg`-f lavfi -i sine=r=8000:d=1.2 -c:a pcm_mulaw ${path('source.wav')}`.output();
  const description = sdp(`m=audio ${port} RTP/SAVP 0`, `a=crypto:1 ${suite} inline:${key.toString('base64')}`);
  const recorder = await startRecording(path('in.sdp', description), path('a.asf'));
  await send(path('source.wav'), port, key);
  const { stdout, stderr } = await stopRecording(recorder);

  const report = await inspectJson(path('a.asf'));
  expect(report.skipped).toEqual({});
  expect(report.sources[0].sdes.CNAME).toBe('sender');
  expect((await samples(path('a.asf'))).equals(await samples(path('source.wav')))).toBe(true);
  return stdout + stderr + readFileSync(path('a.asf'), 'latin1').replaceAll('\0', '');
}

test.each(['AES_CM_128_HMAC_SHA1_80', 'AES_CM_128_HMAC_SHA1_32'])(
  "ffmpeg's %s is opened, RTCP too, across a wrap",
  async (suite) => {
    const written = await recordWith(suite, 30, (source, port, key) =>
      ffmpeg`-re -i ${source} -c copy -seq 65533 -cname sender -f rtp -srtp_out_suite ${suite} -srtp_out_params ${key.toString('base64')} ${`srtp://127.0.0.1:${port}`}`.output(),
    );
    expect(written).not.toMatch(/inline|crypto/);
  },
);

test.each([
  ['AEAD_AES_128_GCM', 28, 'aes-128-gcm', 'null'],
  ['AEAD_AES_256_GCM', 44, 'aes-256-gcm', 'null'],
  ['AES_256_CM_HMAC_SHA1_80', 46, 'aes-256-icm', 'hmac-sha1-80'],
])("GStreamer's %s is opened, RTCP too, across a wrap", async (suite, keyBytes, cipher, auth) => {
  const written = await recordWith(suite, keyBytes, async (source, port, key) => {
    const settings = [
      `key=${key.toString('hex')}`,
      ...['rtp', 'rtcp'].flatMap((kind) => [`${kind}-cipher=${cipher}`, `${kind}-auth=${auth}`]),
    ];
    const sender = gstreamer`rtpsession name=s rtcp-min-interval=200000000 ${'sdes=application/x-rtp-source-sdes,cname=sender'} srtpenc name=e ${settings}
      filesrc ${`location=${source}`} ! wavparse ! rtppcmupay seqnum-offset=65533 ! identity sync=true ! s.send_rtp_sink
      s.send_rtp_src ! e.rtp_sink_0 e.rtp_src_0 ! udpsink host=127.0.0.1 ${`port=${port}`} async=false
      s.send_rtcp_src ! e.rtcp_sink_0 e.rtcp_src_0 ! udpsink host=127.0.0.1 ${`port=${port + 1}`} sync=false async=false`;
    // With RTCP still flowing, gst-launch does not always see the end.
    await until(() => sender.hasExited, 4000).catch(() => sender.stop('SIGKILL'));
  });
  expect(written).not.toMatch(/inline|crypto/);
});
