import { formatEndpoint } from '../address.js';
import { APP_COMMAND_TYPE } from '../asf-mapping/format.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import type { SdesItem } from '../asf-mapping/sdes-stream.js';
import type { RtpStream } from '../asf-mapping/streams.js';
import { entry, Queue } from '../collections.js';
import { sourceKey } from '../rtp/packet.js';
import { buildBye, buildSdes, type SdesName } from '../rtp/rtcp.js';
import { textToBytes } from '../text.js';
import { SenderState } from './sender-state.js';
import type { TimedPacket } from './timed-packet.js';

interface Sender {
  session: number;
  state: SenderState;
  sdes: Map<SdesName, Buffer>;
  hasSent: boolean;
  hasSdesChange: boolean;
}

/** §3.6: SR, SDES, APP and BYE for a recording that holds only what the draft keeps of RTCP. */
export class RtcpGenerator {
  readonly #metadata: RecordingMetadata;
  readonly #isMuxed: boolean[];
  readonly #senders = new Map<number, Sender>();
  readonly #apps = new Queue<{ timeMs: number; session: number; packet: Buffer }>();

  constructor(metadata: RecordingMetadata, startMs: number) {
    this.#metadata = metadata;
    this.#isMuxed = metadata.sessions.map(
      ({ rtp, rtcp }) => rtp.port !== 0 && formatEndpoint(rtp) === formatEndpoint(rtcp),
    );
    for (const { timeMs, type, command } of metadata.commands) {
      const [, session, base64] = (type === APP_COMMAND_TYPE && /^(\d+) (\S+)$/.exec(command)) || [];
      if (base64 && timeMs >= startMs && Number(session) < this.#isMuxed.length) {
        this.#apps.push({ timeMs, session: Number(session), packet: Buffer.from(base64, 'base64') });
      }
    }
  }

  changeSdes(sdesStream: number, items: readonly SdesItem[]): void {
    const stream = this.#metadata.streams.get(this.#metadata.describedBy(sdesStream))?.rtp;
    if (!stream) return;
    const sender = this.#senderOf(stream);
    for (const { name, value } of items) sender.sdes.set(name, textToBytes(value));
    sender.hasSdesChange = true;
  }

  /** The RTCP that is due once this packet has been sent. */
  after({ stream, bytes, timeUs }: TimedPacket): TimedPacket[] {
    if (!stream || stream.encrypted) return [];
    const sender = this.#senderOf(stream);
    sender.state.sent(bytes, timeUs, stream.rate?.actualHz ?? 0);
    sender.hasSent = true;
    const isDue = sender.hasSdesChange || sender.state.isReportDue(timeUs);
    return [
      ...(isDue ? [this.#packet(sender.session, timeUs, this.#report(sender, timeUs))] : []),
      ...this.#appsUntil(timeUs, timeUs),
    ];
  }

  finalPackets(timeUs: number): TimedPacket[] {
    const senders = [...this.#senders.values()].filter(({ hasSent }) => hasSent);
    const byes = senders.map((sender) =>
      this.#packet(sender.session, timeUs, [...this.#report(sender, timeUs), buildBye(sender.state.ssrc)]),
    );
    return [...this.#appsUntil(timeUs + APP_GRACE_US, timeUs), ...byes];
  }

  #appsUntil(untilUs: number, timeUs: number): TimedPacket[] {
    const packets: TimedPacket[] = [];
    for (let app = this.#apps.first; app && app.timeMs * 1000 <= untilUs; app = this.#apps.first) {
      this.#apps.shift();
      // A compound packet opens with a report (RFC 3550, 6.1): here an empty one from the APP packet's own source.
      const emptyReport = Buffer.concat([Buffer.of(0x80, 201, 0, 1), app.packet.subarray(4, 8)]);
      packets.push(this.#packet(app.session, timeUs, [emptyReport, app.packet]));
    }
    return packets;
  }

  #senderOf(stream: RtpStream): Sender {
    return entry(this.#senders, sourceKey(stream), () => {
      const sdes = new Map<SdesName, Buffer>([['CNAME', Buffer.from('asfrec')]]);
      for (const [name, value] of this.#metadata.sdes(stream.number)) sdes.set(name, textToBytes(value));
      return {
        session: stream.session,
        state: new SenderState(stream.ssrc),
        sdes,
        hasSent: false,
        hasSdesChange: false,
      };
    });
  }

  #report(sender: Sender, timeUs: number): Buffer[] {
    sender.hasSdesChange = false;
    return [sender.state.report(timeUs, this.#metadata.startUs), buildSdes(sender.state.ssrc, sender.sdes)];
  }

  #packet(session: number, timeUs: number, parts: Buffer[]): TimedPacket {
    const channel = this.#isMuxed[session] ? 'rtp' : 'rtcp';
    return {
      timeUs,
      arrivalUs: timeUs,
      session,
      channel,
      stream: undefined,
      origin: undefined,
      bytes: Buffer.concat(parts),
    };
  }
}

/** APP packets that came this soon after the last media are sent with it. */
const APP_GRACE_US = 5e6;
