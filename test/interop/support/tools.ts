/** Programs that we did not write. One that is missing fails the test that needs it. */
import { readFileSync } from 'node:fs';
import { MAIN, start, until } from '../../support/cli.js';

const words = (strings, values) =>
  strings.flatMap((text, i) => [...text.split(/\s+/).filter(Boolean), ...[values[i] ?? []].flat()]);

/** Tagged templates: literal text splits at spaces, and each value stays one argument. */
export const tool =
  (command, ...fixed) =>
  (strings, ...values) =>
    start(command, [...fixed, ...words(strings, values)]);
export const ffmpeg = tool('ffmpeg', '-nostdin', '-hide_banner', '-v', 'warning');
export const ffprobe = tool('ffprobe', '-v', 'warning');
export const gstreamer = tool('gst-launch-1.0');
export const tshark = tool('tshark', '-n');

export const md5Lines = (text) =>
  text
    .split('\n')
    .filter((line) => /^\d/.test(line))
    .map((line) => line.split(',').at(-1).trim());

/** A checksum for each picture that ffmpeg decodes. */
export async function frames(file, inputOptions = [], stream = 0) {
  return md5Lines(
    await ffmpeg`${inputOptions} -i ${file} -map ${`0:v:${stream}`} -fps_mode passthrough -f framemd5 -`.output(),
  );
}

/** The samples that ffmpeg decodes, as 32-bit integers. */
export async function samples(file, inputOptions = [], stream = 0) {
  await ffmpeg`-y ${inputOptions} -i ${file} -map ${`0:a:${stream}`} -f s32le ${`${file}.pcm`}`.output();
  return readFileSync(`${file}.pcm`);
}

/** Waits until some program has bound a UDP port. */
export function bound(port, pid = 'self') {
  const pattern = new RegExp(`^ *\\d+: \\w+:${port.toString(16).toUpperCase().padStart(4, '0')} `, 'm');
  return until(() =>
    ['udp', 'udp6'].some((table) => pattern.test(readFileSync(`/proc/${pid}/net/${table}`, 'latin1'))),
  );
}

/**
 * A network of the test's own, so that no multicast leaves it. `lan` has 192.0.2.1, 192.0.2.2 and 2001:db8::1, and
 * carries multicast by default; `other` has 198.51.100.1.
 */
export async function namespace() {
  const script = `set -e; ip link set lo up
    for name in lan other; do ip link add $name type veth peer name $name-end; ip link set $name up; ip link set $name-end up; done
    ip address add 192.0.2.1/24 dev lan; ip address add 192.0.2.2/24 dev lan; ip address add 2001:db8::1/64 dev lan nodad
    ip address add 198.51.100.1/24 dev other; ip route add 224.0.0.0/4 dev lan
    for try in $(seq 100); do [ "$(ip -o link | grep -c 'state UP')" = 4 ] && break; sleep 0.05; done
    echo ready; exec sleep 600`;
  const holder = start('unshare', ['--net', '--map-root-user', 'sh', '-c', script]);
  await holder.says(/ready/);
  const enter = ['--target', holder.process.pid, '--net', '--user', '--preserve-credentials'];
  return {
    pid: holder.process.pid,
    run: (command, ...fixed) => tool('nsenter', ...enter, command, ...fixed),
    asfrec: (...args) => start('nsenter', [...enter, process.execPath, MAIN, ...args]),
  };
}
