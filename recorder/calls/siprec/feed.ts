import { isDeepStrictEqual } from 'node:util';
import { formatEndpoint } from '../../../src/address.js';
import { messageOf } from '../../../src/errors.js';
import { TICK_US } from '../../../src/ingest/recorder.js';
import type { SipMessage } from '../../../src/sip/message.js';
import type { Session } from '../../../src/sip/server/dialog.js';
import { type Peer, type Reply, tagOf } from '../../../src/sip/server/reply.js';
import { SipServer } from '../../../src/sip/server/server.js';
import { counted } from '../../../src/text.js';
import type { SiprecSpec } from '../../config/call-feeds.js';
import { allowing } from '../../config/networks.js';
import { refreshDrops } from '../../net/kernel-drops.js';
import { Backoff } from '../../timers/backoff.js';
import { nowUs, wait } from '../../timers/clock.js';
import { Ticker } from '../../timers/ticker.js';
import type { CallFeed, CallHost } from '../call-host.js';
import { RepeatLogger } from '../repeat-logger.js';
import { bindSip, SipListener } from './listener.js';
import { PortPool } from './port-pool.js';
import { SocketCall } from './socket-call.js';

const CHECK_INTERVAL_MS = 1000;
const CHECKS = new Ticker(CHECK_INTERVAL_MS);
const STOPPED = 'the recorder stopped';

/** Answers SIPREC and plain INVITEs. */
export class SiprecFeed implements CallFeed<SiprecSpec> {
  fault: string | undefined;
  readonly #host: CallHost;
  readonly #server: SipServer;
  readonly #pool = new PortPool();
  readonly #ending = new Set<Promise<void>>();
  readonly #ignored = new RepeatLogger((message) => this.#host.log.warn(message));
  readonly #bugs = new RepeatLogger((message) => this.#host.log.error(message));
  readonly #timer = setInterval(() => this.#tick(), TICK_US / 1000);
  /** Set before anything is heard. */
  #spec!: SiprecSpec;
  #isAllowed = allowing(undefined);
  #listener: SipListener | undefined;
  #retries: { stop: AbortController; done: Promise<void> } | undefined;
  #isClosing = false;

  constructor(host: CallHost) {
    this.#host = host;
    this.#server = new SipServer({
      whyFull: (dialogs) => this.#whyFull(dialogs),
      open: (invite, peer) => this.#open(invite, peer),
      onRefusal: (request, peer, reply) => this.#onRefusal(request, peer, reply),
      onBug: (error) => this.#onBug(error),
    });
  }

  /** Calls in progress go on. If `listen` changes they lose their signalling, and end when their media stops. */
  async configure(spec: SiprecSpec): Promise<void> {
    const hasMoved = !isDeepStrictEqual(spec.listen, this.#spec?.listen);
    this.#spec = spec;
    this.#isAllowed = allowing(spec.allow);
    if (!hasMoved) return;
    await this.#stopListening();
    if (await this.#listen()) return;
    const stop = new AbortController();
    this.#retries = { stop, done: this.#retry(stop.signal) };
  }

  async close(): Promise<void> {
    this.#isClosing = true;
    this.#server.hangUpAll(STOPPED, nowUs());
    await Promise.all(this.#ending);
    clearInterval(this.#timer);
    await this.#stopListening();
    for (const logger of [this.#ignored, this.#bugs]) logger.flush(Infinity);
  }

  async #listen(): Promise<boolean> {
    try {
      const sockets = await bindSip(this.#spec.listen);
      this.#listener = new SipListener(sockets, {
        isAllowed: (address) => this.#isAllowed(address),
        onMessage: (message, peer) => this.#receive(message, peer),
        onIgnored: (text) => this.#ignored.note(text),
      });
      this.fault = undefined;
      this.#host.log.info(`answering calls at sip://${formatEndpoint(sockets.place)}, over UDP and TCP`);
    } catch (error) {
      if (messageOf(error) !== this.fault) this.#host.log.error(`${messageOf(error)}; retrying`);
      this.fault = messageOf(error);
    }
    return this.fault === undefined;
  }

  async #retry(signal: AbortSignal): Promise<void> {
    const backoff = new Backoff();
    do await wait(backoff.next(), signal);
    while (!signal.aborted && !(await this.#listen()));
  }

  async #stopListening(): Promise<void> {
    this.#retries?.stop.abort();
    await this.#retries?.done;
    await this.#listener?.close();
    this.#listener = undefined;
  }

  /** A bug that one message finds must not end the other calls. */
  #receive(message: SipMessage, peer: Peer): void {
    const { advertise: address = peer.local.address } = this.#spec;
    try {
      this.#server.receive(message, { ...peer, local: { ...peer.local, address } }, nowUs());
    } catch (error) {
      this.#onBug(error);
    }
  }

  #tick(): void {
    const timeUs = nowUs();
    this.#server.advance(timeUs);
    for (const logger of [this.#ignored, this.#bugs]) logger.flush(timeUs);
    void refreshDrops(CHECK_INTERVAL_MS);
  }

  #whyFull(dialogs: number): string | undefined {
    if (this.#isClosing) return STOPPED;
    const { maxCalls } = this.#spec;
    return dialogs >= maxCalls ? `it has its limit of ${counted(maxCalls, 'call')}` : this.#pool.whyFull(this.#spec);
  }

  #open(invite: SipMessage, peer: Peer): Session {
    const call = new SocketCall(invite, {
      spec: this.#spec,
      host: this.#host,
      pool: this.#pool,
      address: peer.local.address,
      isAllowed: this.#isAllowed,
      onEnd: (released) => {
        stopChecks();
        const done = released.catch((error: unknown) => this.#onBug(error)).finally(() => this.#ending.delete(done));
        this.#ending.add(done);
      },
    });
    const stopChecks = CHECKS.add(() => call.countKernelDrops());
    return call.session;
  }

  #onRefusal(request: SipMessage, { address }: Peer, { code, cause = '' }: Reply): void {
    // A 422 only asks for the same INVITE with a longer timer.
    if (code === 422) return;
    if (tagOf(request, 'to')) this.#ignored.note(`refused a change to a call from ${address} with ${code}: ${cause}`);
    else this.#host.refuse(request.callId, cause, code === 503);
  }

  #onBug(error: unknown): void {
    this.#bugs.note(`an internal error: ${(error instanceof Error && error.stack) || messageOf(error)}`);
  }
}
