/** What a TURN client and its server relay: ChannelData, and Send and Data indications (RFC 8656). */
import { bytesToAddress } from '../address.js';
import { type Span, unlessMalformed } from '../io/span.js';
import { type Channel, connectionName, type Datagram, type NamedEndpoint, named, onChannel } from './datagram.js';
import { isChannelData, isStun, isVersion2, STUN_HEADER_BYTES } from './signatures.js';

const MESSAGE = { channelBind: 0x0009, send: 0x0016, data: 0x0017 } as const;
const ATTRIBUTE = { channelNumber: 0x000c, peerAddress: 0x0012, data: 0x0013 } as const;
const CHANNEL_HEADER_BYTES = 4;
/** Channels and peers, over all clients. The oldest is forgotten. */
const MAX_TURN_CHANNELS = 65_536;

interface Attributes {
  channel?: number;
  peer?: NamedEndpoint;
  data?: Span;
  isTruncated?: boolean;
}

/** Each peer of a client is a flow. It stays one flow when the client moves from indications to a channel. */
export class TurnDecoder {
  /** By the connection, and then a channel's number or a peer's name. */
  readonly #channels = new Map<string, Channel>();

  /** The datagram that this one relays, if any. `length` is its payload's, before any snap length cut it. */
  relayed(datagram: Datagram, length: number): Datagram | undefined {
    const { payload, from, to } = datagram;
    const found = unlessMalformed(() => readChannelData(payload, length) ?? readStun(payload));
    if (!found) return undefined;
    const { channel, peer, data, isTruncated = false } = found;
    const connection = connectionName(from, to);
    if (!data) {
      if (channel !== undefined && peer) this.#bind(connection, channel, peer);
      return undefined;
    }
    const key = `${connection} ${peer?.name ?? channel}`;
    const known = this.#channels.get(key);
    const used = known ?? (peer ? toPeer(peer) : { label: `TURN channel 0x${channel?.toString(16)}` });
    if (!known && data.length > 0 && isVersion2(data.u8(0))) this.#remember(key, used);
    return { ...datagram, to: onChannel(from, to, used), payload: data, isTruncated };
  }

  /** A binding is refreshed every few minutes, so a capture may show it long after the channel's first data. */
  #bind(connection: string, number: number, peer: NamedEndpoint): void {
    const [numberKey, peerKey] = [`${connection} ${number}`, `${connection} ${peer.name}`];
    const inUse = this.#channels.get(numberKey);
    const isSamePeer = inUse && (inUse.peer ?? peer).name === peer.name;
    const channel = isSamePeer ? { ...inUse, peer } : (this.#channels.get(peerKey) ?? toPeer(peer));
    this.#remember(numberKey, channel);
    if (!this.#channels.has(peerKey)) this.#remember(peerKey, channel);
  }

  #remember(key: string, channel: Channel): void {
    this.#channels.set(key, channel);
    if (this.#channels.size <= MAX_TURN_CHANNELS) return;
    const [oldest = ''] = this.#channels.keys();
    this.#channels.delete(oldest);
  }
}

function toPeer(peer: NamedEndpoint): Channel {
  return { label: `TURN peer ${peer.name}`, peer };
}

/** Servers listen on many ports, so ChannelData is known by its length, which may leave up to 3 bytes of padding. */
function readChannelData(message: Span, length: number): Attributes | undefined {
  if (!isChannelData(message.u8(0))) return undefined;
  const end = CHANNEL_HEADER_BYTES + message.u16(2);
  if (length < end || length > end + 3) return undefined;
  const data = message.slice(CHANNEL_HEADER_BYTES, Math.min(end, message.length));
  return { channel: message.u16(0), data, isTruncated: end > message.length };
}

function readStun(message: Span): Attributes | undefined {
  const type = message.u16(0);
  if (!Object.values<number>(MESSAGE).includes(type) || !isStun(message.bytes, message.start)) return undefined;
  const found: Attributes = {};
  const end = Math.min(message.length, STUN_HEADER_BYTES + message.u16(2));
  for (let at = STUN_HEADER_BYTES; at + 4 <= end; ) {
    const [attribute, length] = [message.u16(at), message.u16(at + 2)];
    const value = message.slice(at + 4, Math.min(end, at + 4 + length));
    if (attribute === ATTRIBUTE.channelNumber) found.channel = value.u16(0);
    else if (attribute === ATTRIBUTE.peerAddress) found.peer ??= readXorAddress(value, message);
    else if (attribute === ATTRIBUTE.data && type !== MESSAGE.channelBind && !found.data) {
      found.data = value;
      found.isTruncated = value.length < length;
    }
    at += 4 + 4 * Math.ceil(length / 4);
  }
  return found.peer && found;
}

/** The mask is the message's cookie and then its transaction ID (RFC 8489, 14.2). */
function readXorAddress(value: Span, message: Span): NamedEndpoint {
  const masked = value.slice(4, value.u8(1) === 1 ? 8 : 20).view;
  const address = bytesToAddress(Buffer.from(masked.map((byte, i) => byte ^ message.u8(4 + i))));
  return named({ address, port: value.u16(2) ^ message.u16(4) });
}
