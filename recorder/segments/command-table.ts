import { isDeepStrictEqual } from 'node:util';
import { sessionKey } from '../config/names.js';
import type { PipelineConfig } from './preflight.js';

type Command = string[] | undefined;

/** The names of the sessions that SAP announces. */
const ANNOUNCED_NAME = /^sap-(?:[a-z0-9-]+-)?[0-9a-f]{8}$/;

/**
 * The present `onSegment` command for each session's files. It goes by the config and not by the running sessions,
 * because files outlast their session.
 */
export class CommandTable {
  readonly #config: PipelineConfig;
  readonly #configured: Map<string, Command>;
  /** The commands of their own that sessions had when a reload removed them. */
  readonly #removed: Map<string, Command>;
  readonly #announced: Command;

  constructor(config: PipelineConfig, previous?: CommandTable) {
    this.#config = config;
    const named = [...config.sessions, ...(config.callFeeds ?? [])];
    this.#configured = new Map(named.map(({ name, onSegment }) => [sessionKey(name), onSegment]));
    this.#removed = new Map(previous ? previous.#ownCommands() : []);
    for (const key of this.#configured.keys()) this.#removed.delete(key);
    this.#announced = config.sap || !previous ? config.sap?.onSegment : previous.#announced;
  }

  commandOf(session = ''): Command {
    const key = sessionKey(session);
    if (this.#configured.has(key)) return this.#configured.get(key);
    const announced = ANNOUNCED_NAME.test(session) ? this.#announced : undefined;
    return this.#removed.get(key) ?? announced ?? this.#config.defaults.onSegment;
  }

  #ownCommands(): [string, Command][] {
    const { onSegment } = this.#config.defaults;
    return [...this.#removed, ...[...this.#configured].filter(([, own]) => !isDeepStrictEqual(own, onSegment))];
  }
}
