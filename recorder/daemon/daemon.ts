import { realpath } from 'node:fs/promises';
import type { Endpoint } from '../../src/address.js';
import { AsfrecError, aboutFile } from '../../src/errors.js';
import { withScratch } from '../../src/io/file.js';
import type { ArchiveContents } from '../archive/contents.js';
import { Calls } from '../calls/calls.js';
import type { Cluster } from '../cluster/cluster.js';
import { isMovable, urlOfServer } from '../config/cluster.js';
import type { Config } from '../config/load.js';
import { Library } from '../disk/library.js';
import { makeFolder } from '../disk/make-folder.js';
import type { Logger } from '../logger.js';
import type { FinalizeSettings } from '../segments/finalize-queue.js';
import { SegmentPipeline } from '../segments/pipeline.js';
import { Thread } from '../threads.js';
import { ApiSessions } from './api-sessions.js';
import { Discovery } from './discovery.js';
import { lockDirectory } from './lock.js';
import { openFilesWarning } from './open-files.js';
import type { ServerContext } from './server-context.js';
import type { SessionWorker, WorkerEvent } from './session-worker.js';
import { Sessions } from './sessions.js';

/** Makes the directory if need be, shows that it can be written to, and returns its real path. */
function prepareDirectory(directory: string): Promise<string> {
  return aboutFile(directory, async () => {
    await makeFolder(directory);
    await withScratch(`${directory}/.check`, async () => {}).catch((error: Error) =>
      Promise.reject(error.cause ?? error),
    );
    return realpath(directory);
  });
}

interface Servers {
  /** Where the HTTP server listens. */
  readonly http?: Endpoint | undefined;
  /** If it throws, nothing has changed. */
  configure(config: Config): Promise<void>;
  readonly faults: string[];
  stopListening(): Promise<void>;
  close(): Promise<void>;
}

type ServersFor = (context: Omit<ServerContext, 'access' | 'catalogue'>) => Servers;

/** `asfrec run`: the sessions, and all that happens to their files afterwards. */
export class Daemon {
  readonly sessions: Sessions;
  readonly apiSessions: ApiSessions;
  readonly calls: Calls;
  readonly reloads = { failures: 0, hasLastFailed: false };
  readonly segments: SegmentPipeline;
  readonly library: Library;
  /** Settles if a receiving thread dies, which only a bug can make it do, or if the cluster refuses this node. */
  readonly broken: Promise<Error>;
  #onReceiving: () => void = () => {};
  readonly receiving = new Promise<void>((resolve) => {
    this.#onReceiving = resolve;
  });
  config: Config;
  cluster: Cluster | undefined;
  readonly #threads: Thread<SessionWorker, WorkerEvent>[];
  readonly #log: Logger;
  readonly #unlock: () => void;
  readonly #servers: Servers;
  #discovery: Discovery | undefined;
  readonly #onDeath: (error: Error) => void;

