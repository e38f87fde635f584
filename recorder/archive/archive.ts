/** The daemon's archive: it uploads finished files, watches the store, and applies the archive's retention. */
import { AsfrecError } from '../../src/errors.js';
import { counted } from '../../src/text.js';
import type { ArchiveConfig, ArchiveRules } from '../config/archive.js';
import type { LibraryEntry } from '../disk/entry.js';
import type { Logger } from '../logger.js';
import type { ArchiveContents, ArchivedFile, ArchiveListener } from './contents.js';
import type { StoreAccess } from './credentials.js';
import { Destination } from './destination.js';
import { Expiry } from './expiry.js';
import { Inventory } from './inventory.js';
import type { UploadJournal } from './journal.js';
import { Routine } from './routine.js';
import { UploadQueue } from './upload-queue.js';
import { Uploader } from './uploader.js';

/** What a cluster adds. */
export interface ArchiveRole {
  node?: string | undefined;
  /** Whether this node is the one that applies the archive's retention now. */
  mayRun?: (() => boolean) | undefined;
}

export interface ArchiveOptions extends ArchiveRole {
  directory: string;
  /** The config file's directory. */
  base: string;
  log: Logger;
  /** The daemon's own recordings, and whether each is to wait for its command. */
  files(): Promise<{ all: LibraryEntry[]; mustWait(entry: LibraryEntry): boolean }>;
  /** A local file has become deletable. */
  onStored(): void;
  graceMs?: number | undefined;
}

const SCAN_MS = { soon: 250, busy: 1000, idle: 10_000 };
const PROBE_MS = { down: 1000, up: 10_000 };
/** A pass lists the whole archive, so the rest after it grows with the time that it took. */
const EXPIRY_MS = { soon: 1000, failed: 10_000, usual: 60_000, most: 3_600_000 };
const REST_FACTOR = 20;
/** How long a stopping daemon goes on uploading. */
const GRACE_MS = 10_000;
const LISTENER_TIMEOUT_MS = 30_000;

export class Archive implements ArchiveContents {
  readonly access: StoreAccess;
  listener: ArchiveListener | undefined;
  readonly #options: ArchiveOptions;
  readonly #destination: Destination;
  readonly #journal: UploadJournal;
  readonly #inventory: Inventory;
  readonly #uploader: Uploader;
  readonly #queue: UploadQueue;
  readonly #expiry: Expiry;
  readonly #routines: Record<'probe' | 'scan' | 'expire', Routine>;
  readonly #end = new AbortController();
  /** The journal's names of the files on the disk, once they have been listed. */
  #present: Set<string> | undefined;
  #expiryRestMs = EXPIRY_MS.soon;
  #hasStarted = false;

