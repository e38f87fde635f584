import type { Socket } from 'node:dgram';
import { messageOf } from '../../src/errors.js';
import { Span } from '../../src/io/span.js';
import { parseSap, SAP_PORT } from '../../src/sdp/sap.js';
import type { ConfigFile, SessionSettings } from '../config/schema.js';
import { sdpSource } from '../input/source.js';
import type { Logger } from '../logger.js';
import type { Binding } from '../net/binding.js';
import { openSocket } from '../net/dgram-receiver.js';
import { watchInterfaces } from '../net/interface-watch.js';
import { Backoff } from '../timers/backoff.js';
import { wait } from '../timers/clock.js';
import { Announcements, type Change } from './announcements.js';
import type { Sessions } from './sessions.js';

/** The global scope's group, and the local scope's, where AES67 devices announce. */
const DEFAULT_GROUPS = ['224.2.127.254', '239.255.255.255'];
/** Announcers keep all their traffic to 4 kbit/s. More than this is a flood, and would take time from recording. */
const MAX_PER_SECOND = { packets: 200, bytes: 400_000 } as const;

/** Listens to SAP, and keeps the daemon's sessions in step with what is announced. */
export class Discovery {
  readonly #announcements: Announcements;
  readonly #settings: SessionSettings;
  readonly #sessions: Sessions;
  readonly #log: Logger;
  readonly #stop = new AbortController();
  readonly #listening: Promise<unknown>;
  readonly #timer = setInterval(() => this.#tick(), 1000);
  #heard = { packets: 0, bytes: 0 };

  constructor(
    { groups = DEFAULT_GROUPS, match, maxSessions, timeout, ...own }: NonNullable<ConfigFile['sap']>,
    defaults: SessionSettings,
    sessions: Sessions,
    log: Logger,
  ) {
    this.#announcements = new Announcements({ match, maxSessions, timeout });
    // A stranger's announcement must not make the daemon send anything, unless that is asked for here.
    this.#settings = { ...defaults, when: 'sdp', feedback: 'none', ...own };
    this.#sessions = sessions;
    this.#log = log;
    const via = this.#settings.interface;
    this.#listening = Promise.all(
      groups.map((address) =>
        this.#listen({
          address,
          port: SAP_PORT,
          session: 0,
          channel: 'rtp',
          isGroup: true,
          sources: [],
          interface: via,
        }),
      ),
    );
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#stop.abort();
    await this.#listening;
    await Promise.allSettled(this.#announcements.names.map((name) => this.#sessions.remove(name)));
  }

  async #listen(binding: Binding): Promise<void> {
    const { signal } = this.#stop;
    const backoff = new Backoff();
    for (let lastFailure = ''; !signal.aborted; await wait(backoff.next(), signal)) {
      try {
        const socket = await openSocket(binding);
        this.#log.info(`listening for SAP on ${binding.address}`);
        lastFailure = '';
        await this.#receive(socket, binding).finally(() => socket.close());
      } catch (error) {
        if (messageOf(error) !== lastFailure) this.#log.error(`SAP: ${messageOf(error)}; retrying`);
        lastFailure = messageOf(error);
      }
    }
  }

  /** Receives until discovery is stopped or the socket fails. */
  async #receive(socket: Socket, binding: Binding): Promise<void> {
    const { signal } = this.#stop;
    const cleanUps: (() => void)[] = [];
    await new Promise<void>((resolve, reject) => {
      const stop = (): void => resolve();
      if (signal.aborted) stop();
      signal.addEventListener('abort', stop);
      cleanUps.push(() => signal.removeEventListener('abort', stop));
      cleanUps.push(watchInterfaces([binding], (name) => reject(new Error(`interface ${name} has gone or changed`))));
      socket.on('error', reject).on('message', (bytes, { address }) => this.#hear(bytes, address));
    }).finally(() => cleanUps.forEach((cleanUp) => void cleanUp()));
  }

  #hear(bytes: Buffer, sender: string): void {
    const heard = this.#heard;
    const message =
      ++heard.packets <= MAX_PER_SECOND.packets && heard.bytes <= MAX_PER_SECOND.bytes && parseSap(new Span(bytes));
    if (!message) return;
    heard.bytes += message.sdp.length;
    for (const change of this.#announcements.hear(message, sender, performance.now())) this.#apply(change);
  }

  #tick(): void {
    this.#heard = { packets: 0, bytes: 0 };
    for (const change of this.#announcements.expire(performance.now())) this.#apply(change);
  }

  #apply(change: Change): void {
    const session = change.name;
    const failed = (error: unknown): void => this.#log.warn({ session }, messageOf(error));
    if (change.action === 'record') {
      this.#sessions
        .add({ ...this.#settings, name: session, source: sdpSource('SAP', change.sdp) }, 'sap')
        .catch(failed);
    } else if (change.action === 'end') {
      this.#log.info({ session }, change.reason);
      this.#sessions.remove(session).catch(failed);
    } else {
      this.#log.warn({ session }, `not recorded: ${change.reason}`);
    }
  }
}
