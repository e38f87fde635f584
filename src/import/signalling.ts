/** Finds the session descriptions inside a capture: in SIP over UDP or TCP, in RTSP, and in SAP. */
import { canonicalAddress, type Endpoint } from '../address.js';
import { entry } from '../collections.js';
import { AsfrecError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { connectionName, type Datagram, interleavedChannel, onChannel } from '../pcap/datagram.js';
import { startsMessage } from '../pcap/signatures.js';
import { type Interleaved, type Message, MessageReader } from '../rtsp/message.js';
import { pairOf, parseTransports, type Transport } from '../rtsp/transport.js';
import { parseSdp, type RtpSession, type SessionDescription, sessionOf } from '../sdp/description.js';
import { isRtpProtocol } from '../sdp/media-section.js';
import { parseSap, SAP_PORT } from '../sdp/sap.js';

/** An RTP session that an SDP in the capture described, and when. */
export interface Announcement {
  timeUs: number;
  session: RtpSession;
  description: SessionDescription;
  /** SIP's Call-ID. Each side's SDP has the key with which that side sends, so a session needs the other's. */
  call: string | undefined;
  /** The name of the flow, if it is an interleaved channel and so has no address of its own. */
  flow?: string | undefined;
}

const MAX_CONNECTIONS = 4096;

/** What an RTSP connection has said so far. */
interface Connection {
  description?: SessionDescription | undefined;
  /** The URL of the SETUP that awaits its answer, and how many came before it. */
  setup?: string | undefined;
  setups: number;
}

export class Signalling {
  readonly announcements: Announcement[] = [];
  readonly #connections = new Map<string, Connection>();
  /** Announcements are repeated, so each text is parsed once. */
  readonly #parsed = new Map<string, SessionDescription | undefined>();

  add(datagram: Datagram): void {
    const { payload, to, timeUs } = datagram;
    if (datagram.isMessage) {
      const take = (item: Message | Interleaved): void =>
        void (item.kind === 'message' && this.#addMessage(item, datagram));
      unlessRefused(() => new MessageReader({ isLenient: true }).push(payload.view, take));
    } else if (to.port === SAP_PORT) {
      const message = parseSap(payload);
      if (message && !message.isDeletion && !this.#parsed.has(message.sdp.toString('latin1')))
        this.#announce(message.sdp, timeUs, undefined);
    } else if (startsMessage(payload)) {
      this.#announce(payload.view, timeUs, /^(?:call-id|i) *: *(\S+)/im.exec(payload.view.toString('latin1'))?.[1]);
    }
  }

  #announce(message: Buffer, timeUs: number, call: string | undefined): void {
    const description = this.#parse(message);
    if (!description) return;
    for (const session of [...description.sessions, ...sessionsOverTcp(description)])
      this.#push({ timeUs, session, description, call });
  }

  #push(announcement: Announcement): void {
    if (this.announcements.length < LIMITS.captureAnnouncements) this.announcements.push(announcement);
  }

  /** The SDP may be one part of a multipart body. */
  #parse(message: Buffer): SessionDescription | undefined {
    const text = /^v=0\r?\n(?:(?!--).*\r?\n?)*/m.exec(message.toString('latin1'))?.[0];
    if (text === undefined || Math.max(this.#parsed.size, this.announcements.length) >= LIMITS.captureAnnouncements)
      return undefined;
    return entry(this.#parsed, text, () => unlessRefused(() => parseSdp(Buffer.from(text, 'latin1'))));
  }

  #connectionOf({ from, to }: Datagram): Connection {
    return entry(this.#connections, connectionName(from, to), () => {
      const [oldest = ''] = this.#connections.keys();
      if (this.#connections.size >= MAX_CONNECTIONS) this.#connections.delete(oldest);
      return { setups: 0 };
    });
  }

  #addMessage({ startLine, headers, body }: Message, datagram: Datagram): void {
    if (startLine.includes('SIP/')) {
      this.#announce(body, datagram.timeUs, headers.get('call-id') ?? headers.get('i'));
      return;
    }
    const connection = this.#connectionOf(datagram);
    if (startLine.startsWith('SETUP ')) connection.setup = startLine.split(' ')[1];
    else if (/^RTSP\S+ 200/.test(startLine) && headers.has('transport'))
      this.#addSetup(connection, headers.get('transport'), datagram);
    else connection.description = this.#parse(body) ?? connection.description;
  }

  #addSetup(connection: Connection, header: string | undefined, { from, to, timeUs }: Datagram): void {
    const { description, setup } = connection;
    if (setup === undefined) return;
    const section =
      description?.sections.find(
        ({ attributes: { control } }) => control !== undefined && setup.endsWith(String(control)),
      ) ?? description?.sections[connection.setups];
    connection.setup = undefined;
    connection.setups++;
    const [transport] = parseTransports(header);
    if (!description || !section || !transport) return;
    const common = { timeUs, description, call: undefined };
    const ports = destinationOf(transport, from, to);
    if (ports) this.#push({ ...common, session: { ...sessionOf(section, ports.rtp), ...ports } });
    const [number] = pairOf(transport, 'interleaved', 0, 255) ?? [];
    if (number === undefined) return;
    // Media may go either way: from a camera, or to it, or to a server that records.
    const [session, channel] = [sessionOf(section, { address: to.address, port: 0 }), interleavedChannel(number)];
    for (const { name } of [onChannel(from, to, channel), onChannel(to, from, channel)])
      this.#push({ ...common, session, flow: name });
  }
}

/** RFC 4571's sections. They are not among a description's sessions, since the recorder cannot listen for them. */
function sessionsOverTcp({ sections }: SessionDescription): RtpSession[] {
  return sections.flatMap((section) => {
    const { protocol, addresses, ports } = section;
    const [[address], [port]] = [addresses, ports];
    const isOverTcp = isRtpProtocol(protocol) && protocol.startsWith('TCP/');
    return isOverTcp && address && port ? [sessionOf(section, { address, port })] : [];
  });
}

/** Where the media goes, by the answer to a SETUP. */
function destinationOf(
  transport: Transport,
  server: Endpoint,
  client: Endpoint,
): { rtp: Endpoint; rtcp: Endpoint } | undefined {
  const isUpload = /record|receive/i.test(transport.parameters.get('mode') ?? '');
  const ports = isUpload
    ? pairOf(transport, 'server_port')
    : (pairOf(transport, 'port') ?? pairOf(transport, 'client_port'));
  const address = isUpload
    ? server.address
    : canonicalAddress(transport.parameters.get('destination') || client.address);
  return ports && { rtp: { address, port: ports[0] }, rtcp: { address, port: ports[1] } };
}

function unlessRefused<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof AsfrecError)) throw error;
    return undefined;
  }
}
