import type { Endpoint } from '../../src/address.js';
import type { Origin } from '../../src/ingest/live.js';
import type { Binding } from './binding.js';

export interface Delivery {
  /** The bytes are borrowed for the call. `arrivalUs` is on the clock of `nowUs`. */
  receive(bytes: Uint8Array, arrivalUs: number, origin: Origin): void;
  /** The socket has stopped working. */
  fail(error: Error): void;
}

export interface ReceiverSocket {
  /** What the kernel granted. */
  readonly bufferBytes: number;
  /** An interface was named, but the kernel may also deliver the group's packets from other interfaces. */
  readonly hearsOtherInterfaces?: boolean;
  /** How many datagrams the kernel has dropped so far for want of room; 0 where it does not say. */
  kernelDrops(): number;
  /** For feedback. A failure is ignored, as a loss on the way would be. */
  send(bytes: Uint8Array, to: Endpoint): void;
  close(): Promise<void>;
}

/** A way of getting datagrams from the kernel. */
export type Receiver = (binding: Binding, delivery: Delivery) => Promise<ReceiverSocket>;

/** Asked of the kernel for each RTP socket. It grants at most `net.core.rmem_max`, and uses only what a burst needs. */
export const RECEIVE_BUFFER_BYTES = 16 * 1024 * 1024;

/** Opens all sockets or none. */
export async function openAll(
  receiver: Receiver,
  bindings: readonly Binding[],
  delivery: Delivery,
): Promise<ReceiverSocket[]> {
  const sockets: ReceiverSocket[] = [];
  try {
    for (const binding of bindings) sockets.push(await receiver(binding, delivery));
    return sockets;
  } catch (error) {
    await Promise.all(sockets.map((socket) => socket.close()));
    throw error;
  }
}
