/** What the recorder knows of the sessions, sources and streams that it is receiving. */

import type { Endpoint } from '../address.js';
import type { Counter } from '../asf-mapping/format.js';
import { SdesValues } from '../asf-mapping/sdes-values.js';
import { sum } from '../collections.js';
import type { Rtp } from '../rtp/packet.js';
import { type ClockRate, ReportHistory } from '../rtp/report-history.js';
import type { RtcpItem } from '../rtp/rtcp.js';
import { SourceStatistics } from '../rtp/source.js';
import type { RtpSession } from '../sdp/description.js';
import type { PayloadFormat } from '../sdp/payload-format.js';
import type { SrtpReceiver } from '../srtp/receiver.js';
import type { ProfileChange } from './profile-change.js';

/** Who sent a datagram, and to which of the recorder's ports. It must not change once it has been handed over. */
export interface Origin extends Endpoint {
  /** The session's place in the description. */
  session: number;
  channel: 'rtp' | 'rtcp';
}

export interface LiveSession {
  readonly index: number;
  /** The session before it in the description. */
  readonly previous: LiveSession | undefined;
  description: RtpSession;
  /** SRTP for which there is no key. */
  encrypted: boolean;
  /** Set if there is a key. */
  srtp: SrtpReceiver | undefined;
  change: ProfileChange | undefined;
  /** By SSRC, and for further senders of an SSRC by `keyInSession`. */
  readonly sources: Map<number, LiveSource>;
  /** When it last had an RTP packet that was kept. */
  lastRtpUs: number | undefined;
}

export class LiveSource extends SourceStatistics {
  readonly session: LiveSession;
  readonly ssrc: number;
  /** From 1 for each further sender of the SSRC. The first sender knows the highest such number. */
  readonly collision: number;
  colliders = 0;
  /** By payload type. */
  readonly streams = new Map<number, LiveStream>();
  readonly reports = new ReportHistory();
  /** The values as of the last packet that was stored. */
  readonly sdes = new SdesValues();
  /** How many duplicates and reordered packets have already been noted in a file, or were caused by repair. */
  readonly accounted = { duplicates: 0, reordered: 0 };
  /** The value as of the last packet that arrived. */
  cname: string | undefined;
  /** The origins of its latest RTP packet and its latest RTCP packet. */
  origin: Origin | undefined;
  rtcpOrigin: Origin | undefined;
  /** Its last Sender Report. `id` is the middle 32 bits of the NTP time, which receiver reports echo as LSR. */
  lastReport: { id: number; arrivalUs: number } | undefined;
  lastSeenUs = 0;
  lastRtpUs = -Infinity;
  /** The totals of its streams that a new description has ended. */
  readonly ended = { packets: 0, bytes: 0 };

  constructor(session: LiveSession, ssrc: number, collision = 0) {
    super();
    this.collision = collision;
    this.session = session;
    this.ssrc = ssrc;
  }

  get packets(): number {
    return this.ended.packets + sum(this.streams.values(), ({ packets }) => packets);
  }

  get bytes(): number {
    return this.ended.bytes + sum(this.streams.values(), ({ bytes }) => bytes);
  }
}

export interface LiveStream {
  readonly source: LiveSource;
  readonly format: PayloadFormat;
  readonly version: number;
  /** False for telephone events, whose timestamps stand still while a key is held. */
  readonly isMedia: boolean;
  rate: ClockRate | undefined;
  /** `a=fmtp` parameters that came in band, in an earlier file. */
  learned: Record<string, string> | undefined;
  packets: number;
  bytes: number;
}

export interface ArrivedRtp {
  rtp: Rtp;
  stream: LiveStream;
  arrivalUs: number;
  origin: Origin;
  packetFlags: number;
}

/** A packet as its sender made it, with RTX and RED taken off and duplicate paths merged. It may be a duplicate. */
export interface RepairedRtp {
  rtp: Rtp;
  /** The session that it belongs to, which need not be the one that it came in. */
  session: LiveSession;
  /** The packet that it came in. */
  carrier: Rtp;
  /** The source that the Recorder counts it under. In capture mode that is the carrier's. */
  source: LiveSource;
  arrivalUs: number;
  /** 0, or one of `REPAIR`. */
  repair: number;
}

export interface ArrivedRtcp {
  bytes: Buffer;
  items: RtcpItem[];
  session: LiveSession;
  arrivalUs: number;
  origin: Origin;
}

/** Where the recorder puts what it has decided to keep. Packets come in file order and are borrowed for the call. */
export interface PacketStore {
  /** Set while a cut waits for a keyframe: the time at which it fell due. */
  readonly cutDueUs?: number | undefined;
  rtp(packet: ArrivedRtp, sendUs: number): void;
  rtcp(packet: ArrivedRtcp, sendUs: number): void;
  /** A stream's clock rate has been learned or corrected. */
  retime(stream: LiveStream): void;
  count(counter: Counter, packets: number): void;
  /** Notes a gap in reception, and its reason. */
  mark(text: string, timeUs: number): void;
  /** Notes that key presses were left out. Packets from before then may still come. */
  markDigits?(timeUs: number): void;
  /** Tells the store the time, so that it can write out what has waited long enough. */
  advance(nowUs: number): void;
  close(): void;
}
