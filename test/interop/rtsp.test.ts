import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import {
  asfrec,
  freePorts,
  inspectJson,
  MAIN,
  start,
  startRecording,
  stopRecording,
  until,
  untilStored,
  workspace,
} from '../support/cli.js';
import { video } from '../support/media.js';
import { audio, inOrder, range, sdp } from '../support/packets.js';
import { record, replayedRtp } from '../support/record.js';
import { mockCamera } from '../support/rtsp.js';
import { ffmpeg, frames, md5Lines, samples, tool } from './support/tools.js';

const TOKEN = 'a-long-enough-token';
const python = tool('/usr/bin/python3', '-u');

/** Four seconds with a keyframe each second, from two senders in turn. The first byte of picture N is N + 1. */
async function serve() {
  const path = workspace();
  const pictures = video(100).map((packet) => {
    if (packet.frame >= 50) packet.bytes.writeUInt32BE(77, 8);
    return packet;
  });
  const file = path('a.asf', await record(inOrder(pictures, audio(200)), { format: 'playable' }));
  const server = start(process.execPath, [MAIN, 'serve', path(), '--rtsp', '127.0.0.1:0'], {
    env: { ...process.env, ASFREC_TOKEN: TOKEN },
  });
  const [, host] = await server.says(/rtsp:\/\/([\d.:]+)\//);
  return { path, file, url: `rtsp://me:${TOKEN}@${host}/a.asf` };
}

const GSTREAMER_PLAYER = `
import sys, threading, time, gi
gi.require_version('Gst', '1.0')
from gi.repository import Gst
Gst.init(None)
url, transport = sys.argv[1:]
p = Gst.parse_launch(f'''rtspsrc name=s location={url} protocols={transport} latency=100
  s. ! application/x-rtp,media=video ! rtph264depay ! avdec_h264 max-threads=1 ! fakesink name=v signal-handoffs=true async=false
  s. ! application/x-rtp,media=audio ! rtppcmudepay ! fakesink async=false''')
p.get_by_name('v').connect('handoff', lambda sink, picture, pad: print(picture.extract_dup(0, 1)[0] - 1))
shown = threading.Semaphore(0)
p.get_by_name('v').connect('handoff', lambda *_: shown.release())
def state(wanted, pictures):
    while shown.acquire(blocking=False): pass
    p.set_state(wanted)
    p.get_state(5 * Gst.SECOND)
    for _ in range(pictures): assert shown.acquire(timeout=15), 'no picture came'
state(Gst.State.PLAYING, 18)
state(Gst.State.PAUSED, 0)
time.sleep(0.5)  # The length of the pause.
state(Gst.State.PLAYING, 13)
p.seek_simple(Gst.Format.TIME, Gst.SeekFlags.FLUSH | Gst.SeekFlags.KEY_UNIT, int(3.2 * Gst.SECOND))
message = p.get_bus().timed_pop_filtered(15 * Gst.SECOND, Gst.MessageType.EOS | Gst.MessageType.ERROR)
print('ended' if message and message.type == Gst.MessageType.EOS else message and message.parse_error())
p.set_state(Gst.State.NULL)
`;

describe.each(['udp', 'tcp'])('over %s', (transport) => {
  test('ffmpeg plays to the end, and seeks, and decodes the recorded frames', async () => {
    const { path, file, url } = await serve();
    const play = (flags, pcm) =>
      ffmpeg`-rtsp_transport ${transport} ${flags} -i ${url} -map 0:v -fps_mode passthrough -f framemd5 - -map 0:a -f s32le ${path(pcm)}`.output();
    const [whole, sought] = (
      await Promise.all([play([], 'whole.pcm'), play(['-noaccurate_seek', '-ss', '2.5'], 'end.pcm')])
    ).map(md5Lines);
    const recorded = await frames(file);
    expect(recorded).toHaveLength(100);
    expect(whole).toEqual(recorded);
    expect(sought).toEqual(recorded.slice(50));
    expect(readFileSync(path('whole.pcm')).equals(await samples(file))).toBe(true);
  });

  test('GStreamer plays, pauses, goes on, seeks and sees the end', async () => {
    const { url } = await serve();
    const lines = (await python`-c ${GSTREAMER_PLAYER} ${url} ${transport}`.output()).trim().split('\n');
    expect(lines.pop()).toBe('ended');
    const shown = lines.map(Number);
    expect(shown.slice(-25)).toEqual(range(25).map((i) => 75 + i));
    expect(shown.slice(0, 22)).toEqual(range(22));
    expect(shown).not.toContain(70);
  });
});

const GSTREAMER_CAMERA = `
import sys, gi
gi.require_version('Gst', '1.0')
gi.require_version('GstRtspServer', '1.0')
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer as S
Gst.init(None)
port, method, protocols = sys.argv[1:]
server, factory, auth = S.RTSPServer(address='127.0.0.1', service=port), S.RTSPMediaFactory(), S.RTSPAuth()
factory.set_launch('videotestsrc is-live=true ! video/x-raw,width=160,height=96,framerate=25/1,format=I420 ! x264enc tune=zerolatency key-int-max=10 ! rtph264pay name=pay0 audiotestsrc is-live=true ! mulawenc ! rtppcmupay name=pay1')
factory.set_protocols(GstRtsp.RTSPLowerTrans(int(protocols)))
token, permissions = S.RTSPToken(), S.RTSPPermissions()
token.set_string('media.factory.role', 'user')
for name in ['access', 'construct']:
    permissions.add_permission_for_role('user', 'media.factory.' + name, True)
factory.set_permissions(permissions)
if method == 'basic':
    auth.add_basic(S.RTSPAuth.make_basic('admin', 'sesame'), token)
else:
    auth.set_supported_methods(GstRtsp.RTSPAuthMethod.DIGEST)
    auth.add_digest('admin', 'sesame', token)
server.set_auth(auth)
server.get_mount_points().add_factory('/live', factory)
server.attach(None)
print('ready')
GLib.timeout_add_seconds(50, sys.exit)
GLib.MainLoop().run()
`;

test.each([
  ['digest', 'UDP', 5],
  ['basic', 'TCP', 4],
])(
  "GStreamer's server is recorded with %s authentication over %s, across a restart",
  async (method, carriage, protocols) => {
    const [path, port] = [workspace(), await freePorts(1)];
    const startCamera = async () => {
      const camera = python`-c ${GSTREAMER_CAMERA} ${port} ${method} ${protocols}`;
      await camera.says(/ready/);
      return camera;
    };
    const first = await startCamera();
    const recorder = await startRecording(
      `rtsp://admin@127.0.0.1:${port}/live`,
      path('a.asf'),
      '--password-file',
      path('secret', 'sesame\n'),
    );
    // A picture's last packet has the marker. Each run of the camera has its own SSRC.
    const runsWith30Pictures = async () => {
      const packets = await replayedRtp(readFileSync(path('a.asf.part'))).catch(() => []);
      const ssrcs = packets.filter(({ bytes }) => bytes[1] === (0x80 | 96)).map(({ bytes }) => bytes.readUInt32BE(8));
      return [...new Set(ssrcs)].filter((ssrc) => ssrcs.filter((each) => each === ssrc).length >= 30).length;
    };
    await until(async () => (await runsWith30Pictures()) === 1);
    await first.stop('SIGKILL');
    await startCamera();
    await recorder.says(new RegExp(`reconnecting[\\s\\S]*over ${carriage}`));
    await until(async () => (await runsWith30Pictures()) === 2);
    await stopRecording(recorder);

    const { streams, sources, events } = await inspectJson(path('a.asf'));
    expect([
      streams.length,
      new Set(streams.map(({ playsAs }) => playsAs)).size,
      sources.filter(({ lost }) => lost > 0),
    ]).toEqual([4, 2, []]);
    expect(events.filter(({ kind }) => kind === 'gap')).toHaveLength(1);
    expect((await frames(path('a.asf'))).length).toBeGreaterThan(50);
    expect(await ffmpeg`-v error -i ${path('a.asf')} -f null -`.exit).toMatchObject({ code: 0, stderr: '' });
  },
);

test('rtsps refuses a certificate that nobody signed, until it is named by its fingerprint', async () => {
  const path = workspace();
  await tool(
    'openssl',
  )`req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=camera -keyout ${path('key')} -out ${path('cert')}`.output();
  const [key, cert] = ['key', 'cert'].map((name) => readFileSync(path(name)));
  const camera = await mockCamera(sdp('m=audio 0 RTP/AVP 0', 'a=control:a'), {}, { key, cert });
  const url = `rtsps://admin:secret@${camera.host}/`;
  for (const flags of [[], ['--fingerprint', '0'.repeat(64)]]) {
    expect(await asfrec('record', url, '-o', path('a.asf'), ...flags).exit).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('its certificate'),
    });
  }
  expect(camera.requests).toEqual([]);
  const recorder = await startRecording(url, path('a.asf'), '--fingerprint', new X509Certificate(cert).fingerprint256);
  camera.send(audio(5));
  await untilStored(path('a.asf.part'), 5);
  expect((await stopRecording(recorder)).stdout).toContain('5 RTP packets');
});
