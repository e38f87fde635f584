import { bytesToAddress, type Endpoint, formatEndpoint } from '../address.js';
import type { Span } from '../io/span.js';

export interface NamedEndpoint extends Endpoint {
  /** `address:port`. */
  readonly name: string;
}

/** A UDP datagram or a TCP segment from a capture. Its payload is borrowed. */
export interface Datagram {
  /** From the Unix epoch. */
  timeUs: number;
  from: NamedEndpoint;
  to: NamedEndpoint;
  payload: Span;
  /** The capture's snap length cut off the end of the payload. */
  isTruncated: boolean;
  /** Set for TCP. */
  sequence: number | undefined;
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
