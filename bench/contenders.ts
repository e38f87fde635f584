/** The programs that are compared. Each gets as large a socket buffer as the kernel grants. */
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { type Child, until } from '../recorder/demo/harness.js';
import { openRecording } from '../src/index.js';
import { asfrec, script, start } from './measure.js';
import { cycleOf, type Media, type PacketKind, sdpOfKind } from './media.js';
import { MASTER } from './srtp.js';

export interface Contender {
  name: string;
  /** Records what comes to `port` in `file`. */
  start(kind: PacketKind, port: number, file: string): Promise<Child>;
  /** Counts the packets in the finished file. `run` describes what was sent. */
  count(file: string, run: { media: Media; sent: number; bytes: number; stdout: string }): Promise<number> | number;
}

const BUFFER_BYTES = 16 * 1024 * 1024;

export async function whenBound(child: Child, port: number): Promise<Child> {
  const local = new RegExp(`^ *\\d+: \\w+:${port.toString(16).toUpperCase().padStart(4, '0')} `, 'm');
  await until(() => child.hasExited || local.test(readFileSync('/proc/net/udp', 'latin1')), 120_000);
  if (child.hasExited) throw new Error(child.stderr);
  return child;
}

function sdpFile(kind: PacketKind, port: number, file: string): string {
  writeFileSync(`${file}.sdp`, sdpOfKind(kind, port));
  return `${file}.sdp`;
}

/** `asfrec record`. A flag that is not given keeps its default. */
export function ours(flags: { receiver?: string; format: string; mode?: string }): Contender {
  const args = Object.entries(flags).flatMap(([name, value]) => [`--${name}`, value]);
  return {
    name: `asfrec ${Object.values(flags).join(', ')}`,
    start: (kind, port, file) => whenBound(asfrec('record', sdpFile(kind, port, file), '-o', file, ...args), port),
    async count(file) {
      const recording = await openRecording(file);
      return (await recording.inspect().finally(() => recording.close())).streams[0]?.packets ?? 0;
    },
  };
}

/** Estimates the packet count from the file's size, given the size of its header and the overhead of each packet. */
function countBySize(headBytes: number, extraBytes: number): Contender['count'] {
  return (file, { sent, bytes }) =>
    Math.round((sent * (statSync(file).size - headBytes)) / (bytes + sent * extraBytes));
}

/** Compiles floor.c to `program`. */
export async function compileFloor(program: string): Promise<Contender> {
  await start('cc', '-O2', '-o', program, fileURLToPath(new URL('../../bench/floor.c', import.meta.url))).output();
  return {
    name: 'the C floor',
    start: (_, port, file) => whenBound(start(program, port, file), port),
    count: countBySize(0, 0),
  };
}

const SRTP_CAPS = [
  'application/x-srtp',
  'ssrc=(uint)1',
  `srtp-key=(buffer)${MASTER.toString('hex')}`,
  ...['srtp', 'srtcp'].flatMap((kind) => [`${kind}-cipher=aes-128-icm`, `${kind}-auth=hmac-sha1-80`]),
].join(',');

export const GSTREAMER: Contender = {
  name: 'GStreamer',
  start({ isSrtp }, port, file) {
    const source = ['udpsrc', 'address=127.0.0.1', `port=${port}`, `buffer-size=${BUFFER_BYTES}`];
    const toRtp = isSrtp ? [`caps=${SRTP_CAPS}`, '!', 'srtpdec'] : ['caps=application/x-rtp'];
    const sink = ['rtpstreampay', '!', 'filesink', `location=${file}`];
    return whenBound(start('gst-launch-1.0', '-q', '-e', ...source, ...toRtp, '!', ...sink), port);
  },
  count: countBySize(0, 2),
};

/** ffmpeg writes the elementary stream, which is its cheapest output. The file's length gives the packet count. */
export const FFMPEG: Contender = {
  name: 'ffmpeg',
  start(kind, port, file) {
    const input = [
      '-protocol_whitelist',
      'file,udp,rtp',
      '-buffer_size',
      BUFFER_BYTES,
      '-listen_timeout',
      30,
      '-i',
      sdpFile(kind, port, file),
    ];
    return whenBound(
      start(
        'ffmpeg',
        '-nostdin',
        '-v',
        'error',
        ...input,
        '-c',
        'copy',
        '-f',
        kind.media === 'pcmu' ? 'mulaw' : 'h264',
        file,
      ),
      port,
    );
  },
  count(file, { media, sent }) {
    const lengths = cycleOf(media).map(({ bytes }) => {
      const [first = 0, second = 0] = bytes;
      return bytes.length + (media === 'pcmu' ? 0 : (first & 0x1f) !== 28 ? 4 : second & 0x80 ? 3 : -2);
    });
    let [packets, left] = [0, statSync(file).size];
    for (; left > 0 && packets < sent; packets++) left -= lengths[packets % lengths.length] as number;
    return packets;
  },
};

export const EMPTY_HANDLER: Contender = {
  name: 'an empty dgram handler',
  start(_, port, file) {
    writeFileSync(file, '');
    return whenBound(script('./empty-handler.js', port), port);
  },
  count: (_, { stdout }) => Number(stdout),
};

export const TCPDUMP: Contender = {
  name: 'tcpdump',
  async start(_, port, file) {
    const child = start(
      'tcpdump',
      '-n',
      '-i',
      'lo',
      '-B',
      65_536,
      '-Z',
      'root',
      '-w',
      file,
      `udp and dst host 127.0.0.1 and dst port ${port}`,
    );
    await child.says(/listening/);
    return child;
  },
  count: countBySize(24, 16 + 14 + 20 + 8),
};
