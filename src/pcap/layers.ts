/**
 * From a frame down to the datagrams in it, through tunnels, IP fragments, TCP and TURN. ICMP is not entered, so the
 * packets that it quotes are never seen.
 */
import { MALFORMED, Span } from '../io/span.js';
import { counted } from '../text.js';
import { BARE_MPEG_TS, Contents, isMpegTs, nameOfEtherType, nameOfIpProtocol, nameOfUdp } from './contents.js';
import { type Datagram, type DatagramHandler, EndpointCache, type NamedEndpoint } from './datagram.js';
import { Defragmenter, type Fragment } from './fragments.js';
import { isVersion2 } from './signatures.js';
import { TcpStreams } from './tcp/streams.js';
import { ETHER_TYPE, inGre, innermost, ipInUdp, isIpType, type Layer, tunnelOnPort } from './tunnels.js';
import { TurnDecoder } from './turn.js';

export const LINK = { ethernet: 1, rawIp: 101, sll: 113, sll2: 276 } as const;
/** The link types with no EtherType: loopback, raw IP, PPP and PPPoE. IP's version is read from the packet. */
const BARE_LINKS = new Map<number, [headerBytes: number, type: number]>([
  [0, [4, ETHER_TYPE.ipv4]],
  [108, [4, ETHER_TYPE.ipv4]],
  [12, [0, ETHER_TYPE.ipv4]],
  [14, [0, ETHER_TYPE.ipv4]],
  [LINK.rawIp, [0, ETHER_TYPE.ipv4]],
  [228, [0, ETHER_TYPE.ipv4]],
  [229, [0, ETHER_TYPE.ipv6]],
  [9, [0, ETHER_TYPE.ppp]],
  [51, [0, ETHER_TYPE.pppoe]],
]);

export const PROTOCOL = {
  ipv4: 4,
  tcp: 6,
  udp: 17,
  ipv6: 41,
  fragment: 44,
  gre: 47,
  authentication: 51,
  mpls: 137,
} as const;
const ENTERED_PROTOCOLS = new Set<number>(Object.values(PROTOCOL));
/** Hop-by-hop, routing and destination options. */
const IPV6_OPTIONS = new Set([0, 43, 60]);
/** How many IP headers may enclose a packet's own. VLAN tags, labels and PPPoE do not count. */
const MAX_TUNNEL_DEPTH = 8;
/** Ports below this belong to services such as DNS, whose packets may begin as RTP does. */
const FIRST_USER_PORT = 1024;

/** It needs no file and no clock: give it each frame with its time, and call `end` after the last. */
export class FrameDecoder {
  frames = 0;
  readonly contents: Contents = new Contents();
  /** Frames by link type, for those that are not known. */
  readonly #unknownLinks = new Map<number, number>();
  readonly #fragments = new Defragmenter();
  readonly #endpoints = new EndpointCache();
  readonly #turn = new TurnDecoder();
  readonly #tcp: TcpStreams;
  readonly #handle: DatagramHandler;
  #timeUs = 0;
  /** How many IP headers of the frame have been entered. */
  #depth = 0;
  #tooDeep = 0;

  constructor(handle: DatagramHandler) {
    this.#handle = handle;
    this.#tcp = new TcpStreams(handle, this.#turn, this.contents);
  }

  /** The frame is borrowed for the call. */
  decode(link: number, frame: Span, timeUs: number): void {
    this.frames++;
    this.#depth = 0;
    this.advance(timeUs);
    try {
      this.#link(link, frame);
    } catch (error) {
      if (error !== MALFORMED) throw error;
      this.contents.add('malformed or cut-off headers');
    }
  }

  /** Tells the time while no frames come, so that what waits behind a hole in TCP is given out. */
  advance(nowUs: number): void {
    this.#timeUs = nowUs;
    this.#tcp.advance(nowUs);
  }

