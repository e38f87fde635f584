import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import pLimit from 'p-limit';
import { messageOf } from '../../src/errors.js';
import type { Logger } from '../logger.js';

const CONCURRENT_COMMANDS = 4;
const MAX_WAITING = 20_000;
const TIMEOUT_MS = 3_600_000;
/** How long a stopping daemon waits for the commands to finish. */
const GRACE_MS = 30_000;
const KEPT_OUTPUT_CHARACTERS = 1000;

/** Runs the command for each finished file. There is no shell, and a file's name is always one whole argument. */
export class Hooks {
  /** The files whose command has not finished. Retention does not delete them. */
  readonly pending = new Map<string, Promise<void>>();
  readonly #cwd: string;
  readonly #log: Logger;
  readonly #limit = pLimit(CONCURRENT_COMMANDS);
  readonly #end = new AbortController();

  constructor(cwd: string, log: Logger) {
    this.#cwd = cwd;
    this.#log = log;
  }

  /** Without `{path}`, the path is the last argument. */
  run([command, ...template]: readonly string[], file: string, session: string): void {
    if (command === undefined) return;
    const args = (template.some((arg) => arg.includes('{path}')) ? template : [...template, '{path}']).map((arg) =>
      arg.replace(/\{(path|name)\}/g, (_, field) => (field === 'path' ? file : session)),
    );
    const job =
      this.pending.size < MAX_WAITING
        ? this.#limit(() => this.#spawn(command, args))
        : Promise.reject(new Error('too many commands are waiting'));
    const logged = job.catch((error: unknown) =>
      this.#log.error({ session, file }, `onSegment failed: ${messageOf(error)}`),
    );
    this.pending.set(
      file,
      logged.finally(() => this.pending.delete(file)),
    );
  }

  async close(): Promise<void> {
    await Promise.race([
      Promise.all(this.pending.values()),
      setTimeout(GRACE_MS, undefined, { signal: this.#end.signal }).catch(() => {}),
    ]);
    this.#end.abort();
    await Promise.all(this.pending.values());
  }

  async #spawn(command: string, args: string[]): Promise<void> {
    const { signal } = this.#end;
    if (signal.aborted) throw new Error('the daemon stopped first');
    const env = { ...process.env, ASFREC_TOKEN: undefined };
    const child = spawn(command, args, {
      cwd: this.#cwd,
      env,
      stdio: ['ignore', 'ignore', 'pipe'],
      timeout: TIMEOUT_MS,
      killSignal: 'SIGKILL',
      signal,
    });
    let output = '';
    child.stderr?.on('data', (bytes: Buffer) => {
      output = (output + bytes.toString()).slice(-KEPT_OUTPUT_CHARACTERS);
    });
    const [code, killedBy] = await once(child, 'exit').finally(() =>
      setTimeout(10).then(() => child.stderr?.destroy()),
    );
    if (code !== 0)
      throw new Error(
        `${command} ${killedBy ? `was ended by ${killedBy}` : `exited with ${code}`}${output && `: ${output.trim()}`}`,
      );
  }
}
