/** The process behind `sendLoad`. It sends with `sendmmsg`, since `dgram` cannot outrun the receivers. */
import { setPriority } from 'node:os';
import { libc } from '../recorder/net/batch/libc.js';
import { Slots } from '../recorder/net/batch/slots.js';
import { plainSocket, socketAddress } from '../recorder/net/batch/socket.js';
import type { Load, Sent } from './load.js';
import { cycleOf, FORMATS, Sender } from './media.js';
import { protect, TAG_BYTES } from './srtp.js';

const {
  media,
  hasExtension,
  isSrtp,
  port,
  streams,
  packetsPerSecond,
  seconds,
  rampSeconds = 0,
  goesFirst,
  stampsRealTime,
  packetsPerSource = Infinity,
}: Load = JSON.parse(process.argv[2] ?? '');
const cycle = cycleOf(media);
const senders = Array.from({ length: streams }, (_, i) => new Sender(media, cycle, i + 1, hasExtension));
const [slots, socket] = [new Slots(64, false), plainSocket(4)];
const names = Array.from({ length: slots.count }, (_, slot) => slots.nameOf(slot));
for (const name of names) name.set(socketAddress({ address: '127.0.0.1', port }));

if (goesFirst && process.getuid?.() === 0) setPriority(-10);

const sent: Sent = { packets: 0, bytes: 0, keptRate: true };
const total = Math.round(packetsPerSecond * seconds);
const rampTurns = (rampSeconds * packetsPerSecond) / streams;
const pause = new Int32Array(new SharedArrayBuffer(4));
const encrypted = isSrtp ? encryptAll(senders[0] as Sender) : undefined;
const startMs = performance.now();
for (let next = 0; next < total; ) {
  const due = Math.floor(Math.min(total, ((performance.now() - startMs) * packetsPerSecond) / 1000));
  let count = 0;
  for (; next < due && count < slots.count; next++) {
    const [stream, turn] = [next % streams, Math.floor(next / streams)];
    if (turn < (rampTurns * stream) / streams) continue;
    if (turn > 0 && turn % packetsPerSource === 0) senders[stream] = new Sender(media, cycle, next + 1, hasExtension);
    const sender = senders[stream] as Sender;
    if (stampsRealTime) sender.ticks = Math.floor((next * FORMATS[media].rateHz) / packetsPerSecond);
    const at = slots.dataAt(count);
    const length = encrypted ? (encrypted[next] as Buffer).copy(slots.bytes, at) : sender.write(slots.bytes, at);
    slots.setLength(count, length);
    names[count++]?.writeUInt16BE(port + 2 * stream, 2);
    sent.bytes += encrypted ? length - TAG_BYTES : length;
  }
  for (let done = 0; done < count; )
    done += libc().check(libc().sendmmsg(socket, slots.headerOf(done), count - done, 0), 'sendmmsg');
  sent.packets += count;
  if (count < slots.count / 2) Atomics.wait(pause, 0, 0, 0.2);
}
sent.keptRate = performance.now() - startMs <= seconds * 1020;
console.log(JSON.stringify(sent));

/** Encrypting costs as much as receiving, so it is done before the run. */
function encryptAll(sender: Sender): Buffer[] {
  const packet = Buffer.alloc(1500);
  return Array.from({ length: total }, (_, index) =>
    protect(packet.subarray(0, sender.write(packet, 0)), sender.headerBytes, index),
  );
}
