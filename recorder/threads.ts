/** Calls from the main thread to an object in a worker, and events the other way. */
import { setPriority } from 'node:os';
import type { EventLoopUtilization } from 'node:perf_hooks';
import { parentPort, Worker, type WorkerOptions } from 'node:worker_threads';
import { AsfrecError, type ErrorCode, messageOf } from '../src/errors.js';

const MAX_SHARE = 0.85;
/** Over a shorter time, any work at all would count as a full load. */
const MIN_LOOK_MS = 500;

type Reply =
  { id: number; value?: unknown; error?: { code: ErrorCode | undefined; message: string } } | { event: unknown };

type Methods<T> = {
  [K in keyof T]: T[K] extends (...args: infer A) => infer R ? (...args: A) => Promise<Awaited<R>> : never;
};

/** In a worker: gives way to other threads. Only on Linux, since elsewhere it would slow the whole process. */
export function lowerPriority(niceness: number): void {
  try {
    if (process.platform === 'linux') setPriority(niceness);
  } catch {}
}

/** In a worker: answers calls to the object that `make` returns. */
export function serve<Event>(make: (emit: (event: Event) => void) => object): void {
  const post = (reply: Reply): void => parentPort?.postMessage(reply);
  const target = make((event) => post({ event })) as Record<string, (...args: unknown[]) => unknown>;
  parentPort?.on('message', async ({ id, method, args }) => {
    try {
      post({ id, value: await target[method]?.(...args) });
    } catch (error) {
      post({ id, error: { code: error instanceof AsfrecError ? error.code : undefined, message: messageOf(error) } });
    }
  });
}

export class Thread<T, Event = never> {
  /** Set once the worker has died. Every call then fails. */
  failure: Error | undefined;
  readonly #worker: Worker;
  readonly #calls = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();
  #lastId = 0;
  #load: { since: EventLoopUtilization; share: number } | undefined;

  constructor(file: URL, options: WorkerOptions & { onEvent?(event: Event): void; onDeath?(error: Error): void } = {}) {
    const { onEvent, onDeath, ...rest } = options;
    this.#worker = new Worker(file, rest);
    this.#worker.on('message', (reply: Reply) => {
      if ('event' in reply) return onEvent?.(reply.event as Event);
      const { id, value, error } = reply;
      if (error)
        this.#calls.get(id)?.reject(error.code ? new AsfrecError(error.code, error.message) : new Error(error.message));
      else this.#calls.get(id)?.resolve(value);
      this.#calls.delete(id);
    });
    this.#worker.on('error', (error) => {
      this.failure = error;
      for (const { reject } of this.#calls.values()) reject(error);
      onDeath?.(error);
    });
  }

  /** Whether its event loop had next to no idle time, from the last look to this one. */
  get isOverloaded(): boolean {
    const { eventLoopUtilization } = this.#worker.performance;
    const { since, share = 0 } = this.#load ?? {};
    const { idle, active, utilization } = eventLoopUtilization(since);
    if (idle + active < MIN_LOOK_MS) return share > MAX_SHARE;
    this.#load = { since: eventLoopUtilization(), share: utilization };
    return utilization > MAX_SHARE;
  }

  call<K extends keyof T & string>(method: K, ...args: Parameters<Methods<T>[K]>): ReturnType<Methods<T>[K]> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure;
      this.#worker.postMessage({ id: ++this.#lastId, method, args });
      this.#calls.set(this.#lastId, { resolve, reject });
    }) as ReturnType<Methods<T>[K]>;
  }

  async close(): Promise<void> {
    await this.#worker.terminate();
  }
}
