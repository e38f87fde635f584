import type { SessionSpec } from '../config/schema.js';
import { Session } from './session.js';
import type { SessionStatus } from './status.js';

export type WorkerEvent = { session: string } & (
  | { level: 'info' | 'warn' | 'error'; message: string }
  | { part: string }
);

/** The sessions of one thread. All that goes in and out can be passed between threads. */
export class SessionWorker {
  readonly #directory: string;
  readonly #emit: (event: WorkerEvent) => void;
  readonly #sessions = new Map<string, Session>();

  constructor(directory: string, emit: (event: WorkerEvent) => void) {
    this.#directory = directory;
    this.#emit = emit;
  }

  /** The session is stopped until `start`. */
  async add(spec: SessionSpec): Promise<void> {
    const session = spec.name;
    const logAt =
      (level: 'info' | 'warn' | 'error') =>
      (message: string): void =>
        this.#emit({ session, level, message });
    const log = { info: logAt('info'), warn: logAt('warn'), error: logAt('error') };
    this.#sessions.set(
      session,
      new Session(spec, { directory: this.#directory, log, onPart: (part) => this.#emit({ session, part }) }),
    );
  }

  /** Gives a session new settings. Returns true if it had to stop for them, and waits for `start`. */
  async configure(spec: SessionSpec): Promise<boolean> {
    const session = this.#sessions.get(spec.name);
    const stops = session?.needsRestart(spec) ?? false;
    if (stops) await session?.stop();
    await session?.configure(spec);
    return stops;
  }

  async start(name: string): Promise<void> {
    await this.#sessions.get(name)?.start();
  }

  async stop(name: string): Promise<void> {
    await this.#sessions.get(name)?.stop();
  }

  async remove(name: string): Promise<void> {
    await this.stop(name);
    this.#sessions.delete(name);
  }

  /** The status of the named session, or of all sessions. */
  async status(name?: string): Promise<SessionStatus[]> {
    const sessions = name === undefined ? [...this.#sessions.values()] : [this.#sessions.get(name)];
    return sessions.flatMap((session) => session?.status ?? []);
  }
}
