import type { Child } from '../recorder/demo/harness.js';
import { script } from './measure.js';
import type { PacketKind } from './media.js';

/** Stream N goes to `port + 2N` on loopback. SRTP is sent as one stream from one source. */
export interface Load extends PacketKind {
  port: number;
  streams: number;
  /** The total over all streams. */
  packetsPerSecond: number;
  seconds: number;
  /** The streams start one after another over this time. */
  rampSeconds?: number;
  /** The sender has priority, so that it keeps its rate on a machine that has no core to spare. */
  goesFirst?: boolean;
  /** RTP timestamps advance with real time, instead of by the duration of each payload. */
  stampsRealTime?: boolean;
  /** After this many packets, a stream continues under a new SSRC. */
  packetsPerSource?: number;
}

export interface Sent {
  packets: number;
  /** Of RTP, so without SRTP's tags. */
  bytes: number;
  /** False if the sender fell more than 2% behind, and so offered less than was asked. */
  keptRate: boolean;
}

/** Sends from a process of its own. */
export function startLoad(load: Load): Child {
  return script('./generator.js', JSON.stringify(load));
}

export async function sendLoad(load: Load): Promise<Sent> {
  return JSON.parse(await startLoad(load).output());
}
