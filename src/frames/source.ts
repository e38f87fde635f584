/** What the first pass learns of each source and stream, so that the second can place frames with hindsight. */

import type { RtpStream } from '../asf-mapping/streams.js';
import { codecOf } from '../codecs/table.js';
import { entry } from '../collections.js';
import { isTransportFormat } from '../mpeg-ts/packet.js';
import type { SourceId } from '../rtp/packet.js';
import { ReportHistory } from '../rtp/report-history.js';
import type { SdesName } from '../rtp/rtcp.js';
import type { ExtendedSeq } from '../rtp/sequence.js';
import { formatKey, formatParameter, type PayloadFormat } from '../sdp/payload-format.js';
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
  /** By the key of their format, and after a move by their session too. */
  readonly streams = new Map<string, MediaStream>();
  /** The sessions to which its party has moved it, with its SSRC and its sequence numbers. */
  readonly laterSessions = new Set<number>();
  /** Set if it is only another source after such a move. That one then has its packets and its reports. */
  continues: MediaSource | undefined;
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
  /** The streams of its later sessions. */
  readonly #moved = new Map<string, MediaStream>();

  constructor({ session, ssrc, collision = 0 }: SourceId) {
    this.collision = collision;
    this.session = session;
    this.ssrc = ssrc;
  }

  /** Senders that give no CNAME, ffmpeg among them, are known by their party or their address. */
  get participant(): string {
    return this.sdes.get('CNAME') ?? (this.party ? `party ${this.party.place}` : this.address);
  }

  /**
   * For a stored stream's first packet, which has about this extended sequence number. Pictures depend on those before
   * them, and a move may fall inside one, so video stays one stream. Audio needs only the source's clock to go on.
   */
  streamOf(format: PayloadFormat, stored: RtpStream, extendedSeq: ExtendedSeq): MediaStream {
    const own = (key: string): MediaStream => entry(this.streams, key, () => new MediaStream(this, format, stored));
    if (!this.laterSessions.has(stored.session)) return own(formatKey(format));
    const key = `session ${stored.session} ${formatKey(format)}`;
    return entry(this.#moved, key, () => {
      const earlier = [...this.streams.values()]
        .filter((each) => each.goesOnAs(format))
        .sort((a, b) => b.lastUs - a.lastUs)[0];
      if (earlier && (earlier.laterFormats.at(-1) ?? earlier).format.parameters !== format.parameters)
        earlier.laterFormats.push({ extendedSeq, format });
      return earlier ?? own(key);
    });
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
  /** The parameters of later sessions, where they differ, and from which packet on they hold. */
  readonly laterFormats: { extendedSeq: ExtendedSeq; format: PayloadFormat }[] = [];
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

  /** Whether it has pictures that those of a later session can follow. MPEG's `config` cannot change within a stream. */
  goesOnAs(format: PayloadFormat): boolean {
    if (this.place || format.encoding !== this.format.encoding) return false;
    const [own, next] = [formatParameter(this.format, 'config'), formatParameter(format, 'config')];
    return isTransportFormat(format) || (codecOf(format)?.kind === 'video' && (!own || !next || own === next));
  }

  /** Its source's session when it began. */
  get session(): number {
    const { source, stored } = this;
    return source.laterSessions.has(stored.session) ? stored.session : source.session;
  }
}
