/** One run of an `onSegment` command. There is no shell, and a file's name is always one whole argument. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { access, constants, open, stat } from 'node:fs/promises';
import { delimiter, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, systemCode } from '../../src/errors.js';
import { exists } from '../../src/io/file.js';
import { shortageOf } from '../disk/shortage.js';

export interface Invocation {
  command: readonly string[];
  file: string;
  session: string;
  cwd: string;
  /** Ends the command. Its reason is reported as the cause. */
  signal: AbortSignal;
}

const KEPT_OUTPUT_CHARACTERS = 1000;
/** How long output may trail the exit. A child that the command left running may hold the pipe for ever. */
const OUTPUT_GRACE_MS = 10;
const IS_WINDOWS = process.platform === 'win32';

/** Rejects unless the command exits with 0. Without `{path}`, the path is the last argument. */
export async function runCommand({ command, file, session, cwd, signal }: Invocation): Promise<void> {
  const [program = '', ...template] = command;
  const args = (template.some((arg) => arg.includes('{path}')) ? template : [...template, '{path}']).map((arg) =>
    arg.replace(/\{(path|name)\}/g, (_, field) => (field === 'path' ? file : session)),
  );
  signal.throwIfAborted();
  const env = { ...process.env, ASFREC_TOKEN: undefined };
  // The command leads a process group, so that ending it also ends what it started.
  const child = spawn(program, args, { cwd, env, stdio: ['ignore', 'ignore', 'pipe'], detached: !IS_WINDOWS });
  const end = (): void => {
    try {
      if (child.pid !== undefined) process.kill(IS_WINDOWS ? child.pid : -child.pid, 'SIGKILL');
    } catch {}
  };
  signal.addEventListener('abort', end);
  let output = '';
  child.stderr?.on('data', (bytes: Buffer) => {
    output = (output + bytes.toString()).slice(-KEPT_OUTPUT_CHARACTERS);
  });
  const [code, killedBy] = await once(child, 'exit')
    .catch(async (error: unknown) => {
      const cause = shortageOf(error) === 'descriptors' ? 'too many open files' : messageOf(error);
      const fault = shortageOf(error) ? undefined : await programFault(program, cwd);
      throw new Error(fault ?? `${program} cannot be started: ${cause}`, { cause: error });
    })
    .finally(async () => {
      signal.removeEventListener('abort', end);
      await sleep(OUTPUT_GRACE_MS);
      child.stderr?.destroy();
    });
  if (code === 0) return;
  const how = signal.aborted
    ? `was ended, since ${messageOf(signal.reason)}`
    : killedBy
      ? `was ended by ${killedBy}`
      : `exited with ${code}`;
  throw new Error(`${program} ${how}${output.trim() && `: ${output.trim()}`}`);
}

/** Why a program cannot be run, or undefined if it can. It is looked for as `runCommand` would look for it. */
export async function programFault(
  program: string,
  cwd: string,
  searchPath: string = process.env.PATH ?? '/usr/bin:/bin',
): Promise<string | undefined> {
  if (program === '') return "the program's name is empty";
  const hasFolder = (IS_WINDOWS ? /[\\/]/ : /\//).test(program);
  const folders = hasFolder ? [''] : [...(IS_WINDOWS ? [''] : []), ...searchPath.split(delimiter)];
  const endings = IS_WINDOWS ? ['', '.com', '.exe'] : [''];
  let fault: string | undefined;
  for (const file of folders.flatMap((folder) => endings.map((ending) => resolve(cwd, folder, program + ending)))) {
    const status = await stat(file).catch((error: unknown) => systemCode(error));
    if (typeof status !== 'object') {
      if (status === 'EACCES' && hasFolder) fault = `${file} cannot be reached: permission denied`;
      continue;
    }
    const cause = status.isFile() ? await fileFault(file, cwd) : 'is not a file';
    if (cause === undefined) return undefined;
    fault ??= `${file} ${cause}`;
  }
  if (fault) return fault;
  const hint = /\s/.test(program) ? '; there is no shell, so give each argument as an item of the list' : '';
  if (hasFolder) return `${resolve(cwd, program)} does not exist${hint}`;
  const isBeside = await exists(resolve(cwd, program));
  return `${program} is not on the PATH${isBeside ? `; write ./${program} for the file beside the config` : hint}`;
}

/** The longest `#!` line that Linux reads. */
const SHEBANG_BYTES = 256;

async function fileFault(file: string, cwd: string): Promise<string | undefined> {
  try {
    await access(file, constants.X_OK);
  } catch {
    return 'is not executable';
  }
  const head = Buffer.alloc(SHEBANG_BYTES);
  await open(file)
    .then((handle) => handle.read(head).finally(() => handle.close()))
    .catch(() => {});
  const [, interpreter] = /^#![ \t]*([^ \t\n\0]+)/.exec(head.toString()) ?? [];
  if (interpreter === undefined || IS_WINDOWS || (await exists(resolve(cwd, interpreter)))) return undefined;
  return `needs the interpreter ${JSON.stringify(interpreter)}, which does not exist`;
}
