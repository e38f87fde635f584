/** The sample captures. `npm run captures` writes them. */

import { Writer } from '../src/io/writer.js';
import { pathOf, writeFrame } from '../src/pcap/frame-writer.js';
import { pcapHeader, writePcapRecord } from '../src/pcap/pcap.js';
import { rtpdumpHeader, writeRtpdumpRecord } from '../src/pcap/rtpdump.js';
import { SAMPLE_START_US, samplePackets, sampleSdp } from './sample.js';

const PORT = 5004;
const SIP_PORT = 5060;
const at = (port: number): { address: string; port: number } => ({ address: '127.0.0.1', port });

/** Two seconds of the sample: all of it in a pcap, after a SIP message with its SDP, and its audio in an rtpdump. */
export function sampleCaptures(): Map<string, Buffer> {
  const sdp = sampleSdp(PORT);
  const invite = `INVITE sip:recorder@localhost SIP/2.0\r\nCall-ID: sample\r\nContent-Type: application/sdp\r\nContent-Length: ${sdp.length}\r\n\r\n${sdp}`;
  const pcap = new Writer().bytes(pcapHeader());
  const rtpdump = new Writer().bytes(rtpdumpHeader(at(PORT), SAMPLE_START_US));
  writePcapRecord(pcap, SAMPLE_START_US, () =>
    writeFrame(pcap, pathOf(at(SIP_PORT), at(SIP_PORT)), Buffer.from(invite)),
  );
  for (const { timeUs, portOffset, bytes } of samplePackets(2)) {
    writePcapRecord(pcap, SAMPLE_START_US + timeUs, () =>
      writeFrame(pcap, pathOf(at(4000 + portOffset), at(PORT + portOffset)), bytes),
    );
    if (portOffset < 2) writeRtpdumpRecord(rtpdump, timeUs, bytes, portOffset === 0);
  }
  return new Map([
    ['sample.pcap', pcap.written],
    ['sample.rtpdump', rtpdump.written],
  ]);
}
