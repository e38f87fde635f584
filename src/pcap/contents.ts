/** What a capture holds, so that one without RTP can say what it has instead. */
import type { Span } from '../io/span.js';
import { counted } from '../text.js';
import { isCapital, isDtls, isStun, isTls, isVersion2, MAX_START_LINE_BYTES, START_LINE } from './signatures.js';

export interface ProtocolCount {
  /** The innermost protocol that could be told. */
  protocol: string;
  packets: number;
}

export const RTP_LIKE = 'UDP that begins like RTP';
export const BARE_MPEG_TS = 'MPEG-TS over bare UDP';

/** Names include numbers from the capture. Those beyond this many are counted together. */
const MAX_PROTOCOLS = 256;
const MAX_LISTED = 8;

export class Contents {
  /** Kept apart from the rest, so that an ordinary packet costs no lookup. */
  rtpLike = 0;
  readonly #counts = new Map<string, number>();

  add(protocol: string): void {
    const name = this.#counts.size < MAX_PROTOCOLS || this.#counts.has(protocol) ? protocol : 'other protocols';
    if (protocol === RTP_LIKE) this.rtpLike++;
    else this.#counts.set(name, (this.#counts.get(name) ?? 0) + 1);
  }

  /** The most frequent first. */
  list(): ProtocolCount[] {
    return [...this.#counts, [RTP_LIKE, this.rtpLike] as const]
      .map(([protocol, packets]) => ({ protocol, packets }))
      .filter(({ packets }) => packets > 0)
      .sort((a, b) => b.packets - a.packets);
  }
}

/** `TLS (120 packets), DNS (1 packet)`. */
export function describeContents(contents: readonly ProtocolCount[]): string {
  const listed = contents
    .slice(0, MAX_LISTED)
    .map(({ protocol, packets }) => `${protocol} (${counted(packets, 'packet')})`);
  const rest = contents.length - listed.length;
  return listed.join(', ') + (rest > 0 ? ` and ${counted(rest, 'other protocol')}` : '');
}

const ETHER_TYPE_NAMES = new Map([
  [0x0806, 'ARP'],
  [0x8847, 'MPLS'],
  [0x8863, 'PPPoE discovery'],
  [0x880b, 'PPP'],
  [0x88cc, 'LLDP'],
  [0x88e5, 'MACsec'],
  [0x88f7, 'PTP'],
]);

/** Up to this, the field is IEEE 802.3's length. */
const MAX_FRAME_LENGTH = 1500;

export function nameOfEtherType(type: number): string {
  if (type <= MAX_FRAME_LENGTH) return 'LLC';
  return ETHER_TYPE_NAMES.get(type) ?? `EtherType 0x${type.toString(16).padStart(4, '0')}`;
}

const IP_NAMES: Record<number, string> = {
  1: 'ICMP',
  2: 'IGMP',
  47: 'GRE',
  50: 'ESP',
  58: 'ICMPv6',
  89: 'OSPF',
  103: 'PIM',
  112: 'VRRP',
  132: 'SCTP',
};

export function nameOfIpProtocol(protocol: number): string {
  return IP_NAMES[protocol] ?? `IP protocol ${protocol}`;
}

const UDP_PORT_NAMES: Record<number, string> = {
  53: 'DNS',
  67: 'DHCP',
  123: 'NTP',
  137: 'NetBIOS',
  161: 'SNMP',
  319: 'PTP',
  320: 'PTP',
  443: 'QUIC',
  500: 'IKE',
  1194: 'OpenVPN',
  1701: 'L2TP',
  1900: 'SSDP',
  5353: 'mDNS',
  9875: 'SAP',
  51820: 'WireGuard',
};
const IPSEC_PORT = 4500;
const TS_PACKET_BYTES = 188;
const TS_SYNC_BYTE = 0x47;

/** `length` is that of the whole payload, of which the snap length may have left less. */
export function isMpegTs(payload: Span, length: number): boolean {
  if (payload.length === 0 || length % TS_PACKET_BYTES !== 0) return false;
  for (let at = 0; at < payload.length; at += TS_PACKET_BYTES) if (payload.u8(at) !== TS_SYNC_BYTE) return false;
  return true;
}

export function nameOfUdp({ view }: Span, fromPort: number, toPort: number): string {
  if (isStun(view, 0)) return 'STUN';
  if (isDtls(view, 0)) return 'DTLS';
  // On this port, IKE begins with four zeros where ESP has its index (RFC 3948).
  if ((fromPort === IPSEC_PORT || toPort === IPSEC_PORT) && view.length > 4)
    return view.readUInt32BE() === 0 ? 'IKE' : 'ESP';
  const name = nameOfText(view) ?? UDP_PORT_NAMES[toPort] ?? UDP_PORT_NAMES[fromPort];
  return name ?? (isVersion2(view[0]) ? RTP_LIKE : 'UDP');
}

/** Undefined if the segment does not tell. */
export function nameOfTcp({ view }: Span): string | undefined {
  if (isTls(view, 0)) return 'TLS';
  if (isStun(view, 0)) return 'STUN';
  if (!isCapital(view[0])) return undefined;
  const line = view.toString('latin1', 0, MAX_START_LINE_BYTES);
  return nameOfText(view) ?? /^(?:[A-Z]+ \S+ )?(HTTP(?=\/1)|SSH(?=-2))/.exec(line)?.[1];
}

function nameOfText(bytes: Buffer): string | undefined {
  const line = isCapital(bytes[0]) && START_LINE.exec(bytes.toString('latin1', 0, MAX_START_LINE_BYTES))?.[0];
  if (!line) return undefined;
  return line.includes('SIP/') ? 'SIP' : 'RTSP';
}
