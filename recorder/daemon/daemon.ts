import { mkdir, realpath, unlink } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import { AsfrecError, aboutFile, messageOf } from '../../src/errors.js';
import { TEMPORARY_NAME, withScratch } from '../../src/io/file.js';
import type { Config } from '../config/load.js';
import { filesBeingWritten } from '../disk/in-use.js';
import { filesUnder, Library } from '../disk/library.js';
import { PART_SUFFIX } from '../disk/part-file.js';
import type { Logger } from '../logger.js';
import { FinalizeQueue, type FinalizeSettings } from '../segments/finalize-queue.js';
import { Hooks } from '../segments/hooks.js';
import { applyRetention } from '../segments/retention.js';
import { Thread } from '../threads.js';
import { Discovery } from './discovery.js';
import type { Host, HostEvent } from './host.js';
import { lockDirectory } from './lock.js';
import type { ServerContext } from './server-context.js';
import { Sessions } from './sessions.js';

/** The retention rules are applied this often, and soon after each file is finalized. */
const RETENTION_INTERVAL_MS = 10_000;
const RETENTION_DELAY_MS = 500;

/** Makes the directory if need be, shows that it can be written to, and returns its real path. */
function prepareDirectory(directory: string): Promise<string> {
  return aboutFile(directory, async () => {
    await mkdir(directory, { recursive: true });
    await withScratch(`${directory}/.check`, async () => {}).catch((error: Error) =>
      Promise.reject(error.cause ?? error),
    );
    return realpath(directory);
  });
}

interface Servers {
  /** If it throws, nothing has changed. */
  configure(config: Config): Promise<void>;
  close(): Promise<void>;
}

type ServersFor = (context: Omit<ServerContext, 'access'>) => Servers;

/** `asfrec run`: the sessions, and all that happens to their files afterwards. */
export class Daemon {
  readonly sessions: Sessions;
  readonly finalizeQueue: FinalizeQueue;
  readonly library: Library;
  /** Settles if a receiving thread dies, which only a bug can make it do. */
  readonly broken: Promise<Error>;
  config: Config;
  readonly #threads: Thread<Host, HostEvent>[];
  readonly #log: Logger;
  readonly #unlock: () => void;
  readonly #hooks: Hooks;
  readonly #servers: Servers;
  #discovery: Discovery | undefined;
  #retention: { timer: NodeJS.Timeout; dueMs: number } | undefined;
  #retaining: Promise<void> = Promise.resolve();
  #isStopping = false;

  private constructor(config: Config, directory: string, log: Logger, unlock: () => void, serversFor: ServersFor) {
    this.config = config;
    this.#log = log;
    this.#unlock = unlock;
    this.library = new Library(directory);
    this.#hooks = new Hooks(config.base, log);
    this.#servers = serversFor({ library: this.library, log, daemon: this });
    let onDeath: (error: Error) => void = () => {};
    this.broken = new Promise((resolve) => {
      onDeath = resolve;
    });
    const options = { workerData: directory, onEvent: (event: HostEvent) => this.#onEvent(event), onDeath };
    this.#threads = Array.from(
      { length: config.workers ?? 1 },
      () => new Thread(new URL('./host-worker.js', import.meta.url), options),
    );
    this.sessions = new Sessions(this.#threads);
    const settingsOf = (name: string | undefined): FinalizeSettings => this.#settingsOf(name);
    this.finalizeQueue = new FinalizeQueue({
      directory,
      log,
      settingsOf,
      onFinished: (path, settings) => this.#onFinished(path, settings),
    });
  }

  /** Files left by an earlier daemon are listed before recording starts, and finalized after it has started. */
  static async start(config: Config, log: Logger, serversFor: ServersFor): Promise<Daemon> {
    const directory = await prepareDirectory(config.directory);
    const daemon = new Daemon(config, directory, log, await lockDirectory(directory), serversFor);
    try {
      const leftovers = (await filesUnder(directory)).filter(
        (file) => file.endsWith(`.asf${PART_SUFFIX}`) || TEMPORARY_NAME.test(file),
      );
      await daemon.#apply(config, undefined);
      await daemon.#recover(leftovers);
      return daemon;
    } catch (error) {
      await daemon.stop();
      throw error;
    }
  }

  /** If it throws, nothing has changed. */
  async reload(config: Config): Promise<void> {
    const fixed = (['directory', 'workers'] as const).find((key) => (config[key] ?? 1) !== (this.config[key] ?? 1));
    if (fixed) throw new AsfrecError('BAD_CONFIG', `"${fixed}" can change only with a restart`);
    await this.#apply(config, this.config);
  }

  /** Returns when every file is finalized. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    clearTimeout(this.#retention?.timer);
    await Promise.all([this.#discovery?.close(), this.sessions.close(), this.#servers.close()]);
    await Promise.all([this.finalizeQueue.close(), ...this.#threads.map((thread) => thread.close())]);
    await Promise.all([this.#hooks.close(), this.#retaining]);
    this.#unlock();
  }

  async #apply(config: Config, old: Config | undefined): Promise<void> {
    await this.#servers.configure(config);
    this.config = config;
    this.#log.level = config.logLevel ?? 'info';
    for (const warning of config.warnings) this.#log.warn(warning);
    const changes = await this.sessions.configure(config.sessions);
    if (
      !isDeepStrictEqual(
        config.sap && { ...config.defaults, ...config.sap },
        old?.sap && { ...old.defaults, ...old.sap },
      )
    ) {
      await this.#discovery?.close();
      this.#discovery = config.sap && new Discovery(config.sap, config.defaults, this.sessions, this.#log);
    }
    this.#retainIn(0);
    this.#log.info({ directory: this.library.directory, ...changes }, old ? 'reloaded' : 'started');
  }

  /** Finalizes leftover `.part` files and deletes temporary ones, except those that another process is writing. */
  async #recover(leftovers: readonly string[]): Promise<void> {
    const busy = leftovers.length > 0 ? await filesBeingWritten() : new Map();
    for (const file of leftovers.filter((each) => !busy.has(each))) {
      if (file.endsWith(PART_SUFFIX)) this.finalizeQueue.add(file);
      else await unlink(file).catch(() => {});
    }
  }

  #onEvent({ session, ...event }: HostEvent): void {
    if ('part' in event) this.finalizeQueue.add(event.part, this.#settingsOf(session));
    else this.#log[event.level]({ session }, event.message);
  }

  #settingsOf(name: string | undefined): FinalizeSettings {
    const { format, onSegment } = (name !== undefined && this.sessions.specOf(name)) || this.config.defaults;
    return { name, format, onSegment };
  }

  #onFinished(path: string, { name = '', onSegment = [] }: FinalizeSettings): void {
    this.#hooks.run(onSegment, path, name);
    this.library.expect(path);
    this.#retainIn(RETENTION_DELAY_MS);
  }

  #retainIn(delayMs: number): void {
    const dueMs = performance.now() + delayMs;
    if (this.#isStopping || !this.config.retention || (this.#retention && this.#retention.dueMs <= dueMs)) return;
    clearTimeout(this.#retention?.timer);
    const timer = setTimeout(() => {
      this.#retaining = applyRetention(
        this.library,
        this.config.retention ?? {},
        (file) => this.#hooks.pending.has(file),
        this.#log,
      )
        .catch((error: unknown) => this.#log.error(`retention: ${messageOf(error)}`))
        .then(() => {
          this.#retention = undefined;
          this.#retainIn(Math.min(RETENTION_INTERVAL_MS, (this.config.retention?.maxAge ?? Infinity) / 2));
        });
    }, delayMs);
    this.#retention = { timer, dueMs };
  }
}
