import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { asfrec, freePorts, inspectJson, startRecording, stopRecording, workspace } from '../support/cli.js';
import { audio, sdp } from '../support/packets.js';
import { record } from '../support/record.js';
import { bound, ffmpeg, frames, gstreamer, md5Lines, samples, tshark } from './support/tools.js';

test.each(['capture', 'structure'])(
  'ffmpeg sends, and a second ffmpeg decodes the %s-mode replay to the same frames',
  async (mode) => {
    const [path, port] = [workspace(), await freePorts(8)];
    await ffmpeg`-f lavfi -i testsrc2=s=320x240:d=2 -f lavfi -i sine=r=8000:d=2 -c:v libx264 -bf 0 -g 25 -c:a pcm_mulaw ${path('source.nut')}`.output();
    const description = sdp(
      `m=video ${port} RTP/AVP 96`,
      'a=rtpmap:96 H264/90000',
      'a=fmtp:96 packetization-mode=1',
      `m=audio ${port + 2} RTP/AVP 0`,
    );
    const recorder = await startRecording(path('in.sdp', description), path('a.asf'), '--mode', mode);
    await ffmpeg`-re -i ${path('source.nut')}
    -map 0:v -c copy -bsf:v dump_extra -rtpflags send_bye -f rtp ${`rtp://127.0.0.1:${port}`}
    -map 0:a -c copy -rtpflags send_bye -f rtp ${`rtp://127.0.0.1:${port + 2}`}`.output();
    await stopRecording(recorder);
    expect((await inspectJson(path('a.asf'))).sources).toMatchObject([{ lost: 0 }, { lost: 0 }]);

    const to = `127.0.0.1:${port + 4}`;
    await asfrec('replay', path('a.asf'), '--to', to, '--end', '1ms', '--sdp-out', path('out.sdp')).output();
    const receiver = ffmpeg`-protocol_whitelist file,udp,rtp -i ${path('out.sdp')}
    -map 0:v -fps_mode passthrough -f framemd5 - -map 0:a -f s32le ${path('out.pcm')}`;
    await bound(port + 7);
    await asfrec('replay', path('a.asf'), '--to', to).output();
    const decoded = md5Lines(await receiver.output());
    expect(decoded).toHaveLength(50);
    expect(decoded).toEqual(await frames(path('source.nut')));
    expect(readFileSync(path('out.pcm')).equals(await samples(path('source.nut')))).toBe(true);
  },
);

test("GStreamer's RTCP gives its SDES, and its clock rate with no SDP", async () => {
  const [path, port] = [workspace(), await freePorts(2)];
  const recorder = await startRecording(`rtp://127.0.0.1:${port}`, path('a.asf'), '--duration', '3s');
  gstreamer`rtpsession name=s rtcp-min-interval=400000000 ${'sdes=application/x-rtp-source-sdes,cname=gst.example,name=Gee'}
    audiotestsrc is-live=true num-buffers=400 ! audio/x-raw,rate=48000,channels=1 ! rtpL16pay ! s.send_rtp_sink
    s.send_rtp_src ! udpsink host=127.0.0.1 ${`port=${port}`} s.send_rtcp_src ! udpsink host=127.0.0.1 ${`port=${port + 1}`} sync=false async=false`;
  await recorder.output();
  expect(await inspectJson(path('a.asf'))).toMatchObject({
    streams: [{ codec: null, clockRateHz: 48_000 }],
    sources: [{ lost: 0, sdes: { CNAME: 'gst.example', NAME: 'Gee' } }],
  });
});

test('tshark reads the RTCP that replay generates', async () => {
  const [path, port] = [workspace(), await freePorts(2)];
  const file = path('a.asf', await record(audio(10), { rtcp: 'draft' }));
  const capture = tshark`-i lo -f ${`udp and dst host 127.0.0.1 and dst port ${port + 1}`} -c 2 -d ${`udp.port==${port + 1},rtcp`}
    -T fields -e rtcp.pt -e rtcp.sender.packetcount -e rtcp.sdes.text -e rtcp.length_check`;
  await capture.says(/Capture started/);
  await asfrec('replay', file, '--to', `127.0.0.1:${port}`, '--delay', '500ms').output();
  expect(await capture.output()).toBe('200,202\t1\tasfrec\t1\n200,202,203\t10\tasfrec\t1\n');
});
