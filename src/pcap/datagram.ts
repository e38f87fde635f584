import { bytesToAddress, type Endpoint, formatEndpoint } from '../address.js';
import type { Span } from '../io/span.js';

/** One of the flows that a TCP connection or a TURN allocation carries. */
export interface Channel {
  /** Such as `RTSP channel 2`. */
  readonly label: string;
  /** Set for RTSP. */
  readonly interleaved?: number | undefined;
  /** TURN's far end, if the capture shows it. */
  readonly peer?: NamedEndpoint | undefined;
}

export interface NamedEndpoint extends Endpoint {
  /** What identifies a flow to here: `address:port`, or for a channel both ends and its label. */
  readonly name: string;
  readonly channel?: Channel | undefined;
}

/** A UDP datagram, or a packet or message out of TCP or TURN. Its payload is borrowed. */
export interface Datagram {
  /** From the Unix epoch. */
  timeUs: number;
  from: NamedEndpoint;
  to: NamedEndpoint;
  payload: Span;
  /** The capture's snap length cut off the end of the payload. */
  isTruncated: boolean;
  /** It is a whole RTSP or SIP message from a TCP connection. */
  isMessage: boolean;
}

export type DatagramHandler = (datagram: Datagram) => void;

/** Reads one capture format. */
export interface RecordReader {
  /** The length of the record that starts at `at`, or the number of bytes needed to find out that length. */
  needs(bytes: Buffer, at: number): number;
  /** Takes a whole record. */
  read(bytes: Buffer, at: number, length: number): void;
}

export function named(endpoint: Endpoint): NamedEndpoint {
  return { address: endpoint.address, port: endpoint.port, name: formatEndpoint(endpoint) };
}

export function onChannel(from: NamedEndpoint, to: Endpoint, channel: Channel): NamedEndpoint {
  return { address: to.address, port: to.port, name: `${from.name} ${formatEndpoint(to)} ${channel.label}`, channel };
}

export function interleavedChannel(number: number): Channel {
  return { label: `RTSP channel ${number}`, interleaved: number };
}

/** The same for both directions. */
export function connectionName(a: NamedEndpoint, b: NamedEndpoint): string {
  return a.name < b.name ? `${a.name} ${b.name}` : `${b.name} ${a.name}`;
}

const MAX_CACHED = 65_536;

/** Formatting an address costs more than the rest of handling a packet, so each is formatted once. */
export class EndpointCache {
  readonly #known = new Map<number | string, NamedEndpoint>();

  get(bytes: Buffer, at: number, length: number, port: number): NamedEndpoint {
    const key =
      length === 4 ? bytes.readUInt32BE(at) * 65_536 + port : bytes.toString('latin1', at, at + length) + port;
    let endpoint = this.#known.get(key);
    if (!endpoint) {
      if (this.#known.size >= MAX_CACHED) this.#known.clear();
      endpoint = named({ address: bytesToAddress(bytes.subarray(at, at + length)), port });
      this.#known.set(key, endpoint);
    }
    return endpoint;
  }
}
