/**
 * What `inspect --json` prints for a recording. These names are stable; new ones may be added. This file imports only
 * modules that have no imports, so that the public types depend on neither our internal types nor Node's.
 */
import type { Call } from '../call.js';
import type { Correction, RecordingEvent } from '../event.js';
import type { DraftObjectsReport, StandardStreamReport } from './draft/report.js';

type SdesName = 'CNAME' | 'NAME' | 'EMAIL' | 'PHONE' | 'LOC' | 'TOOL' | 'NOTE' | 'PRIV';
type SkipCause =
  | 'malformed'
  | 'stun'
  | 'dtls'
  | 'keepAlive'
  | 'other'
  | 'bareTransportStream'
  | 'filtered'
  | 'unauthentic'
  | 'truncated'
  | 'overLimit'
  | 'droppedByDisk'
  | 'droppedByKernel';

export interface SessionReport {
  index: number;
  media: string;
  address: string;
  port: number;
  rtcpPort: number;
  rtcpPackets: number;
}

/** One SSRC in one session. Its payload types share sequence numbers, so loss is a source's and not a stream's. */
export interface SourceReport {
  session: number;
  ssrc: number;
  /** Present if other senders used the SSRC at the same time: from 1, for each but the first. */
  collision?: number;
  /** In a call: who is heard in it, as a place in the call's `parties`. */
  party?: number;
  /** The address of its first packet. */
  from: string | null;
  /** Each item's first value. */
  sdes: Partial<Record<SdesName, string>>;
  /** When each of those first came. It is known only from RTCP that the file has kept. */
  sdesTimesMs: Partial<Record<SdesName, number>>;
  sdesChanges: { timeMs: number; name: SdesName; value: string }[];
  /** In the file, so in capture mode duplicates are among them. */
  packets: number;
  lost: number;
  duplicates: number;
  reordered: number;
  /** Came too late for structure mode's buffer. They are in the file, out of order. */
  late: number;
  restarts: number;
  /**
   * Packets that were lost and then recovered, so that they play. Structure mode stores them and counts them in
   * `packets`. Capture mode stores only what arrived, and counts them in `lost`.
   */
  repaired: Record<'retransmission' | 'redundancy' | 'parity' | 'duplicatePath', number>;
  /** RFC 3550's interarrival jitter; null while the clock rate is unknown. */
  jitterMs: { last: number; mean: number; max: number } | null;
}

export interface StreamReport {
  number: number;
  session: number;
  ssrc: number;
  /** As in its source. */
  collision?: number;
  payloadType: number;
  media: string;
  /** In upper case; null if nothing described the payload type. */
  codec: string | null;
  /** Present if the codec, or one inside its RED, is a guess from the packets. */
  guessed?: true;
  clockRateHz: number | null;
  channels: number | null;
  /** How much faster than its nominal rate the Sender Reports show the clock to run. */
  skewPpm: number;
  encrypted: boolean;
  /** It holds copies of a mixer's packets. */
  contributor: boolean;
  startMs: number;
  durationMs: number;
  packets: number;
  /** Of whole RTP packets. */
  bytes: number;
  /** Bits per second. */
  bitrate: number;
  /** Present if the sender turned its camera: the degrees to turn the picture clockwise, from each time on. */
  rotation?: { timeMs: number; degrees: number }[];
  /** The number of the stream that players see it in; null if it only replays. */
  playsAs: number | null;
  /** Set if it only replays. */
  whyNotPlayed: string | null;
}

/** The track of a playable file that plays everyone. */
export interface MixReport {
  /** The number of the stream that players see it in. */
  playsAs: number;
  /** `PCMU`, `PCMA` or `L16`. */
  codec: string;
  sampleRateHz: number;
  channels: number;
  /** The streams that are heard on the left, on the right and on both sides, by their `number`. */
  left: number[];
  right: number[];
  both: number[];
}

export interface RecordingReport extends DraftObjectsReport {
  kind: 'recording';
  format: 'live' | 'draft' | 'playable';
  /** 0 for a file that another program wrote. */
  formatVersion: number;
  mode: 'capture' | 'structure';
  /** The clock that playback times follow. */
  clock: 'auto' | 'timestamps' | 'arrival';
  title: string | null;
  description: string | null;
  /** ISO 8601. */
  startTime: string;
  durationMs: number;
  bytes: number;
  /** Present if it is of a phone call. */
  call?: Call;
  sessions: SessionReport[];
  sources: SourceReport[];
  streams: StreamReport[];
  /** Present if the file has streams of the ASF draft's own media types, which hold no RTP. */
  standardStreams?: StandardStreamReport[];
  /** Present if the file has a mix. */
  mix?: MixReport;
  events: RecordingEvent[];
  corrections: Correction[];
  /** Datagrams that arrived and are not in the file, by cause. */
  skipped: Partial<Record<SkipCause, number>>;
  warnings: string[];
}

export function jitterReport(lastUs: number, meanUs: number, maxUs: number): SourceReport['jitterMs'] {
  return { last: Math.round(lastUs) / 1000, mean: Math.round(meanUs) / 1000, max: Math.round(maxUs) / 1000 };
}
