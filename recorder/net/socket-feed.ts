import type { Endpoint } from '../../src/address.js';
import { sum } from '../../src/collections.js';
import { AsfrecError } from '../../src/errors.js';
import type { RtpSession } from '../../src/sdp/description.js';
import type { Settings } from '../settings/settings.js';
import { formatBytes } from '../settings/units.js';
import { type Binding, bindingsOf, describeBinding } from './binding.js';
import type { Feed } from './feed.js';
import { watchInterfaces } from './interface-watch.js';
import { type Delivery, openAll, type ReceiverSocket } from './receiver.js';
import { dropAdvice, RECEIVERS } from './receivers.js';

export interface SocketOptions extends Pick<Settings, 'receiver'> {
  interface?: string | undefined;
  /** Fail when an interface that the sockets depend on goes or comes back, so that they are opened anew. */
  watchesInterfaces?: boolean | undefined;
}

/** Listens on the ports and groups that a description names. */
export class SocketFeed implements Feed {
  readonly #bindings: Binding[];
  readonly #options: SocketOptions;
  #sockets: ReceiverSocket[] = [];
  #closedDrops = 0;
  #unwatch: (() => void) | undefined;

  constructor(sessions: readonly RtpSession[], options: SocketOptions) {
    this.#bindings = bindingsOf(sessions, options.interface);
    this.#options = options;
  }

  get dropAdvice(): string {
    return `the socket buffer is ${this.#buffer}; ${dropAdvice(this.#options.receiver)}`;
  }

  get #buffer(): string {
    return formatBytes(this.#sockets[0]?.bufferBytes ?? 0);
  }

  async open(delivery: Delivery): Promise<string> {
    this.#sockets = await openAll(RECEIVERS[this.#options.receiver], this.#bindings, delivery);
    if (this.#options.watchesInterfaces) {
      this.#unwatch = watchInterfaces(this.#bindings, (name) =>
        delivery.fail(new AsfrecError('NETWORK', `interface ${name} has gone or changed`)),
      );
    }
    const rtp = this.#bindings.filter(({ channel }) => channel === 'rtp');
    const caveat = this.#sockets.some((socket) => socket.hearsOtherInterfaces)
      ? "; this kernel's settings let in the group's packets from other interfaces that have joined it"
      : '';
    return `listening on ${rtp.map(describeBinding).join(', ')} (socket buffer ${this.#buffer})${caveat}`;
  }

  whereIs(sessions: ReadonlySet<number>): string {
    const bindings = this.#bindings.filter(({ channel, session }) => channel === 'rtp' && sessions.has(session));
    const advice = bindings.some(({ isGroup }) => isGroup)
      ? ' (if the group is on another network, name its interface)'
      : '';
    return `on ${bindings.map(describeBinding).join(', ')}${advice}`;
  }

  kernelDrops(): number {
    return this.#closedDrops + sum(this.#sockets, (socket) => socket.kernelDrops());
  }

  /** From the session's RTCP port, which is the last of its sockets. */
  send(session: number, bytes: Uint8Array, to: Endpoint): void {
    if (to.port > 0)
      this.#sockets[this.#bindings.findLastIndex((binding) => binding.session === session)]?.send(bytes, to);
  }

  async close(): Promise<void> {
    this.#unwatch?.();
    this.#closedDrops = this.kernelDrops();
    await Promise.all(this.#sockets.splice(0).map((socket) => socket.close()));
  }
}
