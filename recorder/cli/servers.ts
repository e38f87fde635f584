import { once } from 'node:events';
import { type Endpoint, formatEndpoint } from '../../src/address.js';
import { Catalogue } from '../catalogue/catalogue.js';
import type { Access } from '../config/access.js';
import { lockDirectory } from '../daemon/lock.js';
import type { Listener, ServerContext } from '../daemon/server-context.js';
import { httpServer } from '../http/server.js';
import { networkError } from '../net/interfaces.js';
import { rtspServer } from '../rtsp-server/server.js';

export interface ServerConfig extends Access {
  http?: Endpoint | undefined;
  rtsp?: Endpoint | undefined;
}

const KINDS = { http: httpServer, rtsp: rtspServer } as const;
type Kind = keyof typeof KINDS;

/** The servers over a directory of recordings, for `run` and for `serve`. */
export class Servers {
  readonly #context: ServerContext;
  readonly #running = new Map<Kind, Listener & { at: string }>();

  constructor(context: Omit<ServerContext, 'access' | 'catalogue'>) {
    const { library, log, daemon } = context;
    const catalogue = new Catalogue({ library, log, lock: lockDirectory, isDaemon: daemon !== undefined });
    this.#context = { ...context, catalogue, access: { token: undefined, hosts: [] } };
  }

  get http(): Endpoint | undefined {
    return this.#running.get('http')?.server.address() as Endpoint | undefined;
  }

  /** Starts, moves and stops servers to match `config`. If it throws, nothing has changed. */
  async configure(config: ServerConfig): Promise<void> {
    const moved = (Object.keys(KINDS) as Kind[]).filter(
      (kind) => (config[kind] && formatEndpoint(config[kind])) !== this.#running.get(kind)?.at,
    );
    const before = new Map(
      moved.map((kind) => [kind, this.#running.get(kind)?.server.address() as Endpoint | undefined]),
    );
    const { access } = this.#context;
    this.#context.access = { token: config.token, hosts: config.hosts };
    try {
      await this.#move(moved.map((kind) => [kind, config[kind]]));
    } catch (error) {
      this.#context.access = access;
      await this.#move([...before]);
      throw error;
    }
    if (this.#running.size > 0) await this.#context.catalogue.follow();
  }

  async close(): Promise<void> {
    await this.#move([...this.#running.keys()].map((kind) => [kind, undefined]));
    await this.#context.catalogue.close();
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
