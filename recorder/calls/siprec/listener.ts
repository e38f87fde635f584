/** SIP's transports (RFC 3261, 18): one port, over UDP and TCP. */
import type { Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { type Endpoint, formatEndpoint } from '../../../src/address.js';
import { entry } from '../../../src/collections.js';
import { AsfrecError, systemCode } from '../../../src/errors.js';
import { MessageReader } from '../../../src/rtsp/message.js';
import { parseSipDatagram, type SipMessage, sipMessageOf } from '../../../src/sip/message.js';
import type { Peer } from '../../../src/sip/server/reply.js';
import { wildcardOf } from '../../net/binding.js';
import { askForBuffer } from '../../net/dgram-receiver.js';
import { familyOf, networkError } from '../../net/interfaces.js';
import { bindSocket, literalSocket } from '../../net/sender.js';

export const MAX_SIP_CONNECTIONS = 1024;
/** A connection is closed when this much waits for a peer that does not read. */
const MAX_UNSENT_BYTES = 1024 * 1024;
/** A connection is closed after this much silence before its first message, or inside one. */
const STALL_MS = 32_000;
const KEEP_ALIVE_MS = 60_000;
/** Peers whose route is remembered. */
const MAX_ROUTES = 1024;
/** With port 0, the port that TCP gets may be taken for UDP. */
const FREE_PORT_TRIES = 8;

export interface SipSockets {
  place: Endpoint;
  udp: UdpSocket;
  tcp: Server;
  close(): Promise<unknown>;
}

export interface ListenerEvents {
  isAllowed(address: string): boolean;
  onMessage(message: SipMessage, peer: Peer): void;
  /** The text never quotes what came, which may hold credentials. */
  onIgnored(text: string): void;
}

export async function bindSip({ address, port }: Endpoint, tries = FREE_PORT_TRIES): Promise<SipSockets> {
  const ipv6Only = familyOf(address) === 6;
  const [tcp, udp] = [createServer({ noDelay: true }), literalSocket(familyOf(address), { ipv6Only })];
  const close = (): Promise<unknown> => Promise.all([once(udp.close(), 'close'), once(tcp.close(), 'close')]);
  try {
    await once(tcp.listen({ host: address, port, ipv6Only }), 'listening');
    const place = { address, port: (tcp.address() as Endpoint).port };
    await bindSocket(udp, place);
    askForBuffer(udp);
    return { place, udp, tcp, close };
  } catch (error) {
    await close();
    if (port === 0 && tries > 1 && systemCode(error) === 'EADDRINUSE') return bindSip({ address, port }, tries - 1);
    throw networkError(`listen for SIP on ${formatEndpoint({ address, port })}`, error);
  }
}

/** The address of ours that the kernel would send from. Connecting a UDP socket sends nothing. */
async function localAddressFor({ address, port }: Endpoint): Promise<string> {
  const socket = literalSocket(familyOf(address));
  try {
    await Promise.all([once(socket, 'connect'), socket.connect(port, address)]);
    return socket.address().address;
  } finally {
    socket.close();
  }
}

export class SipListener {
  readonly #sockets: SipSockets;
  readonly #events: ListenerEvents;
  readonly #connections = new Set<Socket>();
  readonly #routes = new Map<string, Promise<string>>();
  #isClosed = false;

  constructor(sockets: SipSockets, events: ListenerEvents) {
    this.#sockets = sockets;
    this.#events = events;
    const { udp, tcp } = sockets;
    tcp.maxConnections = MAX_SIP_CONNECTIONS;
    tcp.on('connection', (socket) => this.#accept(socket));
    tcp.on('drop', () => events.onIgnored(`closed a connection beyond the limit of ${MAX_SIP_CONNECTIONS}`));
    udp.on('message', (bytes, from) => this.#hear(bytes, from));
    for (const socket of [udp, tcp])
      socket.on('error', (error) => events.onIgnored(networkError('receive SIP', error).message));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    for (const socket of this.#connections) socket.destroy();
    await this.#sockets.close();
  }

  /** A stranger gets no response, so that nobody can aim ours at a third party. */
  #admits(address: string): boolean {
    const isAllowed = this.#events.isAllowed(address);
    if (!isAllowed) this.#events.onIgnored(`ignored SIP from ${address}, which "allow" does not list`);
    return isAllowed;
  }

  #hear(bytes: Buffer, { address, port }: Endpoint): void {
    if (port === 0 || !this.#admits(address)) return;
    const { place, udp } = this.#sockets;
    const { onMessage, onIgnored } = this.#events;
    const message = parseSipDatagram(bytes);
    if (!message) {
      // Keep-alives are line ends or zeros.
      if (bytes.some((byte) => byte > 0x20)) onIgnored(`ignored a datagram from ${address} that is not a SIP message`);
      return;
    }
    const send: Peer['send'] = (reply, to) => void (this.#isClosed || udp.send(reply, to, address, () => {}));
    const deliver = (local: string): void =>
      onMessage(message, { transport: 'UDP', address, port, local: { ...place, address: local }, send });
    if (place.address !== wildcardOf(place.address)) {
      deliver(place.address);
      return;
    }
    if (this.#routes.size >= MAX_ROUTES) this.#routes.clear();
    entry(this.#routes, address, () => localAddressFor({ address, port })).then(deliver, (error: unknown) => {
      this.#routes.delete(address);
      onIgnored(networkError(`answer ${address}`, error).message);
    });
  }

  #accept(socket: Socket): void {
    const { remoteAddress: address, remotePort: port = 0, localAddress = '' } = socket;
    socket.on('error', () => {});
    if (!address || !this.#admits(address)) {
      socket.destroy();
      return;
    }
    const drop = (cause: string): void => {
      this.#events.onIgnored(`closed the connection from ${address}: ${cause}`);
      socket.destroy();
    };
    const send = (bytes: Buffer): void => {
      if (socket.writable && socket.writableLength > MAX_UNSENT_BYTES) drop('it does not read');
      if (socket.writable) socket.write(bytes);
    };
    const peer: Peer = {
      transport: 'TCP',
      address,
      port,
      local: { ...this.#sockets.place, address: localAddress },
      send,
    };
    const reader = new MessageReader({ isLenient: true });
    let hasSpoken = false;
    this.#connections.add(socket);
    socket.on('close', () => this.#connections.delete(socket)).setKeepAlive(true, KEEP_ALIVE_MS);
    socket.setTimeout(STALL_MS).on('timeout', () => (reader.isInside || !hasSpoken) && drop('it has stalled'));
    socket.on('data', (bytes: Buffer) => {
      hasSpoken = true;
      // RFC 5626's ping gets its pong (4.4.1).
      if (!reader.isInside && bytes.length === 4 && bytes.toString() === '\r\n\r\n') send(Buffer.from('\r\n'));
      try {
        reader.push(bytes, (item) => {
          const message = item.kind === 'message' && sipMessageOf(item);
          if (message) this.#events.onMessage(message, peer);
          else this.#events.onIgnored(`ignored a message from ${address} that is not SIP, or has no Call-ID`);
        });
      } catch (error) {
        if (!(error instanceof AsfrecError)) throw error;
        drop(error.code === 'LIMIT' ? error.message : 'what it sent is not SIP');
      }
    });
  }
}