  /** Gives out all that still waits, and returns warnings about what could not be read. */
  end(): string[] {
    this.#tcp.end();
    const bareTs = this.contents.list().find(({ protocol }) => protocol === BARE_MPEG_TS)?.packets ?? 0;
    const faults: [count: number, noun: string, rest: string][] = [
      [this.#fragments.incomplete, 'datagram', 'could not be put together, for want of an IP fragment'],
      [this.#tcp.holes, 'hole', 'in TCP streams that carry RTP; the packets there are lost'],
      [this.#tooDeep, 'packet', `inside more than ${MAX_TUNNEL_DEPTH} tunnels, which is the limit`],
      [bareTs, 'datagram', `of ${BARE_MPEG_TS}, which has no RTP header and is left out`],
    ];
    for (const [link, frames] of this.#unknownLinks)
      faults.push([frames, 'frame', `of link type ${link}, which is not supported`]);
    return faults.filter(([count]) => count > 0).map(([count, noun, rest]) => `${counted(count, noun)} ${rest}`);
  }

  #link(link: number, frame: Span): void {
    if (link === LINK.ethernet || link === LINK.sll || link === LINK.sll2) {
      const headerBytes = link === LINK.ethernet ? 14 : link === LINK.sll ? 16 : 20;
      this.#network(frame.u16(link === LINK.sll2 ? 0 : headerBytes - 2), frame.slice(headerBytes));
      return;
    }
    const bare = BARE_LINKS.get(link);
    if (bare) {
      this.#network(bare[1], frame.slice(bare[0]));
    } else {
      this.#unknownLinks.set(link, (this.#unknownLinks.get(link) ?? 0) + 1);
      this.contents.add(`link type ${link}`);
    }
  }

  #network(type: number, bytes: Span): void {
    if (isIpType(type)) this.#ip(bytes);
    else this.#enter({ type, bytes });
  }

  #enter(layer: Layer): void {
    const { type, bytes } = innermost(layer);
    if (isIpType(type)) this.#ip(bytes);
    else this.contents.add(nameOfEtherType(type));
  }

  #ip(packet: Span): void {
    const version = packet.u8(0) >> 4;
    if (this.#depth++ > MAX_TUNNEL_DEPTH) {
      this.#tooDeep++;
      this.contents.add('tunnels nested too deep');
    } else if (version === 4) this.#ipv4(packet);
    else if (version === 6) this.#ipv6(packet);
    else throw MALFORMED;
  }

