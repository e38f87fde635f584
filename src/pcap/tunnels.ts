/** The headers that may stand between a frame and its IP packet, or between one IP packet and another inside it. */
import { type Span, unlessMalformed } from '../io/span.js';

export const ETHER_TYPE = {
  ipv4: 0x0800,
  ipv6: 0x86dd,
  /** Transparent Ethernet bridging: a whole frame follows. */
  ethernet: 0x6558,
  vlan: 0x8100,
  serviceVlan: 0x88a8,
  oldServiceVlan: 0x9100,
  mpls: 0x8847,
  mplsMulticast: 0x8848,
  pppoe: 0x8864,
  ppp: 0x880b,
  erspan2: 0x88be,
  erspan3: 0x22eb,
} as const;

/** What a header carries, named by its EtherType. */
export interface Layer {
  type: number;
  bytes: Span;
}

const ETHERNET_HEADER_BYTES = 14;
const KNOWN_TYPES = new Set<number>(Object.values(ETHER_TYPE));

export function isIpType(type: number): boolean {
  return type === ETHER_TYPE.ipv4 || type === ETHER_TYPE.ipv6;
}

/** An IP packet of either version. Its first byte tells which. */
const ip = (bytes: Span): Layer => ({ type: ETHER_TYPE.ipv4, bytes });
const ethernet = (bytes: Span): Layer => ({ type: ETHER_TYPE.ethernet, bytes });

/** Takes off every header below IP, and stops at IP or at a type that it does not know. */
export function innermost(outer: Layer): Layer {
  let layer = outer;
  for (let next = inside(layer); next; next = inside(layer)) layer = next;
  return layer;
}

function inside({ type, bytes }: Layer): Layer | undefined {
  switch (type) {
    case ETHER_TYPE.ethernet:
      return { type: bytes.u16(12), bytes: bytes.slice(ETHERNET_HEADER_BYTES) };
    case ETHER_TYPE.vlan:
    case ETHER_TYPE.serviceVlan:
    case ETHER_TYPE.oldServiceVlan:
      return { type: bytes.u16(2), bytes: bytes.slice(4) };
    case ETHER_TYPE.mpls:
    case ETHER_TYPE.mplsMulticast:
      return inMpls(bytes);
    case ETHER_TYPE.pppoe:
      return { type: ETHER_TYPE.ppp, bytes: bytes.slice(6) };
    case ETHER_TYPE.ppp:
      return inPpp(bytes);
    case ETHER_TYPE.erspan2:
      return ethernet(bytes.slice(8));
    case ETHER_TYPE.erspan3:
      return inErspan3(bytes);
    default:
      return undefined;
  }
}

/** Only the routers know what a label stack carries: IP, or Ethernet with or without a control word (RFC 4448). */
function inMpls(stack: Span): Layer | undefined {
  let end = 4;
  while (!(stack.u8(end - 2) & 1)) end += 4;
  const bytes = stack.slice(end);
  const version = bytes.u8(0) >> 4;
  if (version === 0 && isEthernet(bytes.slice(4))) return ethernet(bytes.slice(4));
  if (isEthernet(bytes) && !isWholeIp(bytes)) return ethernet(bytes);
  return version === 4 || version === 6 ? ip(bytes) : undefined;
}

function isEthernet(bytes: Span): boolean {
  if (bytes.length <= ETHERNET_HEADER_BYTES) return false;
  const [type, version] = [bytes.u16(12), bytes.u8(ETHERNET_HEADER_BYTES) >> 4];
  return isIpType(type) ? version === (type === ETHER_TYPE.ipv4 ? 4 : 6) : KNOWN_TYPES.has(type);
}

/** Whether the length in an IP header accounts for the bytes, but for Ethernet's padding and checksum. */
function isWholeIp(bytes: Span): boolean {
  const version = bytes.u8(0) >> 4;
  if (version !== 4 && version !== 6) return false;
  const length = version === 4 ? bytes.u16(2) : 40 + bytes.u16(4);
  return length >= 20 && length <= bytes.length && bytes.length <= Math.max(length, 46) + 4;
}

const PPP_TYPES = new Map<number, number>([
  [0x21, ETHER_TYPE.ipv4],
  [0x57, ETHER_TYPE.ipv6],
  [0x281, ETHER_TYPE.mpls],
]);

/** The address and control bytes may be left out, and so may a protocol's leading zero (RFC 1661, 6.5 and 6.6). */
function inPpp(bytes: Span): Layer | undefined {
  const at = bytes.u16(0) === 0xff03 ? 2 : 0;
  const isShort = (bytes.u8(at) & 1) === 1;
  const type = PPP_TYPES.get(isShort ? bytes.u8(at) : bytes.u16(at));
  return type === undefined ? undefined : { type, bytes: bytes.slice(at + (isShort ? 1 : 2)) };
}

