import type { CallFeedSpec } from '../config/call-feeds.js';
import { sessionKey } from '../config/names.js';
import type { Logger } from '../logger.js';
import { Thread } from '../threads.js';
import type { CallWorker, CallWorkerEvent } from './call-worker.js';
import type { CallStatus, FeedStatus } from './status.js';

export interface CallsOptions {
  directory: string;
  log: Logger;
  /** A `.part` file is complete, and on the disk. */
  onPart(path: string, name: string): void;
  onDeath(error: Error): void;
}

type CallThread = Thread<CallWorker, CallWorkerEvent>;

interface Entry {
  spec: CallFeedSpec;
  thread: CallThread;
  faults: string[];
}

/** The daemon's calls, as the main thread sees them. Each feed has a thread, which starts only if it is configured. */
export class Calls {
  readonly #options: CallsOptions;
  readonly #entries = new Map<CallFeedSpec['kind'], Entry>();
  /** By name. They stay after a reload has removed or renamed a feed, since its last files still need them. */
  readonly #specs = new Map<string, CallFeedSpec>();

  constructor(options: CallsOptions) {
    this.#options = options;
  }

  get faults(): string[] {
    return [...this.#entries.values()].flatMap(({ spec, faults }) => faults.map((fault) => `${spec.name}: ${fault}`));
  }

  get isOverloaded(): boolean {
    return [...this.#entries.values()].some(({ thread }) => thread.isOverloaded);
  }

  specOf(name: string): CallFeedSpec | undefined {
    return this.#specs.get(sessionKey(name));
  }

  /** A feed that stays keeps its calls. One that goes ends them. */
  async configure(specs: readonly CallFeedSpec[]): Promise<void> {
    for (const [kind, { thread }] of this.#entries) {
      if (specs.some((spec) => spec.kind === kind)) continue;
      this.#entries.delete(kind);
      // A thread that has died has been reported, and its files are found at the next start.
      await thread.call('close').catch((error: unknown) => thread.failure ?? Promise.reject(error));
      await thread.close();
    }
    for (const spec of specs) {
      const entry = this.#entries.get(spec.kind) ?? this.#start(spec);
      entry.spec = spec;
      this.#specs.set(sessionKey(spec.name), spec);
      await entry.thread.call('configure', spec);
    }
  }

  /** Returns once every call's file has been passed to `onPart`. */
  close(): Promise<void> {
    return this.configure([]);
  }

  status(): Promise<FeedStatus[]> {
    return this.#ask((thread) => thread.call('status'));
  }

  /** All calls in progress, or those with this Call-ID. */
  async list(id?: string): Promise<CallStatus[]> {
    return (await this.#ask((thread) => thread.call('list', id))).flat();
  }

  /** Acts on every call with this Call-ID, and returns them. */
  async setPaused(id: string, isPaused: boolean): Promise<CallStatus[]> {
    return (await this.#ask((thread) => thread.call('setPaused', id, isPaused))).flat();
  }

  #ask<T>(question: (thread: CallThread) => Promise<T>): Promise<T[]> {
    return Promise.all([...this.#entries.values()].map(({ thread }) => question(thread)));
  }

  #start(spec: CallFeedSpec): Entry {
    const { directory, log, onPart, onDeath } = this.#options;
    const onEvent = (event: CallWorkerEvent): void => {
      if ('faults' in event) entry.faults = event.faults;
      else if ('part' in event) onPart(event.part, event.session);
      else log[event.level]({ session: event.session, callId: event.callId }, event.message);
    };
    const options = { workerData: { directory, spec }, onEvent, onDeath };
    const entry: Entry = {
      spec,
      thread: new Thread(new URL('./call-thread.js', import.meta.url), options),
      faults: [],
    };
    this.#entries.set(spec.kind, entry);
    return entry;
  }
}
