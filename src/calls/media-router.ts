/** Finds the call that a packet belongs to. An ordinary packet costs two lookups. */
import { type Endpoint, formatEndpoint } from '../address.js';
import { entry } from '../collections.js';
import type { Datagram, NamedEndpoint } from '../pcap/datagram.js';
import { isRtcp, isRtcpType, RTP_HEADER_BYTES } from '../rtp/packet.js';
import type { Reception } from '../sip/offer-answer.js';
import type { Destination, Flow } from './flow.js';
import { Strays } from './strays.js';

/** Flows that claim one key, the keys of one flow, and the senders to one destination that are remembered. */
const MAX_CLAIMS = { perKey: 16, perFlow: 64, senders: 16_384 } as const;
const MAX_CANDIDATES = 8;
const MIN_RTCP_BYTES = 8;
/** Sets the keys of RTCP's own ports apart. */
const RTCP = 'rtcp ';

type Claims = Map<string, Flow[]>;

/** Called when a destination's packets get a new SSRC or a new description. */
export type StreamListener = (destination: Destination, timeUs: number) => void;

export class MediaRouter {
  readonly strays: Strays = new Strays();
  /** In the order in which they are believed. A server may use one port for many calls. */
  readonly #byBothEnds: Claims = new Map();
  readonly #byDestination: Claims = new Map();
  /** A NAT hides the destination, but most phones send from the port on which they receive (RFC 4961). */
  readonly #bySender: Claims = new Map();
  /** ICE's candidates, and the SDP's port at the address that its SIP came from. */
  readonly #byAlias: Claims = new Map();
  /** The same for the sender's port, with the address that the receiver's SIP came from. */
  readonly #bySenderAlias: Claims = new Map();
  /** The port of an offer that has no answer, as a sender. */
  readonly #byOfferer: Claims = new Map();
  readonly #claimsOf = new Map<Flow, [Claims, string][]>();
  /** By destination, and then by sender. */
  readonly #routes = new Map<string, Map<string, Destination>>();
  readonly #onStream: StreamListener | undefined;

  constructor(onStream: StreamListener | undefined) {
    this.#onStream = onStream;
  }

  /** The hosts are where the receiver's SIP and the sender's came from. */
  claim(flow: Flow, { session, sender }: Reception, host: string, senderHost: string): void {
    for (const [prefix, channel] of [['', 'rtp'] as const, [RTCP, 'rtcp'] as const]) {
      const to = prefix + formatEndpoint(session[channel]);
      this.#add(this.#byDestination, to, flow);
      if (!sender) continue;
      this.#add(this.#byBothEnds, `${to} ${formatEndpoint(sender[channel])}`, flow);
      this.#add(this.#bySender, prefix + formatEndpoint(sender[channel]), flow);
    }
    const candidates = (session.sections[0]?.attributes.candidates ?? [])
      .filter(({ component }) => Number(component) === 1)
      .map(({ ip, port }): Endpoint => ({ address: String(ip), port }));
    const aliases = [{ address: host, port: session.rtp.port }, ...candidates.slice(0, MAX_CANDIDATES)];
    for (const alias of aliases) this.#add(this.#byAlias, formatEndpoint(alias), flow);
    if (sender)
      this.#add(this.#bySenderAlias, `${formatEndpoint({ ...sender.rtp, address: senderHost })} ${host}`, flow);
  }

  /** For a flow whose session is that of its sender. */
  presume(flow: Flow): void {
    this.#add(this.#byOfferer, formatEndpoint(flow.session.rtp), flow);
  }

  /** Offers a flow the packets that came just before its SDP. */
  recover({ session }: Flow): void {
    this.#retry(formatEndpoint(session.rtp));
  }

  release(flow: Flow): void {
    for (const [claims, key] of this.#claimsOf.get(flow) ?? []) {
      const others = claims.get(key)?.filter((each) => each !== flow) ?? [];
      if (others.length > 0) claims.set(key, others);
      else claims.delete(key);
    }
    this.#claimsOf.delete(flow);
    this.#forgetRoutes(flow);
  }

  /** Takes a datagram that begins as RTP and RTCP do. */
  add(datagram: Datagram, timeUs: number): void {
    const { from, to, payload } = datagram;
    if (payload.length < MIN_RTCP_BYTES) return;
    if (isRtcpType(payload.u8(1)) && isRtcp(payload.view)) this.#addRtcp(datagram, timeUs);
    else if (payload.length >= RTP_HEADER_BYTES) {
      const ssrc = payload.u32(8);
      const known = this.#routes.get(to.name)?.get(from.name);
      const destination = known?.flow.takes(ssrc, timeUs) ? known : this.#route(datagram, ssrc, timeUs);
      if (destination) this.#addRtp(destination, datagram, ssrc, timeUs);
      else this.strays.add(datagram, ssrc, timeUs);
    }
  }

