import { type Endpoint, formatEndpoint } from '../address.js';
import type { RtpSession } from '../sdp/description.js';

const FIRST_NOMINAL_PORT = 5004;
const LAST_RTP_PORT = 65_534;

/**
 * Flows in TCP or TURN share a port, but a recording, a replay and an exported capture tell sessions apart by their
 * ports. So such a session keeps its real port only if no other has it, and otherwise gets a free pair.
 */
export class ChannelPorts {
  readonly #taken: Set<string>;
  /** By address. */
  readonly #next = new Map<string, number>();

  constructor(overUdp: readonly RtpSession[]) {
    this.#taken = new Set(overUdp.flatMap(({ rtp, rtcp }) => [formatEndpoint(rtp), formatEndpoint(rtcp)]));
  }

  take({ address, port: real }: Endpoint, isMuxed: boolean): Pick<RtpSession, 'rtp' | 'rtcp'> {
    const namesOf = (first: number): string[] => [first, first + 1].map((port) => formatEndpoint({ address, port }));
    const isFree = (first: number): boolean => !namesOf(first).some((name) => this.#taken.has(name));
    let port = real;
    if (port > LAST_RTP_PORT || !isFree(port)) {
      port = this.#next.get(address) ?? FIRST_NOMINAL_PORT;
      while (port < LAST_RTP_PORT && !isFree(port)) port += 2;
      this.#next.set(address, port);
    }
    for (const name of namesOf(port)) this.#taken.add(name);
    return { rtp: { address, port }, rtcp: { address, port: isMuxed ? port : port + 1 } };
  }
}
