/** From a captured frame down to UDP or TCP. ICMP is not entered, so the packets that it quotes are never seen. */
import { MALFORMED, Span } from '../io/span.js';
import { type DatagramHandler, EndpointCache } from './datagram.js';
import { Defragmenter, type Fragment } from './fragments.js';

export const LINK = { ethernet: 1, sll: 113, sll2: 276 } as const;
/** The link types with no protocol field that is worth reading, and the length of their header: loopback and raw IP. */
const BARE_LINKS = new Map([
  [0, 4],
  [108, 4],
  [12, 0],
  [14, 0],
  [101, 0],
  [228, 0],
  [229, 0],
]);

export const ETHER_TYPE = { ipv4: 0x0800, ipv6: 0x86dd } as const;
const VLAN_TYPES = new Set([0x8100, 0x88a8, 0x9100]);
export const PROTOCOL = { tcp: 6, udp: 17, fragment: 44, authentication: 51 } as const;
/** Hop-by-hop, routing and destination options. */
const IPV6_OPTIONS = new Set([0, 43, 60]);

export class FrameDecoder {
  frames = 0;
  /** Frames by link type, for those that are not known. */
  readonly unknownLinks = new Map<number, number>();
  readonly fragments = new Defragmenter();
  readonly #endpoints = new EndpointCache();
  readonly #handle: DatagramHandler;
  #timeUs = 0;

  constructor(handle: DatagramHandler) {
    this.#handle = handle;
  }

  decode(link: number, frame: Span, timeUs: number): void {
    this.frames++;
    this.#timeUs = timeUs;
    try {
      const packet = this.#ipIn(link, frame);
      const version = packet && packet.u8(0) >> 4;
      if (packet && version === 4) this.#ipv4(packet);
      else if (packet && version === 6) this.#ipv6(packet);
    } catch (error) {
      if (error !== MALFORMED) throw error;
    }
  }

  #ipIn(link: number, frame: Span): Span | undefined {
    if (link !== LINK.ethernet && link !== LINK.sll && link !== LINK.sll2) {
      const headerBytes = BARE_LINKS.get(link);
      if (headerBytes === undefined) this.unknownLinks.set(link, (this.unknownLinks.get(link) ?? 0) + 1);
      return headerBytes === undefined ? undefined : frame.slice(headerBytes);
    }
    let at = link === LINK.ethernet ? 14 : link === LINK.sll ? 16 : 20;
    let type = frame.u16(link === LINK.sll2 ? 0 : at - 2);
    for (; type !== ETHER_TYPE.ipv4 && VLAN_TYPES.has(type); at += 4) type = frame.u16(at + 2);
    return type === ETHER_TYPE.ipv4 || type === ETHER_TYPE.ipv6 ? frame.slice(at) : undefined;
  }

  /** Segmentation offload leaves a length of 0. */
  #ipv4(packet: Span): void {
    const length = packet.u16(2) || packet.length;
    const addresses = packet.slice(12, 20);
    const body = packet.slice(Math.max(20, 4 * (packet.u8(0) & 0x0f)), Math.min(length, packet.length));
    const flags = packet.u16(6);
    if ((flags & 0x3fff) === 0) this.#transport(packet.u8(9), addresses, body);
    else
      this.#fragment(packet.u8(9), addresses, {
        id: packet.u16(4),
        offset: 8 * (flags & 0x1fff),
        isLast: !(flags & 0x2000),
        body,
        missing: Math.max(0, length - packet.length),
      });
  }

  #ipv6(packet: Span): void {
    const length = 40 + (packet.u16(4) || packet.length - 40);
    const addresses = packet.slice(8, 40);
    let protocol = packet.u8(6);
    let body = packet.slice(40, Math.min(length, packet.length));
    while (IPV6_OPTIONS.has(protocol) || protocol === PROTOCOL.authentication) {
      const headerBytes = protocol === PROTOCOL.authentication ? 4 * (body.u8(1) + 2) : 8 * (body.u8(1) + 1);
      protocol = body.u8(0);
      body = body.slice(headerBytes);
    }
    if (protocol !== PROTOCOL.fragment) this.#transport(protocol, addresses, body);
    else
      this.#fragment(body.u8(0), addresses, {
        id: body.u32(4),
        offset: body.u16(2) & ~7,
        isLast: !(body.u8(3) & 1),
        body: body.slice(8),
        missing: Math.max(0, length - packet.length),
      });
  }

  #fragment(protocol: number, addresses: Span, fragment: Fragment): void {
    const whole = protocol === PROTOCOL.udp && this.fragments.add(addresses, fragment, this.#timeUs);
    if (whole) this.#transport(protocol, addresses, new Span(whole));
  }

  #transport(protocol: number, { bytes, start, length }: Span, segment: Span): void {
    const isUdp = protocol === PROTOCOL.udp;
    if (!isUdp && protocol !== PROTOCOL.tcp) return;
    const end = (isUdp && segment.u16(4)) || segment.length;
    const payload = segment.slice(isUdp ? 8 : 4 * (segment.u8(12) >> 4), Math.min(end, segment.length));
    if (!isUdp && payload.length === 0) return;
    this.#handle({
      timeUs: this.#timeUs,
      from: this.#endpoints.get(bytes, start, length / 2, segment.u16(0)),
      to: this.#endpoints.get(bytes, start + length / 2, length / 2, segment.u16(2)),
      payload,
      isTruncated: end > segment.length,
      sequence: isUdp ? undefined : segment.u32(4),
    });
  }
}
