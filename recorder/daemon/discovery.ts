import type { Socket } from 'node:dgram';
import { messageOf } from '../../src/errors.js';
import { Span } from '../../src/io/span.js';
import { parseSap, SAP_PORT } from '../../src/sdp/sap.js';
import { type ConfigFile, DEFAULT_SETTINGS, type SessionSettings } from '../config/schema.js';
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

type SapConfig = NonNullable<ConfigFile['sap']>;

/** Listens to SAP, and keeps the daemon's sessions in step with what is announced. */
export class Discovery {
  readonly #announcements = new Announcements({});
  readonly #sessions: Sessions;
  readonly #log: Logger;
  readonly #timer = setInterval(() => this.#tick(), 1000);
  /** By group and interface. */
  readonly #listeners = new Map<string, { stop: AbortController; done: Promise<void> }>();
  /** Why groups are not being listened to. */
  readonly #failures = new Map<Binding, string>();
  #settings: SessionSettings = DEFAULT_SETTINGS;
  #heard = { packets: 0, bytes: 0 };

  constructor(sessions: Sessions, log: Logger) {
    this.#sessions = sessions;
    this.#log = log;
  }

  get faults(): string[] {
    return [...this.#failures.values(), this.#announcements.fault ?? []].flat();
  }

  /** Recordings that the new rules still match go on, with the new settings. */
  async configure(sap: SapConfig, defaults: SessionSettings): Promise<void> {
    const { groups = DEFAULT_GROUPS, match, maxSessions, timeout, ...own } = sap;
    // A stranger's announcement must not make the daemon send anything, unless that is asked for here.
    this.#settings = { ...defaults, when: 'sdp', feedback: 'none', ...own };
    const applied = this.#apply(this.#announcements.configure({ match, maxSessions, timeout }));
    await Promise.all([applied, this.#listenTo(groups)]);
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#listenTo([]);
    await Promise.allSettled(this.#announcements.names.map((name) => this.#sessions.remove(name, 'sap')));
  }

  async #listenTo(groups: readonly string[]): Promise<void> {
    const via = this.#settings.interface;
    const wanted = new Map(groups.map((address) => [`${address} ${via}`, address]));
    for (const [key, { stop, done }] of this.#listeners) {
      if (wanted.delete(key)) continue;
      this.#listeners.delete(key);
      stop.abort();
      await done;
    }
    for (const [key, address] of wanted) {
      const binding: Binding = {
        address,
        port: SAP_PORT,
        session: 0,
        channel: 'rtp',
        isGroup: true,
        sources: [],
        interface: via,
      };
      const stop = new AbortController();
      const done = this.#listen(binding, stop.signal).finally(() => this.#failures.delete(binding));
      this.#listeners.set(key, { stop, done });
    }
  }

  async #listen(binding: Binding, signal: AbortSignal): Promise<void> {
    const backoff = new Backoff();
    for (; !signal.aborted; await wait(backoff.next(), signal)) {
      try {
        const socket = await openSocket(binding);
        this.#log.info(`listening for SAP on ${binding.address}`);
        this.#failures.delete(binding);
        await this.#receive(socket, binding, signal).finally(() => socket.close());
      } catch (error) {
        const failure = `SAP: ${messageOf(error)}`;
        if (failure !== this.#failures.get(binding)) this.#log.error(`${failure}; retrying`);
        this.#failures.set(binding, failure);
      }
    }
  }

  /** Receives until discovery is stopped or the socket fails. */
  async #receive(socket: Socket, binding: Binding, signal: AbortSignal): Promise<void> {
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
    void this.#apply(this.#announcements.hear(message, sender, performance.now()));
  }

  #tick(): void {
    this.#heard = { packets: 0, bytes: 0 };
    void this.#apply(this.#announcements.expire(performance.now()));
  }

  #apply(changes: readonly Change[]): Promise<unknown> {
    // A session whose announcement has changed stays the same session, and keeps its counters.
    const recorded = new Set(changes.filter(({ action }) => action === 'record').map(({ name }) => name));
    const apply = async (change: Change): Promise<void> => {
      const session = change.name;
      if (change.action === 'record') {
        await this.#sessions.put({ ...this.#settings, name: session, source: sdpSource('SAP', change.sdp) }, 'sap');
      } else if (change.action === 'end') {
        this.#log.info({ session }, change.reason);
        if (!recorded.has(session)) await this.#sessions.remove(session, 'sap');
      } else {
        this.#log[change.isFault ? 'error' : 'warn']({ session }, `not recorded: ${change.reason}`);
      }
    };
    return Promise.all(
      changes.map((change) =>
        apply(change).catch((error: unknown) => this.#log.warn({ session: change.name }, messageOf(error))),
      ),
    );
  }
}
