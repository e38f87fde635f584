/** A recording's packets as a capture, with the recorded addresses and times. */

import type { Endpoint } from '../address.js';
import type { Mode } from '../asf-mapping/format.js';
import type { StoredSession } from '../asf-mapping/records.js';
import { entry } from '../collections.js';
import { Appender, type ByteSink } from '../io/store.js';
import { Writer } from '../io/writer.js';
import { type Path, pathOf, writeFrame } from '../pcap/frame-writer.js';
import { pcapHeader, writePcapRecord } from '../pcap/pcap.js';
import { rtpdumpHeader, writeRtpdumpRecord } from '../pcap/rtpdump.js';
import type { PacketStream, TimedPacket } from '../replay/timed-packet.js';

export interface PacketSource {
  sessions: readonly StoredSession[];
  mode: Mode;
  /** The wall clock at time zero. */
  startUs: number;
  packets: PacketStream;
}

/** Structure mode's packets are in the order of their Send Times, so those are their times. */
const timeOf = (mode: Mode, { timeUs, arrivalUs }: TimedPacket): number => (mode === 'capture' ? arrivalUs : timeUs);

/** Returns the number of packets. */
export function exportPcap({ sessions, mode, startUs, packets }: PacketSource, sink: ByteSink): Promise<number> {
  const paths = new Map<Endpoint, Map<Endpoint | undefined, Path>>();
  return writeAll(sink, pcapHeader(), packets, (output, packet) => {
    const to = (sessions[packet.session] as StoredSession)[packet.channel];
    const path = entry(
      entry(paths, to, () => new Map()),
      packet.origin,
      () => pathOf(packet.origin, to),
    );
    writePcapRecord(output, Math.max(0, startUs + timeOf(mode, packet)), () => writeFrame(output, path, packet.bytes));
    return true;
  });
}

/** The format holds one session. */
export function exportRtpdump(
  { sessions, mode, startUs, packets }: PacketSource,
  session: number,
  sink: ByteSink,
): Promise<number> {
  return writeAll(sink, rtpdumpHeader((sessions[session] as StoredSession).rtp, startUs), packets, (output, packet) => {
    if (packet.session === session)
      writeRtpdumpRecord(output, timeOf(mode, packet), packet.bytes, packet.stream !== undefined);
    return packet.session === session;
  });
}

async function writeAll(
  sink: ByteSink,
  header: Buffer,
  packets: PacketStream,
  write: (output: Writer, packet: TimedPacket) => boolean,
): Promise<number> {
  const appender = new Appender(sink);
  let [output, spare, count] = [new Writer(), new Writer(), 0];
  await appender.append(header);
  for await (const batch of packets) {
    for (const packet of batch) if (write(output, packet)) count++;
    await appender.append(output.written);
    [output, spare] = [spare, output];
    output.truncate();
  }
  await appender.settle();
  return count;
}
