import { AsfrecError, systemCode } from '../../../src/errors.js';
import type { SiprecSpec } from '../../config/call-feeds.js';
import type { Binding } from '../../net/binding.js';
import { type Delivery, openAll, type ReceiverSocket } from '../../net/receiver.js';
import { RECEIVERS } from '../../net/receivers.js';

/** How many pairs that other programs hold are tried for one stream. */
const MAX_BUSY_PAIRS = 64;

export interface PortPair {
  port: number;
  sockets: ReceiverSocket[];
}

type PoolSpec = Pick<SiprecSpec, 'listen' | 'ports' | 'receiver'>;

/** Hands out pairs of ports in turn, so that a call's late packets do not reach the next call. */
export class PortPool {
  readonly #taken = new Set<number>();
  /** The pairs of calls that have ended, until their sockets are closed. */
  readonly #returning = new Map<number, Promise<unknown>>();
  #turn = 0;

  /** Why no stream could get a port, if none could. */
  whyFull({ ports: { first, pairs } }: PoolSpec): string | undefined {
    if (this.#taken.size - this.#returning.size < pairs) return undefined;
    // After a reload, some may lie outside the range.
    const held = [...this.#taken].filter(
      (port) => port >= first && port < first + 2 * pairs && !this.#returning.has(port),
    );
    return held.length < pairs ? undefined : 'all of its ports are in use';
  }

  /** Throws `BUSY` or `NETWORK`. */
  async open(spec: PoolSpec, session: number, delivery: Delivery): Promise<PortPair> {
    let pair = await this.#tryOpen(spec, session, delivery);
    if (!pair && this.#returning.size > 0) {
      await Promise.all(this.#returning.values());
      pair = await this.#tryOpen(spec, session, delivery);
    }
    if (!pair) throw new AsfrecError('BUSY', 'all of its ports are in use');
    return pair;
  }

  /** Closes the sockets once `drained` has settled. */
  async close({ port, sockets }: PortPair, drained: Promise<unknown>): Promise<void> {
    const closed = drained.then(async () => {
      await Promise.all(sockets.map((socket) => socket.close()));
      this.#taken.delete(port);
      this.#returning.delete(port);
    });
    this.#returning.set(port, closed);
    await closed;
  }

  async #tryOpen(
    { listen, ports, receiver }: PoolSpec,
    session: number,
    delivery: Delivery,
  ): Promise<PortPair | undefined> {
    const shared = { address: listen.address, session, isGroup: false, sources: [], interface: undefined };
    for (let tried = 0, busy = 0; tried < ports.pairs && busy < MAX_BUSY_PAIRS; tried++) {
      const port = ports.first + 2 * (this.#turn++ % ports.pairs);
      if (this.#taken.has(port)) continue;
      this.#taken.add(port);
      const bindings: Binding[] = [
        { ...shared, port, channel: 'rtp' },
        { ...shared, port: port + 1, channel: 'rtcp' },
      ];
      try {
        return { port, sockets: await openAll(RECEIVERS[receiver], bindings, delivery) };
      } catch (error) {
        this.#taken.delete(port);
        if (systemCode((error as Error).cause) !== 'EADDRINUSE') throw error;
        busy++;
      }
    }
    return undefined;
  }
}
