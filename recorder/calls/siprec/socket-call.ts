import { setImmediate, setTimeout } from 'node:timers/promises';
import { AnsweredCall } from '../../../src/calls/siprec/answered-call.js';
import { sum } from '../../../src/collections.js';
import type { SipMessage } from '../../../src/sip/message.js';
import type { SiprecSpec } from '../../config/call-feeds.js';
import { refreshDrops } from '../../net/kernel-drops.js';
import type { Delivery } from '../../net/receiver.js';
import { nowUs, wallClockAt } from '../../timers/clock.js';
import type { CallHost } from '../call-host.js';
import type { HostedCall } from '../hosted-call.js';
import type { PortPair, PortPool } from './port-pool.js';

/** A BYE can overtake the last packets, and a busy thread may not have read them yet. */
const LINGER_MS = 100;

export interface SocketCallOptions {
  spec: SiprecSpec;
  host: CallHost;
  pool: PortPool;
  /** The address that the peer is told. */
  address: string;
  isAllowed(address: string): boolean;
  /** The call has ended, and `released` settles once its file has been handed on. */
  onEnd(released: Promise<void>): void;
}

/** An answered call with its sockets and its file. */
export class SocketCall {
  readonly session: AnsweredCall;
  readonly #options: SocketCallOptions;
  /** One for all of its sockets, which the batch receiver then reads together, in the order of arrival. */
  readonly #delivery: Delivery;
  readonly #pairs: PortPair[] = [];
  #opening: Promise<unknown> | undefined;
  #hosted: HostedCall | undefined;
  #kernelDrops = 0;

  constructor(invite: SipMessage, options: SocketCallOptions) {
    const { spec, host, address, isAllowed, onEnd } = options;
    const log = host.logOf(invite.callId);
    this.#options = options;
    const session = new AnsweredCall(
      invite,
      {
        address,
        idleMs: spec.idle,
        maxHoldMs: spec.maxHold,
        isAllowed,
        wallClockAt,
        warn: log.warn,
        openPorts: (stream) => this.#openPorts(stream),
        record: (call) => {
          this.#hosted = host.open(call);
          return this.#hosted;
        },
        close: (reason, timeUs) => onEnd(this.#close(reason, timeUs)),
      },
      nowUs(),
    );
    this.session = session;
    this.#delivery = {
      receive: (bytes, arrivalUs, origin) => session.receive(bytes, arrivalUs, origin),
      fail: (error) => log.error(error.message),
    };
  }

  countKernelDrops(): void {
    const drops = sum(this.#pairs, ({ sockets }) => sum(sockets, (socket) => socket.kernelDrops()));
    if (drops > this.#kernelDrops) this.#hosted?.recorder.count('droppedByKernel', drops - this.#kernelDrops);
    this.#kernelDrops = drops;
  }

  #openPorts(stream: number): Promise<number> {
    const { pool, spec } = this.#options;
    const opened = pool.open(spec, stream, this.#delivery).then((pair) => {
      this.#pairs.push(pair);
      return pair.port;
    });
    this.#opening = opened
      .catch(() => {})
      .then(() => {
        this.#opening = undefined;
      });
    return opened;
  }

  async #close(reason: string, timeUs: number): Promise<void> {
    const [{ host, pool }, hosted] = [this.#options, this.#hosted];
    // The end is in the file at once, in case of a kill.
    hosted?.update({ endedMs: wallClockAt(timeUs) / 1000, endReason: reason });
    if (this.#opening) await this.#opening;
    const drained = hosted ? this.#drain() : Promise.resolve();
    await Promise.all(this.#pairs.map((pair) => pool.close(pair, drained)));
    if (!hosted) return;
    hosted.end(reason, timeUs);
    await host.release(hosted);
  }

  async #drain(): Promise<void> {
    await setTimeout(LINGER_MS);
    await refreshDrops(LINGER_MS);
    await setImmediate();
    this.countKernelDrops();
  }
}
