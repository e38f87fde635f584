import type { Block } from '../integrity/layout.js';
import type { OpenOptions } from './recording.js';

/** A file that is damaged all over must not flood a log. */
const MAX_MESSAGES = 20;
const MAX_PLAYLIST_MESSAGES = 200;

/**
 * Options with which a playlist reports damage. It opens a file anew for each pass and each seek, so a message that has
 * been given is not repeated.
 */
export function reportingDamage(say: (message: string) => void, options: OpenOptions = {}): OpenOptions {
  const log = new DamageLog(say, MAX_PLAYLIST_MESSAGES);
  return { ...options, onDamage: (message) => log.add(message) };
}

/** Puts the damage that a reader meets into words, each thing once. */
export class DamageLog {
  readonly #say: (message: string) => void;
  readonly #maxMessages: number;
  readonly #said = new Set<string>();
  #lastBlock: { number: number; isMended: boolean } | undefined;

  constructor(say: (message: string) => void, maxMessages: number = MAX_MESSAGES) {
    this.#say = say;
    this.#maxMessages = maxMessages;
  }

  add(message: string): void {
    if (this.#said.has(message) || this.#said.size > this.#maxMessages) return;
    this.#said.add(message);
    this.#say(this.#said.size > this.#maxMessages ? 'there is more damage; "asfrec verify" lists it' : message);
  }

  /** A run of blocks is named by its first. */
  addBlock({ number, start }: Block, isMended: boolean): void {
    const last = this.#lastBlock;
    this.#lastBlock = { number, isMended };
    if (last?.isMended === isMended && (number === last.number || number === last.number + 1)) return;
    this.add(
      `damaged at byte ${start}: a block does not match its checksum${isMended ? ', and is mended as it is read' : ''}`,
    );
  }
}
