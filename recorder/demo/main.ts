/** `npm run demo`: sends the sample over loopback, records it, inspects it, replays it, and compares. */
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { samplePackets, sampleSdp } from '../../captures/sample.js';
import { Child, type Datagram, freePorts, listen, sendAll, until } from './harness.js';

const PORTS = 4;

function asfrec(...args: string[]): Child {
  console.log(`\n$ asfrec ${args.join(' ')}`);
  return new Child(process.execPath, [fileURLToPath(new URL('../asfrec.cjs', import.meta.url)), ...args]);
}

/** Groups datagrams by port for comparison, since order is kept only within one port. */
function byPort(datagrams: readonly Datagram[]): string[] {
  return datagrams
    .toSorted((a, b) => a.portOffset - b.portOffset)
    .map(({ portOffset, bytes }) => `${portOffset} ${bytes.toString('hex')}`);
}

const [sdp, file] = [join('recordings', 'demo.sdp'), join('recordings', 'demo.asf')];
const sample = samplePackets(4);
const port = await freePorts(PORTS);
await mkdir('recordings', { recursive: true });
await writeFile(sdp, sampleSdp(port));

const recorder = asfrec('record', sdp, '-o', file, '--force', '--duration', '1m');
await recorder.says(/listening/);
console.log(`(sending 4 s of H.264 and PCMU, ${sample.length} packets)`);
await sendAll(sample, port).finally(() => recorder.stop());
process.stdout.write(await recorder.output());

process.stdout.write(await asfrec('inspect', file).output());

const listener = await listen(port, PORTS);
process.stdout.write(await asfrec('replay', file, '--to', `127.0.0.1:${port}`).output());
await until(() => listener.received.length >= sample.length, 1000).catch(() => {});
listener.close();

const [sent, replayed] = [byPort(sample), byPort(listener.received)];
const identical = sent.filter((packet, i) => packet === replayed[i]).length;
console.log(`\n${sent.length} packets sent, ${replayed.length} replayed, ${identical} identical byte for byte.`);
console.log(`The recording is ${file}. It plays in VLC, ffplay and GStreamer.`);
if (identical !== sent.length || replayed.length !== sent.length) process.exitCode = 1;