  private constructor(config: Config, directory: string, log: Logger, unlock: () => void, serversFor: ServersFor) {
    this.config = config;
    this.#log = log;
    this.#unlock = unlock;
    this.library = new Library(directory);
    this.#servers = serversFor({ library: this.library, log, daemon: this });
    let onDeath: (error: Error) => void = () => {};
    this.broken = new Promise((resolve) => {
      onDeath = resolve;
    });
    this.#onDeath = onDeath;
    const options = { workerData: directory, onEvent: (event: WorkerEvent) => this.#onEvent(event), onDeath };
    this.#threads = Array.from(
      { length: config.workers ?? 1 },
      () => new Thread(new URL('./session-thread.js', import.meta.url), options),
    );
    this.sessions = new Sessions(this.#threads);
    this.apiSessions = new ApiSessions(directory, this.sessions, log);
    this.calls = new Calls({ directory, log, onDeath, onPart: (part, name) => this.segments.add(part, name) });
    const settingsOf = (name: string | undefined): FinalizeSettings => this.#settingsOf(name);
    const isOverloaded = (): boolean => this.calls.isOverloaded || this.#threads.some((thread) => thread.isOverloaded);
    this.segments = new SegmentPipeline({ library: this.library, base: config.base, log, settingsOf, isOverloaded });
  }

  /** Files left by an earlier daemon are listed before recording starts, and finalized after it has started. */
  static async start(config: Config, log: Logger, serversFor: ServersFor): Promise<Daemon> {
    const directory = await prepareDirectory(config.directory);
    const daemon = new Daemon(config, directory, log, await lockDirectory(directory), serversFor);
    try {
      // The archive's retention runs on one node of a cluster.
      const mayRun = (): boolean => !config.cluster || daemon.cluster?.isLeader === true;
      await daemon.segments.openArchive(config.archive, { node: config.cluster?.node, mayRun });
      const leftovers = await daemon.segments.leftovers();
      await daemon.#openCluster();
      await daemon.#apply(config, undefined);
      await daemon.segments.recover(leftovers);
      return daemon;
    } catch (error) {
      await daemon.stop();
      throw error;
    }
  }

  get archive(): ArchiveContents | undefined {
    return this.segments.archive;
  }

  /** What is wrong now beyond single sessions, a sentence each. */
  get faults(): string[] {
    return [
      ...this.segments.status.faults,
      ...(this.#discovery?.faults ?? []),
      ...this.apiSessions.faults,
      ...this.calls.faults,
      ...(this.cluster?.faults ?? []),
      ...this.#servers.faults,
    ];
  }

  /** If it throws, nothing has changed. */
  async reload(config: Config): Promise<void> {
    const fixed = (['directory', 'workers'] as const).find((key) => (config[key] ?? 1) !== (this.config[key] ?? 1));
    if (fixed) throw new AsfrecError('BAD_CONFIG', `"${fixed}" can change only with a restart`);
    if ((['database', 'node'] as const).some((key) => config.cluster?.[key] !== this.config.cluster?.[key]))
      throw new AsfrecError('BAD_CONFIG', '"cluster" can change only with a restart');
    await this.#apply(config, this.config);
  }

  /** Returns when every file is finalized. */
  async stop(): Promise<void> {
    await this.cluster?.leave();
    await Promise.all([
      this.#discovery?.close(),
      this.sessions.close(),
      this.calls.close(),
      this.#servers.stopListening(),
    ]);
    await this.apiSessions.close();
    await Promise.all([this.segments.close(), ...this.#threads.map((thread) => thread.close())]);
    await this.#servers.close();
    this.#unlock();
  }

  async #openCluster(): Promise<void> {
    if (!this.config.cluster) return;
    const { Cluster } = await import('../cluster/cluster.js');
    const { sessions, library } = this;
    const context = { directory: library.directory, sessions, log: this.#log, onRefusal: this.#onDeath };
    this.cluster = await Cluster.open(this.config.cluster, context);
  }

  async #apply(config: Config, old: Config | undefined): Promise<void> {
    await this.segments.validate(config);
    await this.#servers.configure(config);
    this.config = config;
    this.#log.level = config.logLevel ?? 'info';
    for (const warning of config.warnings) this.#log.warn(warning);
    this.sessions.reservedNames = config.callFeeds.map(({ name }) => name);
    const shared = new Set(this.cluster && config.sessions.filter(isMovable));
    const changes = await this.sessions.configure(config.sessions.filter((spec) => !shared.has(spec)));
    await this.apiSessions.configure(config.defaults);
    await this.#configureDiscovery(config);
    await this.calls.configure(config.callFeeds);
    this.#onReceiving();
    if (this.cluster) {
      const { http } = this.#servers;
      this.cluster.url = config.cluster?.url ?? (http && urlOfServer(http));
      await this.cluster.configure([...shared], config.defaults);
    }
    const shortage = await openFilesWarning(this.sessions.specs, config.workers, config.callFeeds);
    if (shortage) this.#log.warn(shortage);
    this.segments.configure(config);
    this.#log.info({ directory: this.library.directory, ...changes }, old ? 'reloaded' : 'started');
  }

  async #configureDiscovery({ sap, defaults }: Config): Promise<void> {
    if (sap) {
      this.#discovery ??= new Discovery(this.sessions, this.#log);
      await this.#discovery.configure(sap, defaults);
    } else {
      await this.#discovery?.close();
      this.#discovery = undefined;
    }
  }

  #onEvent({ session, ...event }: WorkerEvent): void {
    if ('part' in event) this.segments.add(event.part, session);
    else this.#log[event.level]({ session }, event.message);
  }

  #settingsOf(name: string | undefined): FinalizeSettings {
    const own = name === undefined ? undefined : (this.sessions.specOf(name) ?? this.calls.specOf(name));
    const { format, onSegment } = own ?? this.config.defaults;
    return { name, format, onSegment };
  }
}
