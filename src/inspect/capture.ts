import { formatEndpoint } from '../address.js';
import type { Counts } from '../asf-mapping/format.js';
import { sum } from '../collections.js';
import { DatagramRouter, scanCapture } from '../import/scan.js';
import type { PacketStore } from '../ingest/live.js';
import { Recorder } from '../ingest/recorder.js';
import type { ByteSource } from '../io/store.js';
import { LIMITS } from '../limits.js';
import type { ProtocolCount } from '../pcap/contents.js';
import type { Datagram } from '../pcap/datagram.js';
import { type CaptureFormat, readCapture } from '../pcap/reader.js';
import { formatName } from '../sdp/payload-format.js';
import { jitterReport, type SourceReport } from './report.js';

/** What `inspect --json` prints for a capture. These names are stable; new ones may be added. */
export interface CaptureReport {
  kind: 'capture';
  format: CaptureFormat;
  gzipped: boolean;
  frames: number;
  /** Of the first RTP or RTCP packet, in ISO 8601. */
  startTime: string | null;
  durationMs: number;
  /** One for each SSRC at each destination. */
  sources: (Pick<SourceReport, 'ssrc' | 'packets' | 'lost' | 'duplicates' | 'reordered' | 'jitterMs'> & {
    from: string;
    to: string;
    /** The channel of TCP or TURN that carried it, such as `RTSP channel 0`. */
    channel: string | null;
    payloadTypes: { payloadType: number; format: string; packets: number }[];
  })[];
  /** All that the capture holds, by the innermost protocol that could be told. */
  contents: ProtocolCount[];
  skipped: Counts;
  warnings: string[];
}

const NULL_STORE: PacketStore = { rtp() {}, rtcp() {}, retime() {}, count() {}, mark() {}, advance() {}, close() {} };

/** The flows that `import` would find, from a run of it that stores nothing. */
export async function inspectCapture(source: ByteSource): Promise<CaptureReport> {
  const scan = await scanCapture(source, {}, undefined);
  const router = new DatagramRouter(scan);
  const recorder = new Recorder(NULL_STORE, router.sessions, {
    mode: 'capture',
    bufferMs: 0,
    maxStreams: LIMITS.captureFlows,
  });
  let [firstUs, lastUs] = [Infinity, -Infinity];
  const handle = (datagram: Datagram): void => {
    const origin = router.originOf(datagram);
    if (!origin) return;
    firstUs = Math.min(firstUs, datagram.timeUs);
    lastUs = Math.max(lastUs, datagram.timeUs);
    router.feed(recorder, datagram, origin, 0);
  };
  await readCapture(source, scan.kind, handle, () => {});
  return {
    kind: 'capture',
    ...scan.kind,
    frames: scan.frames,
    startTime: new Date(firstUs / 1000).toJSON(),
    durationMs: Math.max(0, Math.round((lastUs - firstUs) / 1000)),
    sources: recorder.senders.map(
      ({ session, ssrc, origin, streams, sequence: { lost, duplicates, reordered }, jitter }) => ({
        from: origin ? formatEndpoint(origin) : '',
        to: formatEndpoint(scan.sessions[session.index]?.to ?? session.description.rtp),
        channel: scan.sessions[session.index]?.to.channel?.label ?? null,
        ssrc,
        payloadTypes: [...streams].map(([payloadType, { format, packets }]) => ({
          payloadType,
          format: formatName(format),
          packets,
        })),
        packets: sum(streams.values(), ({ packets }) => packets),
        lost,
        duplicates,
        reordered,
        jitterMs: jitter.meanUs === undefined ? null : jitterReport(jitter.currentUs, jitter.meanUs, jitter.maxUs),
      }),
    ),
    contents: scan.contents,
    skipped: recorder.counts,
    warnings: scan.warnings,
  };
}