  #addRtp(destination: Destination, datagram: Datagram, ssrc: number, timeUs: number): void {
    const { flow } = destination;
    const { dialog } = flow.voice;
    if (timeUs > dialog.activeUs) dialog.activeUs = timeUs;
    flow.ssrc = ssrc;
    if (destination.ssrc !== ssrc || destination.session !== flow.session) {
      destination.ssrc = ssrc;
      destination.session = flow.session;
      this.#onStream?.(destination, timeUs);
    }
    destination.addRtp(datagram, timeUs);
  }

  #addRtcp(datagram: Datagram, timeUs: number): void {
    const { from, to, payload } = datagram;
    const [ssrc, name] = [payload.u32(4), nameOf(to)];
    const muxed = this.#routes.get(to.name)?.get(from.name)?.flow ?? this.#named(name, from, ssrc, timeUs);
    const flow =
      muxed ?? this.#named(RTCP + name, from, ssrc, timeUs) ?? best(this.#bySender.get(RTCP + from.name), ssrc, timeUs);
    if (!flow?.takes(ssrc, timeUs)) return;
    const { voice, session } = flow;
    voice.dialog.activeUs = Math.max(voice.dialog.activeUs, timeUs);
    const destination =
      voice.last?.flow === flow
        ? voice.last
        : voice.destinationAt({ ...session.rtp, name: formatEndpoint(session.rtp) }, flow, false);
    destination?.addRtcp(datagram, timeUs, muxed ? 'rtp' : 'rtcp');
  }

  #route({ from, to }: Datagram, ssrc: number, timeUs: number): Destination | undefined {
    const named = this.#named(nameOf(to), from, ssrc, timeUs);
    const flow =
      named ??
      best(this.#bySender.get(from.name), ssrc, timeUs) ??
      this.#aliased(from, to, ssrc, timeUs) ??
      best(this.#byOfferer.get(from.name), ssrc, timeUs);
    // What was flowing before the call began is another call's, unless the SDP says otherwise.
    if (!flow || (!named && !flow.mayBegin(this.strays.firstUsTo(to.name)))) return undefined;
    const destination = flow.voice.destinationAt(to, flow, !named);
    if (!destination) return undefined;
    const senders = entry(this.#routes, to.name, () => new Map<string, Destination>());
    if (senders.size >= MAX_CLAIMS.senders) senders.clear();
    senders.set(from.name, destination);
    if (flow.mayBegin(this.strays.firstUsTo(to.name))) this.#retry(to.name);
    return destination;
  }

  #named(name: string, from: NamedEndpoint, ssrc: number, timeUs: number): Flow | undefined {
    const flows = this.#byDestination.get(name);
    return flows && (best(this.#byBothEnds.get(`${name} ${from.name}`), ssrc, timeUs) ?? best(flows, ssrc, timeUs));
  }

  /** Phones behind one NAT often name the same port, so the end that fewer calls claim is believed. */
  #aliased(from: NamedEndpoint, to: NamedEndpoint, ssrc: number, timeUs: number): Flow | undefined {
    const [receivers, senders] = [this.#byAlias.get(nameOf(to)), this.#bySenderAlias.get(`${from.name} ${to.address}`)];
    if (!receivers || !senders) return best(receivers ?? senders, ssrc, timeUs);
    const both = receivers.filter((flow) => senders.includes(flow));
    return best(both, ssrc, timeUs) ?? best(senders.length < receivers.length ? senders : receivers, ssrc, timeUs);
  }

  #retry(name: string): void {
    for (const datagram of this.strays.take(name)) this.add(datagram, datagram.timeUs);
  }

  #add(claims: Claims, key: string, flow: Flow): void {
    const own = entry(this.#claimsOf, flow, () => []);
    const flows = claims.get(key) ?? [];
    if (flows.includes(flow) || own.length >= MAX_CLAIMS.perFlow) return;
    for (const rival of flows) this.#forgetRoutes(rival);
    this.#routes.delete(key);
    claims.set(key, [...flows, flow].slice(-MAX_CLAIMS.perKey));
    own.push([claims, key]);
  }

  #forgetRoutes({ voice }: Flow): void {
    for (const name of voice.destinations.keys()) this.#routes.delete(name);
  }
}

/** In TURN the SDP names the peer. */
function nameOf(to: NamedEndpoint): string {
  return to.channel ? (to.channel.peer?.name ?? formatEndpoint(to)) : to.name;
}

/** Of the flows that would take a packet, that of the latest dialog. */
function best(flows: readonly Flow[] | undefined, ssrc: number, timeUs: number): Flow | undefined {
  if (!flows) return undefined;
  let latest: Flow | undefined;
  for (const flow of flows) if (flow.takes(ssrc, timeUs) && flow.serial >= (latest?.serial ?? 0)) latest = flow;
  return latest;
}
