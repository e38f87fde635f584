import { isIP } from 'node:net';
import { canonicalAddress, type Endpoint, formatEndpoint, isMulticast } from '../../src/address.js';
import { sum } from '../../src/collections.js';
import type { Origin } from '../../src/ingest/live.js';
import type { Interleaved } from '../../src/rtsp/message.js';
import { pairOf, parseTransports, type Transport } from '../../src/rtsp/transport.js';
import type { RtpSession } from '../../src/sdp/description.js';
import { onPortPair } from '../net/port-pair.js';
import { type Delivery, openAll, type Receiver, type ReceiverSocket } from '../net/receiver.js';
import { nowUs } from '../timers/clock.js';
import type { RtspClient } from './client.js';

export type LowerTransport = 'udp' | 'tcp' | 'multicast';

export interface TrackOptions {
  receiver: Receiver;
  /** Where groups are joined. */
  interface: string | undefined;
  delivery: Delivery;
}

export interface Track {
  session: RtpSession;
  /** What the server chose, which is not always what it was asked for. */
  transport: LowerTransport;
  sendRtcp(bytes: Uint8Array): void;
  /** For unicast UDP: sends from both of our ports to the server's. */
  punch?(bytes: Uint8Array): void;
}

/** What to ask for in SETUP, and what to do with the answer. */
export interface Offer {
  /** Ways to write the Transport header, the usual one first. */
  spellings: string[];
  /** False if the server's Transport header gives no way to receive the track. */
  accept(header: string | undefined): Promise<boolean>;
}

type Pair = readonly [number, number];

/** RFC 4607. */
const isSourceSpecific = (group: string): boolean => /^(232\.|ff3.:)/i.test(group);

function addressIn({ parameters }: Transport, name: string): string | undefined {
  const address = parameters.get(name)?.replace(/^\[|\]$/g, '') ?? '';
  return isIP(address) ? canonicalAddress(address) : undefined;
}

/** The sockets and interleaved channels on which one RTSP session's tracks arrive. */
export class Tracks {
  /** By RTP session. */
  readonly agreed = new Map<number, Track>();
  readonly #client: RtspClient;
  readonly #options: TrackOptions;
  readonly #sockets: ReceiverSocket[] = [];
  readonly #channels = new Map<number, Origin>();
  readonly #groups = new Set<string>();
  #closedDrops = 0;

  constructor(client: RtspClient, options: TrackOptions) {
    this.#client = client;
    this.#options = options;
  }

  get kernelDrops(): number {
    return this.#closedDrops + sum(this.#sockets, (socket) => socket.kernelDrops());
  }

  uses(transport: LowerTransport): boolean {
    return [...this.agreed.values()].some((track) => track.transport === transport);
  }

  hasChannel(channel: number): boolean {
    return this.#channels.has(channel);
  }

  /** False if the channel is not one of ours. */
  receive({ channel, bytes }: Interleaved): boolean {
    const origin = this.#channels.get(channel);
    if (origin) this.#options.delivery.receive(bytes, nowUs(), origin);
    return origin !== undefined;
  }

  /** An offer of TCP accepts only TCP, since it may be what keeps the media inside TLS. */
  async offer(index: number, session: RtpSession, wanted: LowerTransport): Promise<Offer> {
    const channels = this.#freeChannels(index);
    const unicast = wanted === 'udp' ? await this.#listen(index) : undefined;
    const parameters = {
      tcp: `/TCP;unicast;interleaved=${channels.join('-')}`,
      udp: `;unicast;client_port=${unicast?.ports.join('-')}`,
      multicast: ';multicast',
    }[wanted];
    // Some servers describe a feedback profile and set up only the plain one, and some want UDP to be named.
    const profiles = [session.profile || 'AVP', session.profile.replace(/F$/, '') || 'AVP'];
    if (wanted !== 'tcp') profiles.push(`${profiles[1]}/UDP`);
    const spellings = [...new Set(profiles)].map((profile) => `RTP/${profile}${parameters}`);
    const accept = async (header: string | undefined): Promise<boolean> => {
      const reply = parseTransports(header)[0] as Transport;
      const has = (name: string): boolean => reply.parameters.has(name);
      const isGroup = has('multicast') || isMulticast(addressIn(reply, 'destination') ?? '');
      const isUdp = isGroup || has('client_port') || has('server_port');
      const isTcp =
        reply.protocol.endsWith('/TCP') ||
        (wanted === 'tcp' ? has('interleaved') || !isUdp : has('interleaved') && !isUdp);
      let track: Omit<Track, 'session'> | undefined;
      if (isTcp) track = this.#interleave(index, pairOf(reply, 'interleaved', 0, 255), channels);
      else if (wanted === 'multicast' ? !has('unicast') : wanted === 'udp' && isGroup)
        track = await this.#join(index, session, reply);
      track ??= unicast?.accept(reply);
      if (track) this.agreed.set(index, { ...track, session });
      return track !== undefined;
    };
    return { spellings, accept };
  }

