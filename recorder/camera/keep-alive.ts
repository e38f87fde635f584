import { isSuccess, type RtspClient } from './client.js';
import { Redirect } from './redirect.js';

export type KeepAliveMethod = 'GET_PARAMETER' | 'OPTIONS';

export interface KeepAliveListener {
  onReply(status: number): void;
  /** A keep-alive was refused, or had no answer by the time of the next. */
  onFailure(): void;
  onRedirect(redirect: Redirect): void;
}

const otherThan = (method: KeepAliveMethod): KeepAliveMethod => (method === 'OPTIONS' ? 'GET_PARAMETER' : 'OPTIONS');

/** Keeps a session from timing out. It never ends one: a method that fails only gives way to the other. */
export class KeepAlive {
  readonly #client: RtspClient;
  readonly #url: string;
  readonly #listener: KeepAliveListener;
  readonly #timer: NodeJS.Timeout;
  #method: KeepAliveMethod;
  /** The latest keep-alive, until it succeeds or is refused. */
  #unanswered: object | undefined;
  #isStopped = false;

  constructor(client: RtspClient, url: string, method: KeepAliveMethod, everyMs: number, listener: KeepAliveListener) {
    this.#client = client;
    this.#url = url;
    this.#method = method;
    this.#listener = listener;
    this.#timer = setInterval(() => {
      if (this.#unanswered) this.#fail();
      void this.#send(true);
    }, everyMs).unref();
  }

  /** The method for the next connection. Some cameras hang up on one that they do not know. */
  get nextMethod(): KeepAliveMethod {
    return this.#unanswered ? otherThan(this.#method) : this.#method;
  }

  stop(): void {
    this.#isStopped = true;
    clearInterval(this.#timer);
  }

  #fail(): void {
    this.#method = otherThan(this.#method);
    this.#listener.onFailure();
  }

  async #send(mayRetry: boolean): Promise<void> {
    const token = {};
    this.#unanswered = token;
    const outcome = await this.#client.request(this.#method, this.#url).catch((error: Error) => error);
    if (this.#isStopped || this.#unanswered !== token) return;
    if (outcome instanceof Redirect) this.#listener.onRedirect(outcome);
    if (outcome instanceof Error) return;
    this.#unanswered = undefined;
    this.#listener.onReply(outcome.status);
    if (isSuccess(outcome)) return;
    this.#fail();
    if (mayRetry) await this.#send(false);
  }
}
