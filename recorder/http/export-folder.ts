/** The temporary folder that holds a server's exports. Its name says which process it belongs to. */
import { createHash } from 'node:crypto';
import { readlinkSync, rmSync } from 'node:fs';
import { lstat, mkdtemp, readdir, rm, utimes } from 'node:fs/promises';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import { aboutFile, systemCode } from '../../src/errors.js';

const PREFIX = 'asfrec-exports-';
const NAME = new RegExp(`^${PREFIX}(?:([0-9a-f]{8})-(\\d+)-)?[A-Za-z0-9]{6}$`);
/** A folder in use is touched this often, for the sake of processes that cannot see its owner. */
const TOUCH_MS = 3_600_000;
const ABANDONED_MS = 24 * TOUCH_MS;

/** Names the host and the PID namespace. Containers may share a temporary directory and not their process IDs. */
function processScope(): string {
  let namespace = '';
  try {
    namespace = readlinkSync('/proc/self/ns/pid');
  } catch {}
  return createHash('sha256').update(`${hostname()} ${namespace}`).digest('hex').slice(0, 8);
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return systemCode(error) !== 'ESRCH';
  }
}

/**
 * Removes the folders that killed servers left. Call it before this process exports anything: a folder with our own
 * process ID is taken to be from an earlier process that had the same one.
 */
export async function removeLeftoverExports(parent: string = tmpdir()): Promise<void> {
  const ownScope = processScope();
  for (const name of await readdir(parent).catch(() => [])) {
    const match = NAME.exec(name);
    const status = match && (await lstat(join(parent, name)).catch(() => undefined));
    if (!match || !status?.isDirectory() || status.uid !== (process.getuid?.() ?? status.uid)) continue;
    const [scope, pid] = [match[1], Number(match[2])];
    const isLeftover =
      scope === ownScope ? pid === process.pid || !isRunning(pid) : Date.now() - status.mtimeMs > ABANDONED_MS;
    if (isLeftover) await rm(join(parent, name), { recursive: true, force: true }).catch(() => {});
  }
}

/** It is made on first use, and only this user can enter it. */
export class ExportFolder {
  #path: string | undefined;
  #touching: NodeJS.Timeout | undefined;

  async path(): Promise<string> {
    if (this.#path) return this.#path;
    const made = await aboutFile(tmpdir(), () => mkdtemp(join(tmpdir(), `${PREFIX}${processScope()}-${process.pid}-`)));
    if (this.#path) await rm(made, { recursive: true });
    this.#touching ??= setInterval(() => utimes(made, new Date(), new Date()).catch(() => {}), TOUCH_MS).unref();
    this.#path ??= made;
    return this.#path;
  }

  remove(): void {
    clearInterval(this.#touching);
    if (this.#path) rmSync(this.#path, { recursive: true, force: true, maxRetries: 3 });
  }
}
