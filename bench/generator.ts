/** The process behind `sendLoad`. */
import { setTimeout } from 'node:timers/promises';
import { UdpSender } from '../recorder/net/sender.js';
import type { Load, Sent } from './load.js';
import { cycleOf, Sender } from './media.js';

const {
  media,
  port,
  streams,
  packetsPerSecond,
  seconds,
  packetsPerSource = Infinity,
}: Load = JSON.parse(process.argv[2] ?? '');
const cycle = cycleOf(media);
const senders = Array.from({ length: streams }, (_, i) => new Sender(media, cycle, i + 1));
const socket = await UdpSender.open('127.0.0.1');
const sent: Sent = { packets: 0, bytes: 0, keptRate: true };
const total = Math.round(packetsPerSecond * seconds);
const startMs = performance.now();
while (sent.packets < total) {
  const due = Math.min(total, ((performance.now() - startMs) * packetsPerSecond) / 1000);
  if (sent.packets >= due) await setTimeout(1);
  for (; sent.packets < due; sent.packets++) {
    const packet = Buffer.allocUnsafe(1212);
    const stream = sent.packets % streams;
    const turn = Math.floor(sent.packets / streams);
    if (turn > 0 && turn % packetsPerSource === 0) senders[stream] = new Sender(media, cycle, sent.packets + 1);
    const length = (senders[stream] as Sender).write(packet, 0);
    sent.bytes += length;
    await socket.send(packet.subarray(0, length), { address: '127.0.0.1', port: port + 2 * stream });
  }
}
await socket.close();
sent.keptRate = performance.now() - startMs <= seconds * 1020;
console.log(JSON.stringify(sent));
