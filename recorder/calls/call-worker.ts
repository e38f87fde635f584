import { isDeepStrictEqual } from 'node:util';
import type { CallFeedSpec } from '../config/call-feeds.js';
import { nowUs } from '../timers/clock.js';
import { type CallFeed, CallHost, type HostContext } from './call-host.js';
import { MirrorFeed } from './mirror/feed.js';
import { SiprecFeed } from './siprec/feed.js';
import type { CallStatus, FeedStatus } from './status.js';

type Level = 'info' | 'warn' | 'error';

export type CallWorkerEvent =
  | { session: string; callId: string | undefined; level: Level; message: string }
  | { session: string; part: string }
  | { faults: string[] };

const FEEDS: Record<CallFeedSpec['kind'], (host: CallHost) => CallFeed> = {
  siprec: (host) => new SiprecFeed(host),
  mirror: (host) => new MirrorFeed(host),
};

const CHECK_INTERVAL_MS = 1000;

/** One feed and its calls, on their thread. All that goes in and out can be passed between threads. */
export class CallWorker {
  readonly #host: CallHost;
  readonly #feed: CallFeed;
  readonly #emit: (event: CallWorkerEvent) => void;
  readonly #timer = setInterval(() => this.#check(), CHECK_INTERVAL_MS);
  #faults: string[] = [];

  /** Nothing is received until `configure`. */
  constructor(directory: string, spec: CallFeedSpec, emit: (event: CallWorkerEvent) => void) {
    const logOf: HostContext['logOf'] = (session, callId) => {
      const at =
        (level: Level) =>
        (message: string): void =>
          emit({ session, callId, level, message });
      return { info: at('info'), warn: at('warn'), error: at('error') };
    };
    this.#emit = emit;
    this.#host = new CallHost(spec, { directory, logOf, onPart: (part, session) => emit({ session, part }) });
    this.#feed = FEEDS[spec.kind](this.#host);
  }

  async configure(spec: CallFeedSpec): Promise<void> {
    this.#host.configure(spec);
    await this.#feed.configure(spec);
    this.#check();
  }

  status(): FeedStatus {
    return this.#host.status;
  }

  list(id: string | undefined): CallStatus[] {
    return this.#host.list(id);
  }

  setPaused(id: string, isPaused: boolean): CallStatus[] {
    return this.#host.setPaused(id, isPaused);
  }

  /** Returns once every call's file has been handed on. */
  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#feed.close();
    this.#host.report(Infinity);
  }

  #check(): void {
    this.#host.report(nowUs());
    const faults = [this.#feed.fault ?? [], this.#host.faults].flat();
    if (!isDeepStrictEqual(faults, this.#faults)) this.#emit({ faults });
    this.#faults = faults;
  }
}
