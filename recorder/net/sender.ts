import { createSocket, type Socket, type SocketOptions } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { type Endpoint, formatEndpoint, isMulticast } from '../../src/address.js';
import { familyOf, multicastInterface, networkError } from './interfaces.js';

export interface SenderOptions {
  ttl?: number | undefined;
  interface?: string | undefined;
}

/** With this many datagrams queued, `send` makes the caller wait. */
const MAX_QUEUED = 1024;

export async function resolveHost(host: string): Promise<string> {
  try {
    return host === 'localhost' ? '127.0.0.1' : (await lookup(host)).address;
  } catch (error) {
    throw networkError(`find ${host}`, error);
  }
}

/** A socket that takes only IP addresses. Skipping the DNS lookup saves a turn of the event loop for each packet. */
export function literalSocket(family: 4 | 6, options: Partial<SocketOptions> = {}): Socket {
  return createSocket({
    ...options,
    type: `udp${family}`,
    lookup: (address, _options, found) => found(null, address, family),
  });
}

export async function bindSocket(socket: Socket, { address, port }: Endpoint): Promise<void> {
  await Promise.all([once(socket, 'listening'), socket.bind({ address, port, exclusive: true })]);
}

/** Sends datagrams to one host or group, and remembers the first failure. */
export class UdpSender {
  readonly #socket: Socket;
  #queued = 0;
  #failure: Error | undefined;
  #onDrain: (() => void) | undefined;

  private constructor(socket: Socket) {
    this.#socket = socket;
  }

  static async open(address: string, { ttl = 1, interface: wanted }: SenderOptions = {}): Promise<UdpSender> {
    const family = familyOf(address);
    const socket = literalSocket(family);
    try {
      const listening = once(socket, 'listening');
      socket.bind(0);
      await listening;
      if (isMulticast(address)) {
        socket.setMulticastTTL(ttl);
        const via = multicastInterface(wanted, family);
        if (via) socket.setMulticastInterface(via);
      }
      return new UdpSender(socket);
    } catch (error) {
      socket.close();
      throw networkError(`send to ${address}`, error);
    }
  }

  /** Returns a promise only when the caller should wait. */
  send(bytes: Uint8Array, to: Endpoint): Promise<void> | undefined {
    if (this.#failure) throw this.#failure;
    this.#queued++;
    this.#socket.send(bytes, to.port, to.address, (error) => {
      if (error) this.#failure ??= networkError(`send to ${formatEndpoint(to)}`, error);
      if (--this.#queued === 0) this.#onDrain?.();
    });
    return this.#queued >= MAX_QUEUED ? this.#drain() : undefined;
  }

  async close(): Promise<void> {
    await this.#drain();
    this.#socket.close();
    if (this.#failure) throw this.#failure;
  }

  #drain(): Promise<void> {
    return new Promise((resolve) => {
      this.#onDrain = resolve;
      if (this.#queued === 0) resolve();
    });
  }
}
