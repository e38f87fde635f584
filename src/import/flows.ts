/** Tells which of a capture's flows are RTP or RTCP, from the packets alone. */

import { type Span, unlessMalformed } from '../io/span.js';
import { LIMITS } from '../limits.js';
import type { Datagram, NamedEndpoint } from '../pcap/datagram.js';
import { startsMessage } from '../pcap/signatures.js';
import { isRtcp, isRtcpType, RTP_HEADER_BYTES, sequenceDelta } from '../rtp/packet.js';
import { RTCP_TYPE } from '../rtp/rtcp.js';

/** Flags that choose flows. An empty list chooses all. */
export interface FlowChoice {
  host?: readonly string[] | undefined;
  port?: readonly number[] | undefined;
  ssrc?: readonly number[] | undefined;
}

/** Two packets of an SSRC show that a flow is RTP if their sequence numbers differ by at least 1 and at most this. */
const MAX_STEP = 200;
const MAX_CANDIDATES = 64;

/** All that goes to one address and port, or over one channel of TCP or TURN. */
export class Flow {
  readonly to: NamedEndpoint;
  readonly from: NamedEndpoint;
  readonly payloadTypes = new Set<number>();
  /** The latest sequence number of each SSRC. */
  readonly sources = new Map<number, number>();
  /** The senders of reports. */
  readonly reporters = new Set<number>();
  /** Set once two packets of one SSRC have had nearby sequence numbers. */
  isRtp = false;
  /** Until then, the latest sequence number of each SSRC from each sender, since two senders may share an SSRC. */
  readonly #bySender = new Map<string, number>();

  constructor({ from, to }: Datagram) {
    this.from = from;
    this.to = to;
  }

  addRtp({ from, payload }: Datagram): void {
    const [sequence, ssrc] = [payload.u16(2), payload.u32(8)];
    this.payloadTypes.add(payload.u8(1) & 0x7f);
    if (this.isRtp && this.sources.has(ssrc)) return;
    const previous = replace(this.sources, ssrc, sequence);
    this.isRtp ||=
      isNear(sequence, previous) || isNear(sequence, replace(this.#bySender, `${from.name} ${ssrc}`, sequence));
    if (this.isRtp) this.#bySender.clear();
  }
}

function isNear(sequence: number, previous = sequence): boolean {
  const step = Math.abs(sequenceDelta(sequence, previous));
  return step > 0 && step <= MAX_STEP;
}

/** Returns the value that the key had. The oldest key makes room for a new one. */
function replace<K>(latest: Map<K, number>, key: K, sequence: number): number | undefined {
  const previous = latest.get(key);
  if (previous === undefined && latest.size >= MAX_CANDIDATES) latest.delete(latest.keys().next().value as K);
  latest.set(key, sequence);
  return previous;
}

/** The length of a packet that was cut off cannot be checked. */
function holdsRtcp({ payload, isTruncated }: Datagram): boolean {
  if (payload.length < 8 || payload.u8(0) >> 6 !== 2 || !isRtcpType(payload.u8(1))) return false;
  return isTruncated || isRtcp(payload.view);
}

/** SIP or RTSP, which the flags that choose flows do not apply to. */
export function isSignalling({ isMessage, payload }: Datagram): boolean {
  return isMessage || startsMessage(payload);
}

/** `--port` names an RTP port, and also selects RTCP on the next port. */
export function isChosen({ host = [], port = [], ssrc = [] }: FlowChoice, datagram: Datagram): boolean {
  const { from, to, payload } = datagram;
  if (host.length > 0 && !host.includes(from.address) && !host.includes(to.address)) return false;
  if (
    port.length > 0 &&
    !port.some((each) => [from.port, to.port].some((own) => own === each || (own === each + 1 && holdsRtcp(datagram))))
  )
    return false;
  return (
    ssrc.length === 0 || holdsRtcp(datagram) || (payload.length >= RTP_HEADER_BYTES && ssrc.includes(payload.u32(8)))
  );
}

export class FlowTable {
  /** By destination, in the order of their first packets. */
  readonly flows = new Map<string, Flow>();

  add(datagram: Datagram): void {
    const { payload } = datagram;
    if (payload.length < 8 || payload.u8(0) >> 6 !== 2) return;
    const known = this.flows.get(datagram.to.name);
    if (!known?.isRtp && isDns(datagram)) return;
    if (!holdsRtcp(datagram)) {
      if (payload.length >= RTP_HEADER_BYTES) (known ?? this.#open(datagram)).addRtp(datagram);
    } else if (isReport(payload)) {
      const { reporters } = known ?? this.#open(datagram);
      if (reporters.size < MAX_CANDIDATES) reporters.add(payload.u32(4));
    }
  }

  /** When the table is full, flows that are not known to be RTP are evicted. */
  #open(datagram: Datagram): Flow {
    const flow = new Flow(datagram);
    if (this.flows.size >= 2 * LIMITS.captureFlows) {
      for (const [name, { isRtp }] of this.flows)
        if (!isRtp || this.flows.size > LIMITS.captureFlows) this.flows.delete(name);
    }
    this.flows.set(datagram.to.name, flow);
    return flow;
  }
}

/** Whether it opens with a report whose length agrees with its count of blocks. The rest may be encrypted. */
function isReport(payload: Span): boolean {
  const [type, length] = [payload.u8(1), 4 * (payload.u16(2) + 1)];
  const minLength = (type === RTCP_TYPE.sr ? 28 : 8) + 24 * (payload.u8(0) & 0x1f);
  return (type === RTCP_TYPE.sr || type === RTCP_TYPE.rr) && length >= minLength && length <= payload.length;
}

/** DNS, NetBIOS names, mDNS and LLMNR. */
const NAME_PORTS = new Set([53, 137, 5353, 5355]);

/**
 * A quarter of all DNS identifiers look like RTP's first byte. On other ports, DNS is recognized by its single
 * question.
 */
function isDns({ from, to, payload }: Datagram): boolean {
  if (NAME_PORTS.has(from.port) || NAME_PORTS.has(to.port)) return true;
  const isQuestion = (): boolean => {
    if (payload.u16(4) !== 1 || payload.u8(6) + payload.u8(8) + payload.u8(10) > 0) return false;
    let at = 12;
    while (payload.u8(at) > 0 && payload.u8(at) < 64) at += 1 + payload.u8(at);
    return payload.u8(at) === 0 && (payload.u16(at + 3) & 0x7fff) === 1;
  };
  return unlessMalformed(isQuestion) ?? false;
}
