/** What GStreamer and VLC make of a file. */
import { chmodSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { start } from '../../support/cli.js';
import { tool } from './tools.js';

const contentOf = (file) => (existsSync(file) ? readFileSync(file) : Buffer.alloc(0));

const PLAY = `
import sys, gi
gi.require_version('Gst', '1.0')
from gi.repository import Gst
Gst.init(None)
uri, out, start = sys.argv[1:]
player = Gst.ElementFactory.make('playbin')
player.props.uri = uri
player.props.flags = 0x63
for kind, chain in [('video', 'videoconvert ! video/x-raw,format=I420'), ('audio', 'audioconvert ! audio/x-raw,format=S16LE')]:
    player.set_property(kind + '-sink', Gst.parse_bin_from_description(f'{chain} ! filesink location={out}.{kind}', True))
player.set_state(Gst.State.PAUSED)
player.get_state(10 * Gst.SECOND)
if float(start) > 0:
    player.seek_simple(Gst.Format.TIME, Gst.SeekFlags.FLUSH | Gst.SeekFlags.KEY_UNIT, int(float(start) * Gst.SECOND))
    player.get_state(10 * Gst.SECOND)
player.set_state(Gst.State.PLAYING)
player.get_bus().timed_pop_filtered(20 * Gst.SECOND, Gst.MessageType.EOS | Gst.MessageType.ERROR)
player.set_state(Gst.State.NULL)
`;

/** The pictures as I420 and the samples as 16 bits; empty where it could not play them. */
export async function playInGstreamer(file, startSeconds = 0) {
  const out = `${file}.gst${startSeconds}`;
  await tool('/usr/bin/python3')`-c ${PLAY} ${`file://${file}`} ${out} ${startSeconds}`.output();
  return { video: contentOf(`${out}.video`), audio: contentOf(`${out}.audio`) };
}

const NOBODY = 65_534;

/** The same. VLC refuses to run as root. */
export async function playInVlc(file, startSeconds = 0) {
  const home = join(dirname(file), `vlc${startSeconds}`);
  mkdirSync(home);
  chmodSync(dirname(file), 0o755);
  chmodSync(home, 0o777);
  const flags = [
    ...'-I dummy --play-and-exit --no-dbus --no-metadata-network-access --no-osd --no-spu --avcodec-hw none'.split(' '),
    ...'--no-drop-late-frames --no-skip-frames --no-audio-time-stretch --audiofile-format s16 --no-audiofile-wav'.split(
      ' ',
    ),
    ...[
      '-V',
      'yuv',
      '--yuv-chroma',
      'I420',
      '--yuv-file',
      join(home, 'video'),
      '-A',
      'afile',
      '--audiofile-file',
      join(home, 'audio'),
    ],
  ];
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  await start('vlc', [...flags, '--start-time', startSeconds, file], {
    ...user,
    env: { PATH: process.env.PATH, HOME: home },
  }).output();
  return { video: withoutY4mHeads(contentOf(join(home, 'video'))), audio: contentOf(join(home, 'audio')) };
}

function withoutY4mHeads(y4m) {
  const [, width, height] = /W(\d+) H(\d+)/.exec(y4m.toString('latin1', 0, 80)) ?? [];
  const pictures = [];
  for (let at = y4m.indexOf('FRAME\n'); at > 0 && at < y4m.length; at += 6 + width * height * 1.5) {
    pictures.push(y4m.subarray(at + 6, at + 6 + width * height * 1.5));
  }
  return Buffer.concat(pictures);
}
