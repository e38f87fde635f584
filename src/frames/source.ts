/** What the first pass learns of each source and stream, so that the second can place frames with hindsight. */

import type { RtpStream } from '../asf-mapping/streams.js';
import type { SourceId } from '../rtp/packet.js';
import { ReportHistory } from '../rtp/report-history.js';
import type { SdesName } from '../rtp/rtcp.js';
import type { ExtendedSeq } from '../rtp/sequence.js';
import { formatKey, type PayloadFormat } from '../sdp/payload-format.js';
import type { Alignable } from '../timing/lip-sync.js';
import type { MediaClock, StreamClock } from '../timing/media-clock.js';
import type { Spurt } from './calls/parties.js';
import type { SourceParty } from './input.js';
import type { MediaPacket } from './packet.js';
import type { TransportScanner } from './transport/scanner.js';

export class MediaSource implements Alignable {
  readonly session: number;
  readonly ssrc: number;
  readonly collision: number;
  readonly reports = new ReportHistory();
  /** By the key of their format. */
  readonly streams = new Map<string, MediaStream>();
  /** By nominal rate: payload types of one rate share their timestamps. */
  readonly clocks = new Map<number, MediaClock>();
  /** Packets that came too late to be waited for. The second pass has them from the start. */
  readonly latePackets: MediaPacket[] = [];
  /** How many packets each means of repair has made up for, by its flags. */
  repairs: ReadonlyMap<number, number> = new Map();
  /** The clock that its Sender Reports speak of. */
  clock: MediaClock | undefined;
  sdes: ReadonlyMap<SdesName, string> = new Map();
  /** In a call: who is heard in it, when, and on which side. */
  party: SourceParty | undefined;
  readonly spurts: Spurt[] = [];
  side: 'left' | 'right' | undefined;
  /** It is a relay's copy of another source, and does not play. */
  isCopy = false;
  /** Where its first packet came from. */
  address = '';
  port = 0;
  shiftUs = 0;
  lowest: ExtendedSeq = Infinity;
  highest: ExtendedSeq = -Infinity;
  /** The longest that a packet's Send Time lies after its arrival. */
  maxHeldUs = 0;
  byeUs: number | undefined;

  constructor({ session, ssrc, collision = 0 }: SourceId) {
    this.collision = collision;
    this.session = session;
    this.ssrc = ssrc;
  }

  /** Senders that give no CNAME, ffmpeg among them, are known by their party or their address. */
  get participant(): string {
    return this.sdes.get('CNAME') ?? (this.party ? `party ${this.party.place}` : this.address);
  }

  streamOf(format: PayloadFormat, stored: RtpStream): MediaStream {
    const key = formatKey(format);
    const stream = this.streams.get(key) ?? new MediaStream(this, format, stored);
    this.streams.set(key, stream);
    return stream;
  }
}

/** Where an elementary stream lies in its transport stream. */
export interface ProgramPlace {
  program: number;
  pid: number;
  language: string;
  /** Of its first PES packet, and of its last transport stream packet. */
  firstPosition: number;
  lastPosition: number;
}

/**
 * One payload type of one source, after repair, or one elementary stream of a transport stream. Inside RED or a
 * transport stream it has no stored stream of its own.
 */
export class MediaStream {
  readonly source: MediaSource;
  readonly format: PayloadFormat;
  /** The stored stream that it first came in, and the numbers of all that carry it. */
  readonly stored: RtpStream;
  readonly carriers: Set<number>;
  /** Only streams that have frames keep time. */
  clock: StreamClock | undefined;
  /** Set on a transport stream. */
  transport: TransportScanner | undefined;
  /** Set on an elementary stream. */
  place: ProgramPlace | undefined;
  /** Why it has no frames, where only its packets show that. */
  refusal: string | undefined;
  /** Of its last packet that has media. */
  lastSeq: ExtendedSeq = -Infinity;
  /** By arrival. */
  firstUs = Infinity;
  lastUs = -Infinity;
  payloadBytes = 0;
  /** About how many frames it has. */
  frames = 0;

  constructor(source: MediaSource, format: PayloadFormat, stored: RtpStream, carriers = new Set<number>()) {
    this.carriers = carriers;
    this.source = source;
    this.format = format;
    this.stored = stored;
  }
}
