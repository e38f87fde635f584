import type { Endpoint } from '../../src/address.js';
import type { RtpSession } from '../../src/sdp/description.js';
import type { Delivery } from './receiver.js';

export interface FeedDelivery extends Delivery {
  /** Packets stopped coming here, for a reason that the recording should show. */
  gap(reason: string): void;
  /** Data came that could not be told apart as a packet. */
  malformed(): void;
  /** The source was a recording, and all of it has come. */
  end(): void;
  /** Gives a session's description again after a reconnection, since it may have changed. */
  describe(index: number, session: RtpSession): void;
}

/** Where a ReceiveLoop's datagrams come from: listening sockets, or an RTSP server. */
export interface Feed {
  /** Starts receiving. Returns a line for the log, such as "listening on …". */
  open(delivery: FeedDelivery): Promise<string>;
  /** Where these sessions' packets should have come from, and what to try if they have not. */
  whereIs(sessions: ReadonlySet<number>): string;
  /** False if a session's silence is no fault: the source no longer offers it, or sends on it only now and then. */
  expectsRtp?(session: number): boolean;
  /** What the kernel has dropped so far, and what to do about it. */
  kernelDrops(): number;
  readonly dropAdvice: string;
  /** The error message, while the feed has lost its source and is reconnecting. */
  readonly trouble?: string | undefined;
  /** Sends RTCP. Failures are ignored. */
  send(session: number, bytes: Uint8Array, to: Endpoint): void;
  close(): Promise<void>;
}