const ERSPAN_FRAME_TYPE = { ethernet: 0, ip: 2 } as const;

/** The header's last bit announces a subheader of the platform's own. */
function inErspan3(bytes: Span): Layer | undefined {
  const frameType = (bytes.u8(10) >> 2) & 0x1f;
  const frame = bytes.slice(bytes.u8(11) & 1 ? 20 : 12);
  if (frameType === ERSPAN_FRAME_TYPE.ethernet) return ethernet(frame);
  return frameType === ERSPAN_FRAME_TYPE.ip ? ip(frame) : undefined;
}

const GRE_BIT = { checksum: 0x8000, routing: 0x4000, key: 0x2000, sequence: 0x1000, acknowledgment: 0x80 } as const;

/** RFC 2784 and RFC 2890, and PPTP's version 1 (RFC 2637). */
export function inGre(bytes: Span): Layer | undefined {
  const [flags, type] = [bytes.u16(0), bytes.u16(2)];
  const version = flags & 7;
  if (version > 1 || flags & GRE_BIT.routing) return undefined;
  const fields = [GRE_BIT.checksum, GRE_BIT.key, GRE_BIT.sequence, version * GRE_BIT.acknowledgment];
  const body = bytes.slice(4 + 4 * fields.filter((bit) => flags & bit).length);
  // ERSPAN type I shares type II's number. It has no sequence number, and no header of its own.
  return type === ETHER_TYPE.erspan2 && !(flags & GRE_BIT.sequence) ? ethernet(body) : { type, bytes: body };
}

const GPE_TYPES = [undefined, ETHER_TYPE.ipv4, ETHER_TYPE.ipv6, ETHER_TYPE.ethernet, undefined, ETHER_TYPE.mpls];

/** RFC 7348. The Generic Protocol Extension sets a further flag, and names what follows. */
function inVxlan(bytes: Span): Layer | undefined {
  const flags = bytes.u8(0);
  const type = flags & 0x04 ? GPE_TYPES[bytes.u8(3)] : ETHER_TYPE.ethernet;
  return flags & 0x08 && type ? { type, bytes: bytes.slice(8) } : undefined;
}

/** RFC 8926. */
function inGeneve(bytes: Span): Layer | undefined {
  return bytes.u8(0) >> 6 === 0 ? { type: bytes.u16(2), bytes: bytes.slice(8 + 4 * bytes.u8(0)) } : undefined;
}

const GTP_USER_DATA = 0xff;

/** 3GPP TS 29.281, 5. Any of three flags adds all three optional fields. An extension ends with the next one's type. */
function inGtp(bytes: Span): Layer | undefined {
  const flags = bytes.u8(0);
  if (flags >> 4 !== 3 || bytes.u8(1) !== GTP_USER_DATA) return undefined;
  let end = flags & 0x07 ? 12 : 8;
  while (flags & 0x04 && bytes.u8(end - 1) !== 0) {
    if (bytes.u8(end) === 0) return undefined;
    end += 4 * bytes.u8(end);
  }
  return ip(bytes.slice(end));
}

const TZSP_TAG = { padding: 0, end: 1 } as const;

/** Version 1, a packet that was received or is to be sent, and Ethernet. Tagged fields come before the frame. */
function inTzsp(bytes: Span): Layer | undefined {
  if (bytes.u8(0) !== 1 || bytes.u8(1) > 1 || bytes.u16(2) !== 1) return undefined;
  let at = 4;
  while (bytes.u8(at) !== TZSP_TAG.end) at += bytes.u8(at) === TZSP_TAG.padding ? 1 : 2 + bytes.u8(at + 1);
  return ethernet(bytes.slice(at + 1));
}

type Tunnel = (bytes: Span) => Layer | undefined;

const mpls: Tunnel = (bytes) => ({ type: ETHER_TYPE.mpls, bytes });

/** Every UDP datagram comes through here, and a switch costs less than a map. */
export function tunnelOnPort(port: number): Tunnel | undefined {
  switch (port) {
    case 2152:
      return inGtp;
    case 4754:
      return inGre;
    case 4789:
    case 4790:
    case 8472:
      return inVxlan;
    case 6081:
      return inGeneve;
    case 6635:
      return mpls;
    case 37_008:
      return inTzsp;
    default:
      return undefined;
  }
}

/**
 * The IP packet in a datagram on a tunnel's port. Any program may use such a port, and a few tunnel headers begin as RTP
 * does. Those are believed only if they lead to an IP packet of the right length.
 */
export function ipInUdp(tunnel: Tunnel, payload: Span, isDoubtful: boolean): Span | undefined {
  return unlessMalformed(() => {
    const outer = tunnel(payload);
    const layer = outer && innermost(outer);
    return layer && isIpType(layer.type) && (!isDoubtful || isWholeIp(layer.bytes)) ? layer.bytes : undefined;
  });
}
