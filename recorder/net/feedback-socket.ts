import type { Socket } from 'node:dgram';
import type { Endpoint } from '../../src/address.js';
import type { Binding } from './binding.js';
import { familyOf, multicastInterface } from './interfaces.js';
import { literalSocket } from './sender.js';

/**
 * Sends feedback for a socket that is tied to an interface. That socket could send by its own interface only, and the
 * route to the sender may use another. Nothing is opened until there is something to send. Failures are ignored.
 */
export class FeedbackSocket {
  readonly #binding: Binding;
  #socket: Socket | undefined;
  #sent: Promise<unknown> | undefined;
  #isClosed = false;

  constructor(binding: Binding) {
    this.#binding = binding;
  }

  send(bytes: Uint8Array, to: Endpoint): void {
    const socket = this.#isClosed ? undefined : (this.#socket ?? this.#open());
    if (socket) this.#sent = new Promise((resolve) => socket.send(bytes, to.port, to.address, resolve));
  }

  /** Waits for the last datagram, which is usually a BYE. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#sent;
    this.#socket?.close();
    this.#socket = undefined;
  }

  /** Binding to a literal address has its outcome at once. */
  #open(): Socket | undefined {
    const family = familyOf(this.#binding.address);
    const socket = literalSocket(family).on('error', () => {});
    try {
      socket.bind({ port: 0, exclusive: true });
      socket.setMulticastInterface(multicastInterface(this.#binding.interface, family) ?? '');
      this.#socket = socket;
    } catch {
      socket.close();
    }
    return this.#socket;
  }
}