  /** Segmentation offload leaves a length of 0. */
  #ipv4(packet: Span): void {
    const length = packet.u16(2) || packet.length;
    const addresses = packet.slice(12, 20);
    const body = packet.slice(Math.max(20, 4 * (packet.u8(0) & 0x0f)), Math.min(length, packet.length));
    const missing = Math.max(0, length - packet.length);
    const flags = packet.u16(6);
    if ((flags & 0x3fff) === 0) this.#transport(packet.u8(9), addresses, body, missing);
    else
      this.#fragment(packet.u8(9), addresses, {
        id: packet.u16(4),
        offset: 8 * (flags & 0x1fff),
        isLast: !(flags & 0x2000),
        body,
        missing,
      });
  }

  #ipv6(packet: Span): void {
    const length = 40 + (packet.u16(4) || packet.length - 40);
    const addresses = packet.slice(8, 40);
    const missing = Math.max(0, length - packet.length);
    let protocol = packet.u8(6);
    let body = packet.slice(40, Math.min(length, packet.length));
    if (isExtension(protocol)) [protocol, body] = afterExtensions(protocol, body);
    if (protocol !== PROTOCOL.fragment) this.#transport(protocol, addresses, body, missing);
    else
      this.#fragment(body.u8(0), addresses, {
        id: body.u32(4),
        offset: body.u16(2) & ~7,
        isLast: !(body.u8(3) & 1),
        body: body.slice(8),
        missing,
      });
  }

  #fragment(protocol: number, addresses: Span, fragment: Fragment): void {
    if (!ENTERED_PROTOCOLS.has(protocol) && !IPV6_OPTIONS.has(protocol)) {
      this.contents.add(nameOfIpProtocol(protocol));
      return;
    }
    // A tunnel and a packet inside it may have the same addresses and Identification.
    const whole = this.#fragments.add(`${this.#depth} ${protocol}`, addresses, fragment, this.#timeUs);
    if (whole) this.#transport(protocol, addresses, new Span(whole), 0);
    else this.contents.add('IP fragments');
  }

  #transport(protocol: number, addresses: Span, body: Span, missing: number): void {
    if (protocol === PROTOCOL.udp) {
      this.#udp(addresses, body);
    } else if (protocol === PROTOCOL.tcp) {
      const [from, to] = [this.#endpoint(addresses, body, 0), this.#endpoint(addresses, body, 1)];
      this.#tcp.add(from, to, body, missing, this.#timeUs);
    } else if (protocol === PROTOCOL.ipv4 || protocol === PROTOCOL.ipv6) {
      this.#ip(body);
    } else if (isExtension(protocol)) {
      const [next, rest] = afterExtensions(protocol, body);
      this.#transport(next, addresses, rest, missing);
    } else if (protocol === PROTOCOL.mpls) {
      this.#network(ETHER_TYPE.mpls, body);
    } else {
      const layer = protocol === PROTOCOL.gre && inGre(body);
      if (layer) this.#enter(layer);
      else this.contents.add(nameOfIpProtocol(protocol));
    }
  }

  /** `end` is 0 for the source and 1 for the destination. */
  #endpoint({ bytes, start, length }: Span, segment: Span, end: 0 | 1): NamedEndpoint {
    return this.#endpoints.get(bytes, start + (end * length) / 2, length / 2, segment.u16(2 * end));
  }

  #udp(addresses: Span, segment: Span): void {
    const from = this.#endpoint(addresses, segment, 0);
    const to = this.#endpoint(addresses, segment, 1);
    const end = segment.u16(4) || segment.length;
    const payload = segment.slice(8, Math.min(end, segment.length));
    const isTruncated = end > segment.length;
    const isRtpLike = payload.length > 0 && isVersion2(payload.u8(0));
    const tunnel = tunnelOnPort(to.port) ?? tunnelOnPort(from.port);
    const inner = tunnel && ipInUdp(tunnel, payload, isRtpLike);
    if (inner) {
      this.#ip(inner);
      return;
    }
    const datagram = { timeUs: this.#timeUs, from, to, payload, isTruncated, isMessage: false };
    if (isRtpLike && Math.min(from.port, to.port) >= FIRST_USER_PORT) {
      this.contents.rtpLike++;
      this.#handle(datagram);
    } else {
      this.#otherUdp(datagram, end - 8);
    }
  }

  #otherUdp(datagram: Datagram, length: number): void {
    // The sync byte of MPEG-TS is also the start of a TURN channel's number.
    const isTs = isMpegTs(datagram.payload, length);
    const inner = (!isTs && this.#turn.relayed(datagram, length)) || datagram;
    this.contents.add(isTs ? BARE_MPEG_TS : nameOfUdp(inner.payload, inner.from.port, inner.to.port));
    this.#handle(inner);
  }
}

function isExtension(protocol: number): boolean {
  return IPV6_OPTIONS.has(protocol) || protocol === PROTOCOL.authentication;
}

function afterExtensions(first: number, bytes: Span): [protocol: number, body: Span] {
  let protocol = first;
  let body = bytes;
  while (isExtension(protocol)) {
    const headerBytes = protocol === PROTOCOL.authentication ? 4 * (body.u8(1) + 2) : 8 * (body.u8(1) + 1);
    protocol = body.u8(0);
    body = body.slice(headerBytes);
  }
  return [protocol, body];
}
