import { closeSync, openSync, writeSync } from 'node:fs';
import { Recorder } from '../src/ingest/recorder.js';
import { parseSdp } from '../src/sdp/description.js';
import { PartWriter } from '../src/writer/part-writer.js';
import { cycleOf, FORMATS, type Media, Sender, sdpFor } from './media.js';

export interface Synthetic {
  packets: number;
  rtpBytes: number;
  seconds: number;
}

/** Writes a `.part` file of about `bytes` bytes from simulated senders, faster than real time. */
export function synthesize(
  path: string,
  streams: readonly Media[],
  bytes: number,
  megabitsPerSecond?: number,
): Synthetic {
  const file = openSync(path, 'w');
  const description = parseSdp(sdpFor([...new Set(streams)].map((media, i) => [media, 5004 + 2 * i])));
  const options = {
    mode: 'capture',
    bufferMs: 0,
    rtcp: 'all',
    mixerCopies: true,
    wallClockAt: (timeUs: number) => 1.8e15 + timeUs,
  } as const;
  const sink = {
    isFull: false,
    write: (data: Buffer, position: number) => void writeSync(file, data, 0, data.length, position),
  };
  const writer = new PartWriter(sink, description, options);
  const recorder = new Recorder(writer, description.sessions, options);
  const cycles = { pcmu: cycleOf('pcmu'), h264: cycleOf('h264', megabitsPerSecond) };
  const senders = streams.map((media, i) => ({
    sender: new Sender(media, cycles[media], i + 1),
    rateHz: FORMATS[media].rateHz,
    origin: {
      session: [...new Set(streams)].indexOf(media),
      channel: 'rtp',
      address: '127.0.0.1',
      port: 4000,
    } as const,
  }));
  const packet = Buffer.alloc(1500);
  const made = { packets: 0, rtpBytes: 0, seconds: 0 };
  for (let timeUs = 0; writer.size < bytes; timeUs += 20_000) {
    for (const { sender, rateHz, origin } of senders) {
      while (sender.ticks * 1e6 <= timeUs * rateHz) {
        const length = sender.write(packet, 0);
        recorder.receive(packet.subarray(0, length), timeUs, origin);
        made.packets++;
        made.rtpBytes += length;
      }
    }
    made.seconds = timeUs / 1e6;
  }
  recorder.close();
  closeSync(file);
  return made;
}
