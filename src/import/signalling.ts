/** Finds the session descriptions inside a capture: in SIP over UDP or TCP, in RTSP, and in SAP. */
import { canonicalAddress, type Endpoint } from '../address.js';
import { entry } from '../collections.js';
import { AsfrecError } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Datagram } from '../pcap/datagram.js';
import { type Message, MessageReader } from '../rtsp/message.js';
import { pairOf, parseTransports } from '../rtsp/transport.js';
import { parseSdp, type RtpSession, type SessionDescription, sessionOf } from '../sdp/description.js';
import { parseSap, SAP_PORT } from '../sdp/sap.js';

/** An RTP session that an SDP in the capture described, and when. */
export interface Announcement {
  timeUs: number;
  session: RtpSession;
  description: SessionDescription;
  /** SIP's Call-ID. Each side's SDP has the key with which that side sends, so a session needs the other's. */
  call: string | undefined;
}

const START_LINE = /^(?:(?:RTSP|SIP)\/\d\.\d \d|[A-Z_]+ \S+ (?:RTSP|SIP)\/\d)/;
const MAX_CONNECTIONS = 4096;
const MAX_EARLY_SEGMENTS = 16;

/** One direction of a TCP connection. */
interface TcpStream {
  reader: MessageReader;
  next: number;
  early: Map<number, Buffer>;
}

interface Connection {
  streams: Map<string, TcpStream>;
  description?: SessionDescription | undefined;
  /** The URL of the SETUP that awaits its answer, and how many came before it. */
  setup?: string | undefined;
  setups: number;
}

function startsMessage({ payload }: Datagram): boolean {
  const first = payload.bytes[payload.start] ?? 0;
  return first >= 0x41 && first <= 0x5a && START_LINE.test(payload.view.toString('latin1', 0, 2048));
}

export class Signalling {
  readonly announcements: Announcement[] = [];
  readonly #connections = new Map<string, Connection>();
  /** Announcements are repeated, so each text is parsed once. */
  readonly #parsed = new Map<string, SessionDescription | undefined>();

  add(datagram: Datagram): void {
    const { payload, to, timeUs } = datagram;
    if (datagram.sequence !== undefined) {
      this.#addSegment(datagram, datagram.sequence);
    } else if (to.port === SAP_PORT) {
      const message = parseSap(payload);
      if (message && !message.isDeletion && !this.#parsed.has(message.sdp.toString('latin1')))
        this.#announce(message.sdp, timeUs, undefined);
    } else if (startsMessage(datagram)) {
      this.#announce(payload.view, timeUs, /^(?:call-id|i) *: *(\S+)/im.exec(payload.view.toString('latin1'))?.[1]);
    }
  }

  #announce(message: Buffer, timeUs: number, call: string | undefined): void {
    const description = this.#parse(message);
    for (const session of description?.sessions ?? [])
      this.#push({ timeUs, session, description: description as SessionDescription, call });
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

  #addSegment(datagram: Datagram, sequence: number): void {
    const { from, to, payload } = datagram;
    const key = from.name < to.name ? `${from.name} ${to.name}` : `${to.name} ${from.name}`;
    let stream = this.#connections.get(key)?.streams.get(from.name);
    // After a hole that is never filled, the next message is a fresh start.
    if ((!stream || stream.early.size >= MAX_EARLY_SEGMENTS || !stream.reader.isInside) && startsMessage(datagram)) {
      if (stream && ((sequence - stream.next) | 0) < 0 && ((stream.next - sequence) | 0) < 65_536) return;
      const [oldest = ''] = this.#connections.keys();
      if (this.#connections.size >= MAX_CONNECTIONS) this.#connections.delete(oldest);
      stream = { reader: new MessageReader(), next: sequence, early: new Map() };
      entry(this.#connections, key, () => ({ streams: new Map(), setups: 0 })).streams.set(from.name, stream);
    }
    const connection = this.#connections.get(key);
    if (!stream || !connection || ((sequence - stream.next) | 0) < 0) return;
    if (sequence === stream.next || stream.early.size < MAX_EARLY_SEGMENTS)
      stream.early.set(sequence, Buffer.from(payload.view));
    const isValid = unlessRefused(() => {
      for (let bytes = stream.early.get(stream.next); bytes; bytes = stream.early.get(stream.next)) {
        stream.early.delete(stream.next);
        stream.next = (stream.next + bytes.length) >>> 0;
        stream.reader.push(bytes, (item) => item.kind === 'message' && this.#addMessage(connection, item, datagram));
      }
      return true;
    });
    if (!isValid) connection.streams.delete(from.name);
  }

  #addMessage(connection: Connection, { startLine, headers, body }: Message, { from, to, timeUs }: Datagram): void {
    if (startLine.includes('SIP/')) {
      this.#announce(body, timeUs, headers.get('call-id') ?? headers.get('i'));
    } else if (startLine.startsWith('SETUP ')) {
      connection.setup = startLine.split(' ')[1];
    } else if (connection.setup !== undefined && /^RTSP\S+ 200/.test(startLine) && headers.has('transport')) {
      const { description, setup } = connection;
      const section =
        description?.sections.find(
          ({ attributes: { control } }) => control !== undefined && setup.endsWith(String(control)),
        ) ?? description?.sections[connection.setups];
      const ports = destinationOf(headers.get('transport'), from, to);
      connection.setup = undefined;
      connection.setups++;
      if (description && section && ports)
        this.#push({ timeUs, session: { ...sessionOf(section, ports.rtp), ...ports }, description, call: undefined });
    } else {
      connection.description = this.#parse(body) ?? connection.description;
    }
  }
}

/** Where the media goes, by the answer to a SETUP. */
function destinationOf(
  header: string | undefined,
  server: Endpoint,
  client: Endpoint,
): { rtp: Endpoint; rtcp: Endpoint } | undefined {
  const [transport] = parseTransports(header);
  if (!transport) return undefined;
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