  async close(): Promise<void> {
    this.#closedDrops = this.kernelDrops;
    this.agreed.clear();
    await Promise.all(this.#sockets.splice(0).map((socket) => socket.close()));
  }

  get #server(): Endpoint {
    return this.#client.connection.server;
  }

  #freeChannels(index: number): Pair {
    let first = 2 * index;
    while (this.#channels.has(first) || this.#channels.has(first + 1)) first = (first + 2) % 256;
    return [first, first + 1];
  }

  /** Some cameras answer every SETUP with the same channels, and then use those that they were asked for. */
  #interleave(session: number, answered: Pair | undefined, asked: Pair): Omit<Track, 'session'> {
    const [rtp, rtcp] = answered && this.#channels.get(answered[0])?.channel !== 'rtp' ? answered : asked;
    if (!this.#channels.has(rtcp)) this.#channels.set(rtcp, { ...this.#server, session, channel: 'rtcp' });
    this.#channels.set(rtp, { ...this.#server, session, channel: 'rtp' });
    return { transport: 'tcp', sendRtcp: (bytes) => this.#client.connection.sendInterleaved(rtcp, bytes) };
  }

  /**
   * Only the server's own packets are taken. A server with several addresses may send from one that it did not name, so
   * the first sender is believed too if it uses the ports that the server announced.
   */
  async #listen(session: number): Promise<{ ports: Pair; accept(reply: Transport): Omit<Track, 'session'> }> {
    const { receiver, delivery } = this.#options;
    const server = this.#server;
    const senders = [server.address];
    let serverPorts: Pair | undefined;
    let hasReceived = false;
    const filtered: Delivery = {
      ...delivery,
      receive(bytes, arrivalUs, origin) {
        if (!hasReceived && serverPorts?.includes(origin.port)) senders.push(origin.address);
        if (!senders.includes(origin.address)) return;
        hasReceived = true;
        delivery.receive(bytes, arrivalUs, origin);
      },
    };
    const address = this.#client.connection.localAddress;
    let rtcpPort = 0;
    const sockets = await onPortPair((port, channel) => {
      rtcpPort = port;
      return receiver({ address, port, session, channel, isGroup: false, sources: [], interface: undefined }, filtered);
    });
    this.#sockets.push(...sockets);
    return {
      ports: [rtcpPort - 1, rtcpPort],
      accept(reply) {
        serverPorts = pairOf(reply, 'server_port');
        senders.push(addressIn(reply, 'source') ?? server.address);
        const send = (i: 0 | 1, bytes: Uint8Array): void =>
          serverPorts && sockets[i].send(bytes, { ...server, port: serverPorts[i] });
        return {
          transport: 'udp',
          sendRtcp: (bytes) => send(1, bytes),
          punch(bytes) {
            send(0, bytes);
            send(1, bytes);
          },
        };
      },
    };
  }

  /** What the Transport header leaves out is taken from the SDP (RFC 2326, C.1.2 and C.1.7). */
  async #join(
    session: number,
    { sections: [section] }: RtpSession,
    reply: Transport,
  ): Promise<Omit<Track, 'session'> | undefined> {
    const server = this.#server;
    const address = [addressIn(reply, 'destination'), section?.addresses[0]].find((each) => each && isMulticast(each));
    const described = section?.ports[0] ?? 0;
    const ports =
      pairOf(reply, 'port') ??
      (described > 0 && described < 65_535 ? [described, described + 1] : pairOf(reply, 'client_port'));
    if (!address || !ports) return undefined;
    const filter = section?.filters.find(
      ({ mode, destination }) => mode === 'incl' && (destination === '*' || destination === address),
    );
    const named = filter?.sources.filter((source) => isIP(source)) ?? [];
    const sources =
      named.length > 0 || !isSourceSpecific(address) ? named : [addressIn(reply, 'source') ?? server.address];
    const { receiver, delivery, interface: via } = this.#options;
    // A second socket on one group and port would get every packet again.
    const bindings = (['rtp', 'rtcp'] as const)
      .map((channel, i) => ({
        address,
        port: ports[i] as number,
        session,
        channel,
        isGroup: true,
        sources,
        interface: via,
      }))
      .filter((binding) => !this.#groups.has(formatEndpoint(binding)) && this.#groups.add(formatEndpoint(binding)));
    const sockets = await openAll(receiver, bindings, delivery);
    this.#sockets.push(...sockets);
    const [, port = ports[1] as number] = pairOf(reply, 'server_port') ?? [];
    const canReach = isIP(server.address) === isIP(address);
    return {
      transport: 'multicast',
      sendRtcp: (bytes) => canReach && sockets.at(-1)?.send(bytes, { ...server, port }),
    };
  }
}
