/** A daemon on a small disk of its own, and the things that can be done to it. */
import { appendFileSync, copyFileSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { SessionStatus } from '../../recorder/daemon/status.js';
import { Child, until } from '../../recorder/demo/harness.js';
import { sum } from '../../src/collections.js';

const MAIN = fileURLToPath(new URL('../../recorder/asfrec.cjs', import.meta.url));

export class Rig {
  /** From each kill until the next daemon was listening. */
  readonly outages: { killedMs: number; backMs: number }[] = [];
  /** What the daemons said that they had not stored, by session. */
  readonly counted = new Map<string, number>();
  readonly #path: (name: string) => string;
  readonly #sessions: object[];
  /** Keeps the mount namespace alive from one daemon to the next. */
  readonly #holder: Child;
  #daemon: Child | undefined;
  #port = '';
  #keptFiles = 0;

  constructor(path: (name: string) => string, sessions: object[]) {
    this.#path = path;
    this.#sessions = sessions;
    for (const name of ['disk', 'kept']) mkdirSync(path(name));
    const script = 'mount -t tmpfs -o size=64m tmpfs "$0" && echo mounted && exec cat';
    this.#holder = new Child('unshare', ['-rm', 'sh', '-c', script, path('disk')], { stdio: 'pipe' });
  }

  /** Where finished recordings are: those on the disk, and those that were taken from removed folders. */
  get directories(): string[] {
    return [this.#onDisk('out'), this.#path('kept')];
  }

  get #running(): Child {
    if (!this.#daemon) throw new Error('no daemon has been started');
    return this.#daemon;
  }

  configure(defaults: object): void {
    const config = { directory: 'disk/out', http: '127.0.0.1:0', defaults, sessions: this.#sessions };
    writeFileSync(this.#path('config.json'), JSON.stringify(config));
  }

  async start(): Promise<void> {
    await this.#holder.says(/mounted/);
    const enter = ['-t', String(this.#holder.process.pid), '-U', '-m', '--preserve-credentials'];
    this.#daemon = new Child('nsenter', [...enter, process.execPath, MAIN, 'run', this.#path('config.json')]);
    await this.#daemon.says(/"msg":"started"/);
    [, this.#port = ''] = await this.#daemon.says(/http:\/\/127\.0\.0\.1:(\d+)/);
  }

  async kill(): Promise<void> {
    await this.#noteCounts();
    const killedMs = performance.now();
    await this.#running.stop('SIGKILL');
    await this.start();
    this.outages.push({ killedMs, backMs: performance.now() });
  }

  async reload(defaults: object): Promise<void> {
    this.configure(defaults);
    await this.#untilLogged(/"msg":"reloaded"/g, () => this.#running.process.kill('SIGHUP'));
  }

  fillDisk(): void {
    try {
      for (let block = 0; block < 65; block++) appendFileSync(this.#onDisk('ballast'), Buffer.alloc(2 ** 20));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOSPC') throw error;
    }
  }

  emptyDisk(): void {
    rmSync(this.#onDisk('ballast'), { force: true });
  }

  /**
   * Removes a session's folder with its open file in it. The finished files are taken out first, since nobody could be
   * expected to bring those back. Returns false if there was no moment at which all the others were finished.
   */
  async removeFolder(session: string): Promise<boolean> {
    const folder = this.#onDisk(`out/${session}`);
    const { file, state } = (await this.#status()).find(({ name }) => name === session) ?? {};
    if (!file || state !== 'recording') return false;
    this.#running.process.kill('SIGSTOP');
    const names = readdirSync(folder);
    const unfinished = names.filter((name) => !name.endsWith('.asf'));
    if (unfinished.length !== 1 || `${session}/${unfinished[0]}` !== file) {
      this.#running.process.kill('SIGCONT');
      return false;
    }
    for (const name of names.filter((each) => each.endsWith('.asf')))
      copyFileSync(join(folder, name), this.#path(`kept/${this.#keptFiles++}.asf`));
    rmSync(folder, { recursive: true });
    await this.#untilLogged(/was removed while/g, () => this.#running.process.kill('SIGCONT'));
    return true;
  }

  /** Returns the daemon's exit code. */
  async stop(): Promise<number | null> {
    await this.#noteCounts();
    return (await this.#running.stop('SIGTERM')).code;
  }

  async close(): Promise<void> {
    await this.#daemon?.stop('SIGKILL');
    await this.#holder.stop('SIGKILL');
  }

  #onDisk(name: string): string {
    return `/proc/${this.#holder.process.pid}/root${this.#path('disk')}/${name}`;
  }

  async #untilLogged(pattern: RegExp, cause: () => void): Promise<void> {
    const times = (): number => this.#running.stderr.match(pattern)?.length ?? 0;
    const before = times();
    cause();
    await until(() => times() > before);
  }

  async #status(): Promise<SessionStatus[]> {
    const response = await fetch(`http://127.0.0.1:${this.#port}/api/sessions`);
    return ((await response.json()) as { sessions: SessionStatus[] }).sessions;
  }

  async #noteCounts(): Promise<void> {
    for (const { name, skipped } of await this.#status()) {
      const drops = sum([skipped.droppedByDisk, skipped.droppedByKernel, skipped.overLimit], (count) => count ?? 0);
      this.counted.set(name, (this.counted.get(name) ?? 0) + drops);
    }
  }
}
