import type { Endpoint } from '../../src/address.js';
import type { RtpSession } from '../../src/sdp/description.js';
import type { Delivery } from './receiver.js';

export interface FeedDelivery extends Delivery {
  /** Packets stopped coming here, for a reason that the recording should show. */
  gap(reason: string): void;
  /** The source was a recording, and all of it has come. */
  end(): void;
  /** After a reconnection, a session may be described otherwise. */
  describe(index: number, session: RtpSession): void;
}

/** Where a Capture's datagrams come from: sockets that it listens on, or an RTSP server. */
export interface Feed {
  /** Says what it has begun to do, for the log. */
  open(delivery: FeedDelivery): Promise<string>;
  /** Where these sessions' packets should have come from, and what to try if they have not. */
  whereIs(sessions: ReadonlySet<number>): string;
  /** What the kernel has dropped so far, and what to do about it. */
  kernelDrops(): number;
  readonly dropAdvice: string;
  /** Set while it has lost its source, and is trying to get it back. */
  readonly trouble?: string | undefined;
  /** Sends RTCP, as far as it can. */
  send(session: number, bytes: Uint8Array, to: Endpoint): void;
  close(): Promise<void>;
}
