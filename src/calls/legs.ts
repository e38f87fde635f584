/** The hops on which one Call-ID is seen. A proxy or a relay may give each its own SDP. */
import type { NamedEndpoint } from '../pcap/datagram.js';
import type { SessionDescription } from '../sdp/description.js';

/** 0 for the side that sent the first INVITE, and 1 for the other. */
export type Side = 0 | 1;

export const otherSide = (side: Side): Side => (side === 0 ? 1 : 0);

const MAX_LEGS = 32;
/** For each leg, and for each of its transactions. The oldest is forgotten. */
const MAX_REMEMBERED = 16;

export interface Transaction {
  /** Of its request's body. Undefined if the request was not seen. */
  digest: number | undefined;
  offer: SessionDescription | undefined;
  /** By what tells a response from another: its answer, if it had one. */
  responses: Map<string, { tag: string | undefined; answer: SessionDescription | undefined }>;
}

export interface Leg {
  /** From 0, in the order in which they were seen. So the first is the nearest to the caller. */
  readonly rank: number;
  /** By side. */
  readonly ends: readonly [NamedEndpoint, NamedEndpoint];
  readonly transactions: Map<string, Transaction>;
  /** The CSeq of the first INVITE, until that fails or is cancelled. */
  ringing: number | undefined;
  /** An offer that came in a response. PRACK or ACK has its answer. */
  lateOffer: SessionDescription | undefined;
  isHeld: boolean;
}

export function remember<V>(map: Map<string, V>, key: string, value: V): V {
  map.set(key, value);
  if (map.size > MAX_REMEMBERED) map.delete(map.keys().next().value as string);
  return value;
}

export class Legs {
  readonly all: Leg[] = [];

  /** Only a first INVITE opens a leg between hosts that have one, since later messages may use other ports. */
  between(caller: NamedEndpoint, callee: NamedEndpoint, isFirstInvite: boolean): Leg | undefined {
    const known = this.#exactly(caller, callee) ?? (isFirstInvite ? undefined : this.#byHosts(caller, callee));
    if (known || this.all.length >= MAX_LEGS) return known;
    const leg: Leg = {
      rank: this.all.length,
      ends: [caller, callee],
      transactions: new Map(),
      ringing: undefined,
      lateOffer: undefined,
      isHeld: false,
    };
    this.all.push(leg);
    return leg;
  }

  /** The side of a request's sender, where no tag tells it. */
  sideOf(client: NamedEndpoint, server: NamedEndpoint): Side {
    if (this.#exactly(client, server)) return 0;
    return this.#exactly(server, client) || (!this.#byHosts(client, server) && this.#byHosts(server, client)) ? 1 : 0;
  }

  #exactly(caller: NamedEndpoint, callee: NamedEndpoint): Leg | undefined {
    return this.all.find(({ ends }) => ends[0].name === caller.name && ends[1].name === callee.name);
  }

  #byHosts(caller: NamedEndpoint, callee: NamedEndpoint): Leg | undefined {
    const alike = this.all.filter(
      ({ ends }) => ends[0].address === caller.address && ends[1].address === callee.address,
    );
    return alike.find(({ ends }) => ends[0].port === caller.port || ends[1].port === callee.port) ?? alike[0];
  }
}