  private constructor(destination: Destination, journal: UploadJournal, options: ArchiveOptions) {
    const [{ bucket, prefix }, { log, node, mayRun = () => true }] = [destination, options];
    this.access = destination.access;
    this.#options = options;
    this.#destination = destination;
    this.#journal = journal;
    this.#inventory = new Inventory(bucket, prefix);
    this.#uploader = new Uploader(bucket, journal, prefix, node, this.#end.signal);
    this.#queue = new UploadQueue((entry) => this.#store(entry), log);
    const onRemoved = (file: ArchivedFile): Promise<void> => this.#tell('removed', file);
    this.#expiry = new Expiry({ bucket, inventory: this.#inventory, prefix, log, mayRun, onRemoved });
    const probeRestMs = (): number => (this.#routines.probe.fault ? PROBE_MS.down : PROBE_MS.up);
    const scanRestMs = (): number => (this.#queue.files > 0 || this.#queue.fault ? SCAN_MS.busy : SCAN_MS.idle);
    this.#routines = {
      probe: new Routine('the archive cannot be used', () => this.#probe(), probeRestMs, log),
      scan: new Routine('the files to archive cannot be found', () => this.#scan(), scanRestMs, log),
      expire: new Routine(
        "the archive's retention fails",
        () => this.#expiry.pass(),
        (ms) => this.#restAfterExpiry(ms),
        log,
      ),
    };
  }

  /** It asks nothing of the store before `start`. */
  static async open(config: ArchiveConfig, options: ArchiveOptions): Promise<Archive> {
    const destination = new Destination(config, options.base);
    return new Archive(destination, await destination.journalIn(options.directory), options);
  }

  get faults(): string[] {
    return [...Object.values(this.#routines), this.#queue].flatMap(({ fault }) => fault ?? []);
  }

  get metrics(): [name: string, help: string, value: number][] {
    const { files, bytes, counts } = this.#queue;
    return [
      ['archive_up', '1 while the store answers', Number(!this.#routines.probe.fault)],
      ['archive_waiting_files', 'Files that wait to be archived', files],
      ['archive_waiting_bytes', 'The size of the files that wait to be archived', bytes],
      ['archive_uploaded_files_total', 'Files whose upload has been confirmed', counts.files],
      ['archive_uploaded_bytes_total', 'The size of the files whose upload has been confirmed', counts.bytes],
      ['archive_failures_total', 'Attempts to archive a file that failed', counts.failures],
      ['archive_deleted_files_total', "Recordings that the archive's retention deleted", this.#expiry.deletedFiles],
    ];
  }

  async *list(): AsyncGenerator<ArchivedFile> {
    for await (const { file } of this.#inventory.list()) yield file;
  }

  /** Whether the local file may be deleted. */
  isStored(entry: LibraryEntry): boolean {
    return this.#journal.isStored(entry);
  }

  configure(rules: ArchiveRules | undefined): void {
    this.#expiry.rules = rules;
    if (this.#hasStarted) this.#routines.expire.runIn(0);
  }

  start(): void {
    this.#hasStarted = true;
    for (const routine of Object.values(this.#routines)) routine.runIn(0);
  }

  /** A file may have become ready. */
  notice(): void {
    if (this.#hasStarted) this.#routines.scan.runIn(SCAN_MS.soon);
  }

  /** Uploads the last files, for as long as the grace lasts. The rest go at the next start. */
  async close(): Promise<void> {
    const stopped = Object.values(this.#routines).map((routine) => routine.stop());
    const end = (): void => {
      this.#queue.close();
      this.#end.abort(new Error('the daemon is stopping'));
      this.#destination.bucket.client.close();
    };
    const timer = setTimeout(end, this.#options.graceMs ?? GRACE_MS);
    if (this.#routines.probe.fault) end();
    if (this.#hasStarted) await this.#scan().catch(() => {});
    await this.#queue.idle();
    clearTimeout(timer);
    end();
    await Promise.all(stopped);
    const { files } = this.#queue;
    if (files > 0) this.#options.log.warn(`${counted(files, 'file')} will be archived at the next start`);
  }

  async #scan(): Promise<void> {
    const { all, mustWait } = await this.#options.files();
    const journal = this.#journal;
    const waiting = all.filter((entry) => !journal.isStored(entry) && !mustWait(entry));
    this.#queue.update(new Map(waiting.map((entry) => [journal.nameOf(entry), entry])));
    this.#present = new Set(all.map((entry) => journal.nameOf(entry)));
    await journal.keepOnly(this.#present);
    if (this.#orphans.length > 0) this.#routines.probe.runIn(PROBE_MS.down);
  }

  /** The multipart uploads whose files have gone or changed. */
  get #orphans(): string[] {
    return [...this.#journal.begun.keys()].filter(
      (name) => this.#present?.has(name) === false && !this.#queue.has(name),
    );
  }

  async #probe(): Promise<void> {
    await this.#destination.bucket.probe(this.#destination.prefix);
    for (const name of this.#orphans) await this.#uploader.abandon(name);
    if (!this.#routines.probe.fault) return;
    this.#options.log.info("the archive's store is back");
    this.#queue.retryNow();
    this.#routines.scan.runIn(0);
    if (this.#routines.expire.fault) this.#routines.expire.runIn(0);
  }

  async #store(entry: LibraryEntry): Promise<void> {
    const { path, bytes, modifiedMs, file, session } = entry;
    const { node, log, onStored } = this.#options;
    const key = await this.#uploader.upload(entry).catch((error: unknown) => {
      this.#routines.probe.runIn(PROBE_MS.down);
      throw error;
    });
    const url = this.#inventory.urlOf(key);
    await this.#tell('stored', { url, path, node, bytes, modifiedMs });
    await this.#journal.noteStored(this.#journal.nameOf(entry));
    log.info({ session, file, url, bytes }, 'archived');
    if (this.#expiry.rules?.maxSize !== undefined) this.#routines.expire.runIn(this.#expiryRestMs);
    onStored();
  }

  /** A listener that hangs must not hold up other files, or the daemon's stop. */
  async #tell(event: keyof ArchiveListener, file: ArchivedFile): Promise<void> {
    const { signal } = this.#end;
    signal.throwIfAborted();
    let giveUp = (): void => {};
    const late = new Promise<never>((_, reject) => {
      giveUp = () => reject(new AsfrecError('BUSY', 'the catalogue does not answer'));
    });
    const timer = setTimeout(giveUp, LISTENER_TIMEOUT_MS);
    signal.addEventListener('abort', giveUp);
    try {
      await Promise.race([this.listener?.[event](file), late]);
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', giveUp);
    }
  }

  #restAfterExpiry(tookMs: number): number {
    if (this.#routines.expire.fault) return EXPIRY_MS.failed;
    this.#expiryRestMs = Math.min(Math.max(EXPIRY_MS.soon, REST_FACTOR * tookMs), EXPIRY_MS.most);
    return Math.max(this.#expiryRestMs, Math.min(EXPIRY_MS.usual, (this.#expiry.rules?.maxAge ?? Infinity) / 2));
  }
}
