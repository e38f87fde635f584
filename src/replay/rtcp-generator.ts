import { formatEndpoint } from '../address.js';
import { APP_COMMAND_TYPE } from '../asf-mapping/format.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import type { SdesItem } from '../asf-mapping/sdes-stream.js';
import { Queue, sum } from '../collections.js';
import { Writer } from '../io/writer.js';
import { RTP_BIT, RTP_HEADER_BYTES } from '../rtp/packet.js';
import { buildBye, buildSdes, RTCP_TYPE } from '../rtp/rtcp.js';
import { type Member, Members } from './members.js';
import type { TimedPacket } from './timed-packet.js';

/** A mixer's report takes in its contributors' SDES up to this size, and the rest follow in packets of their own. */
const MAX_COMPOUND_BYTES = 1200;

/** §3.6: SR, SDES, APP and BYE for a recording that holds only what the draft keeps of RTCP. */
export class RtcpGenerator {
  readonly #metadata: RecordingMetadata;
  readonly #isMuxed: boolean[];
  readonly #members: Members;
  /** In the order of their first packets. */
  readonly #senders = new Set<Member>();
  /** The listeners who had joined before the start. They report once, after the first packet. */
  readonly #earlyListeners: Member[];
  readonly #apps = new Queue<{ timeMs: number; session: number; packet: Buffer }>();

  constructor(metadata: RecordingMetadata, startMs: number) {
    this.#metadata = metadata;
    this.#members = new Members(metadata, startMs);
    this.#earlyListeners = this.#members.listenersBefore(startMs);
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

  /** Returns the report that tells of the change. Without a time it is from before the start, and waits for the next. */
  changeSdes(sdesStream: number, items: readonly SdesItem[], timeUs?: number): TimedPacket[] {
    const member = this.#members.describedIn(sdesStream);
    if (!member) return [];
    member.change(items);
    const reporter = this.#senders.has(member) ? member : (member.mixer ?? member);
    if (reporter !== member) reporter.contributors.add(member);
    reporter.hasNews = true;
    return timeUs === undefined ? [] : this.#reports(reporter, timeUs);
  }

  /** The RTCP that is due once this packet has been sent. */
  after({ stream, bytes, timeUs }: TimedPacket): TimedPacket[] {
    const sender = stream && !stream.encrypted && this.#members.get(stream);
    if (!sender) return [];
    this.#senders.add(sender);
    sender.state.sent(bytes, timeUs, stream.rate?.actualHz ?? 0);
    if ((bytes[0] as number) & RTP_BIT.csrcCount) this.#noteContributors(sender, bytes);
    const reports = sender.hasNews || sender.state.isReportDue(timeUs) ? this.#reports(sender, timeUs) : [];
    while (this.#earlyListeners.length > 0) {
      const listener = this.#earlyListeners.shift() as Member;
      if (!listener.mixer) reports.push(...this.#reports(listener, timeUs));
    }
    return [...reports, ...this.#appsUntil(timeUs, timeUs)];
  }

  finalPackets(timeUs: number): TimedPacket[] {
    const byes = [...this.#senders].map((sender) =>
      this.#packet(sender.session, timeUs, [...this.#report(sender, timeUs), buildBye(sender.state.ssrc)]),
    );
    return [...this.#appsUntil(timeUs + APP_GRACE_US, timeUs), ...byes];
  }

  /** A mixer passes on the SDES of those whom it mixes (RFC 3550, 7.3). */
  #noteContributors(mixer: Member, packet: Buffer): void {
    const end = Math.min(packet.length, RTP_HEADER_BYTES + 4 * ((packet[0] as number) & RTP_BIT.csrcCount));
    for (let at = RTP_HEADER_BYTES; at + 4 <= end; at += 4) {
      const member = this.#members.get({ session: mixer.session, ssrc: packet.readUInt32BE(at) });
      if (!member || member === mixer || !member.isDescribed) continue;
      mixer.hasNews ||= !member.mixer;
      member.mixer = mixer;
      mixer.contributors.add(member);
    }
  }

  #appsUntil(untilUs: number, timeUs: number): TimedPacket[] {
    const packets: TimedPacket[] = [];
    for (let app = this.#apps.first; app && app.timeMs * 1000 <= untilUs; app = this.#apps.first) {
      this.#apps.shift();
      packets.push(this.#packet(app.session, timeUs, [emptyReport(app.packet.subarray(4, 8)), app.packet]));
    }
    return packets;
  }

  /** A member's report, with the SDES of the contributors that it has mixed since its last. */
  #reports(member: Member, timeUs: number): TimedPacket[] {
    let parts = this.#report(member, timeUs);
    const compounds = [parts];
    for (const contributor of member.contributors) {
      const sdes = sdesOf(contributor, false);
      if (sum(parts, ({ length }) => length) + sdes.length > MAX_COMPOUND_BYTES) {
        parts = this.#report(member, timeUs);
        compounds.push(parts);
      }
      parts.push(sdes);
    }
    member.contributors.clear();
    return compounds.map((compound) => this.#packet(member.session, timeUs, compound));
  }

  #report(member: Member, timeUs: number): Buffer[] {
    const { state } = member;
    member.hasNews = false;
    const report = this.#senders.has(member)
      ? state.report(timeUs, this.#metadata.startUs)
      : emptyReport(new Writer(4).u32be(state.ssrc).written);
    return [report, sdesOf(member, true)];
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

/** A compound packet opens with a report (RFC 3550, 6.1), which for a source that has sent nothing is an empty one. */
function emptyReport(ssrc: Buffer): Buffer {
  return Buffer.concat([Buffer.of(0x80, RTCP_TYPE.rr, 0, 1), ssrc]);
}

/** Whoever reports must have a CNAME, and it comes first. */
function sdesOf({ state, sdes }: Member, needsCname: boolean): Buffer {
  const values = sdes.all.sort(([a], [b]) => Number(b === 'CNAME') - Number(a === 'CNAME'));
  if (needsCname && values[0]?.[0] !== 'CNAME') values.unshift(['CNAME', Buffer.from('asfrec')]);
  return buildSdes(state.ssrc, values);
}
