import { once } from 'node:events';
import { type Endpoint, formatEndpoint } from '../../src/address.js';
import type { ArchiveContents } from '../archive/contents.js';
import { Catalogue } from '../catalogue/catalogue.js';
import type { ClusterNode } from '../catalogue/shared/service.js';
import type { Access } from '../config/access.js';
import { urlOfServer } from '../config/cluster.js';
import { lockDirectory } from '../daemon/lock.js';
import type { Listener, ServerContext } from '../daemon/server-context.js';
import { httpServer } from '../http/server.js';
import { networkError } from '../net/interfaces.js';
import { rtspServer } from '../rtsp-server/server.js';

export interface ServerConfig extends Access {
  http?: Endpoint | undefined;
  rtsp?: Endpoint | undefined;
  cluster?: ClusterNode | undefined;
}

type Context = ServerContext & { daemon?: { archive?: ArchiveContents | undefined } };

const KINDS = { http: httpServer, rtsp: rtspServer } as const;
type Kind = keyof typeof KINDS;

/** The servers over a directory of recordings, for `run` and for `serve`. */
export class Servers {
  readonly #context: Context;
  readonly #running = new Map<Kind, Listener & { at: string }>();

  constructor(context: Omit<Context, 'access' | 'catalogue'>) {
    const { library, log, daemon } = context;
    const catalogue = new Catalogue({ library, log, lock: lockDirectory, isDaemon: daemon !== undefined });
    this.#context = { ...context, catalogue, access: { token: undefined, hosts: [] } };
  }

  get http(): Endpoint | undefined {
    return this.#running.get('http')?.server.address() as Endpoint | undefined;
  }

  /** What is wrong with the catalogue now, a sentence each. */
  get faults(): string[] {
    return this.#context.catalogue.faults;
  }

  /** Starts, moves and stops servers to match `config`. If it throws, nothing has changed. */
  async configure(config: ServerConfig): Promise<void> {
    const moved = (Object.keys(KINDS) as Kind[]).filter(
      (kind) => (config[kind] && formatEndpoint(config[kind])) !== this.#running.get(kind)?.at,
    );
    const before = new Map(
      moved.map((kind) => [kind, this.#running.get(kind)?.server.address() as Endpoint | undefined]),
    );
    const { access, catalogue } = this.#context;
    const { token, hosts, cluster } = config;
    // Other nodes ask for this one by the name in its URL.
    this.#context.access = { token, hosts: cluster?.url ? [...hosts, new URL(cluster.url).hostname] : hosts };
    // A request may come as soon as the first server listens.
    if (this.#running.size === 0) this.#share(config);
    try {
      await this.#move(moved.map((kind) => [kind, config[kind]]));
    } catch (error) {
      this.#context.access = access;
      await this.#move([...before]);
      throw error;
    }
    this.#share(config);
    if (this.#running.size > 0 || cluster) await catalogue.follow();
  }

  /** The catalogue goes on until `close`, and so learns of the files that are finalized in between. */
  stopListening(): Promise<void> {
    return this.#move([...this.#running.keys()].map((kind) => [kind, undefined]));
  }

  async close(): Promise<void> {
    await this.stopListening();
    await this.#context.catalogue.close();
  }

  #share({ cluster, token }: ServerConfig): void {
    const { catalogue, daemon } = this.#context;
    const ownUrl = this.http && urlOfServer(this.http);
    catalogue.share({
      token,
      archive: daemon?.archive,
      cluster: cluster && { database: cluster.database, node: cluster.node, url: cluster.url ?? ownUrl },
    });
  }

  async #move(places: [Kind, Endpoint | undefined][]): Promise<void> {
    for (const [kind] of places) {
      this.#running.get(kind)?.close();
      this.#running.delete(kind);
      if (kind === 'rtsp') this.#context.rtsp = undefined;
    }
    for (const [kind, place] of places) {
      if (!place) continue;
      const listener = KINDS[kind](this.#context);
      const { server } = listener;
      await once(server.listen(place.port, place.address), 'listening').catch((error: unknown) => {
        throw networkError(`serve ${kind.toUpperCase()} on ${formatEndpoint(place)}`, error);
      });
      server.on('error', (error) => this.#context.log.error(`${kind.toUpperCase()}: ${error.message}`));
      this.#running.set(kind, { ...listener, at: formatEndpoint(place) });
      if (kind === 'rtsp') this.#context.rtsp = server.address() as Endpoint;
      this.#context.log.info(`serving ${kind}://${formatEndpoint(server.address() as Endpoint)}/`);
    }
  }
}
