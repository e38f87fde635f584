import { unlink } from 'node:fs/promises';
import { AsfrecError, messageOf } from '../../src/errors.js';
import { TEMPORARY_NAME } from '../../src/io/file.js';
import { counted } from '../../src/text.js';
import type { Archive, ArchiveRole } from '../archive/archive.js';
import { type ArchiveConfig, differsBeyondRetention } from '../config/archive.js';
import { filesBeingWritten } from '../disk/in-use.js';
import { isPart, type Library, type LibraryEntry } from '../disk/library.js';
import { type Place, walk } from '../disk/walk.js';
import type { Logger } from '../logger.js';
import { CommandJournal } from './command-journal.js';
import { CommandQueue, type CommandQueueOptions } from './command-queue.js';
import { CommandTable } from './command-table.js';
import { FinalizeQueue, type FinalizeQueueOptions, type FinalizeSettings } from './finalize-queue.js';
import { filesToArchive, MarkedFiles } from './marked-files.js';
import { type PipelineConfig, programsOf, retentionFault, tryPrograms } from './preflight.js';
import { SpaceMeter, type SpaceOf } from './space.js';
import { Sweeper } from './sweeper.js';

export interface PipelineOptions
  extends Pick<CommandQueueOptions, 'run' | 'graceMs'>,
    Pick<FinalizeQueueOptions, 'isOverloaded' | 'startFinisher'> {
  library: Library;
  /** The config file's directory, in which commands run. */
  base: string;
  log: Logger;
  /** The present settings of a session, or the defaults if it is unknown. */
  settingsOf(session: string | undefined): FinalizeSettings;
  space?: SpaceOf | undefined;
}

export interface PipelineStatus {
  finalizeQueueFiles: number;
  finalizedFiles: number;
  finalizeFailures: number;
  commandsWaiting: number;
  commandFailures: number;
  deletedFiles: number;
  /** Those of `deletedFiles` whose command had not succeeded. */
  deletedUnprocessedFiles: number;
  /** What is wrong now, a sentence each. Any of them makes `/healthz` say `degraded`. */
  faults: string[];
}

/** The retention rules are applied this often, more often on a nearly full disk, and soon after each file is done. */
const RETENTION_INTERVAL_MS = 10_000;
const TIGHT_INTERVAL_MS = 1000;
const RETENTION_DELAY_MS = 500;
/** How often marked files that have no job are looked for. */
const REQUEUE_INTERVAL_MS = 30_000;

/** All that happens to a segment once it is closed: finalizing, its `onSegment` command, the archive, and retention. */
export class SegmentPipeline {
  /** The `.part` files that were left when the pipeline closed. */
  unfinished: string[] = [];
  archive: Archive | undefined;
  #archiveConfig: ArchiveConfig | undefined;
  readonly #options: PipelineOptions;
  readonly #journal: CommandJournal;
  readonly #finalizeQueue: FinalizeQueue;
  readonly #commands: CommandQueue;
  readonly #markedFiles: MarkedFiles;
  readonly #sweeper: Sweeper;
  #table: CommandTable | undefined;
  #sweep: { timer: NodeJS.Timeout; dueMs: number } | undefined;
  #requeueTimer: NodeJS.Timeout | undefined;
  #requeueFault: string | undefined;
  /** Work that `close` must wait for. */
  readonly #background = new Set<Promise<unknown>>();
  #hasRecovered = false;
  #isClosing = false;

  constructor(options: PipelineOptions) {
    const { library, base, log, space, run, graceMs, startFinisher } = options;
    const [journal, meter] = [new CommandJournal(library.directory), new SpaceMeter(space)];
    this.#options = options;
    this.#journal = journal;
    this.#commands = new CommandQueue({
      journal,
      cwd: base,
      log,
      run,
      graceMs,
      commandOf: (session) => this.#settingsOf(session).onSegment,
      onDone: (file) => this.#onChanged(file),
    });
    this.#markedFiles = new MarkedFiles(library, journal, this.#commands);
    const awaitsUpload = (entry: LibraryEntry): boolean => entry.isOwn && this.archive?.isStored(entry) === false;
    this.#sweeper = new Sweeper({ library, journal, meter, commands: this.#commands, awaitsUpload, log });
    this.#finalizeQueue = new FinalizeQueue({
      directory: library.directory,
      log,
      meter,
      startFinisher,
      isOverloaded: options.isOverloaded,
      settingsOf: (session) => this.#settingsOf(session),
      makeRoom: () => this.#sweeper.sweep(),
      onFinished: (file, session, marker) => {
        if (marker) this.#commands.add({ marker, file, session });
        this.#onChanged(file);
      },
    });
  }

  get status(): PipelineStatus {
    const [finalizing, commands, sweeper] = [this.#finalizeQueue, this.#commands, this.#sweeper];
    return {
      finalizeQueueFiles: finalizing.waiting,
      finalizedFiles: finalizing.counts.finished,
      finalizeFailures: finalizing.counts.failed,
      commandsWaiting: commands.waiting,
      commandFailures: commands.failures,
      deletedFiles: sweeper.counts.deleted,
      deletedUnprocessedFiles: sweeper.counts.deletedUnprocessed,
      faults: [
        finalizing.faults,
        commands.faults,
        this.#requeueFault ?? [],
        sweeper.faults,
        this.archive?.faults ?? [],
      ].flat(),
    };
  }

  /** Call it before the first `validate`. Uploads begin with `recover`. */
  async openArchive(config: ArchiveConfig | undefined, role: ArchiveRole = {}): Promise<void> {
    if (!config) return;
    const { library, base, log, graceMs } = this.#options;
    this.#archiveConfig = config;
    this.archive = await (await import('../archive/archive.js')).Archive.open(config, {
      ...role,
      directory: library.directory,
      base,
      log,
      graceMs,
      files: () => filesToArchive(library, this.#journal, this.#commands),
      onStored: () => this.#sweepIn(RETENTION_DELAY_MS),
    });
  }

  /** What an earlier daemon left unfinished. Call it before recording starts, so that no new file is among them. */
  async leftovers(): Promise<Place[]> {
    const { files } = await walk(this.#options.library.directory);
    return files.filter(({ path }) => isPart(path) || TEMPORARY_NAME.test(path));
  }

  /**
   * Finalizes leftover `.part` files and deletes temporary ones, except those that another process is writing. The
   * commands that an earlier daemon did not complete are queued again.
   */
  async recover(leftovers: readonly Place[]): Promise<void> {
    const files = await unattended(leftovers);
    // Temporary files go first, since finalizing needs their room.
    for (const file of files.filter((each) => !isPart(each))) await unlink(file).catch(() => {});
    for (const part of files.filter(isPart)) this.#finalizeQueue.add(part);
    this.#hasRecovered = true;
    this.#requeue();
    this.archive?.start();
    this.#sweepIn(0);
  }

  /** Throws if the config's retention rules cannot be met, and warns of commands that cannot be run. */
  async validate(config: PipelineConfig): Promise<void> {
    const { library, base, log, space } = this.#options;
    if (differsBeyondRetention(config.archive, this.#archiveConfig))
      throw new AsfrecError('BAD_CONFIG', '"archive" can change only with a restart, except for its "retention"');
    const fault = await retentionFault(library.directory, config.retention, space);
    if (fault) throw new AsfrecError('BAD_CONFIG', fault);
    for (const [, warning] of await tryPrograms(config, base)) if (warning) log.warn(warning);
  }

  configure(config: PipelineConfig): void {
    this.#table = new CommandTable(config, this.#table);
    this.#sweeper.rules = config.retention;
    this.archive?.configure(config.archive?.retention);
    // If this fails, finalizing tries again and reports it.
    if (programsOf(config).length > 0) this.#track(this.#journal.prepare().catch(() => {}));
    this.#commands.reconfigure();
    this.#sweepIn(0);
  }

  add(part: string, session: string): void {
    this.#finalizeQueue.add(part, this.#options.settingsOf(session));
  }

  /** Returns when every file that can be finalized has been. The rest are logged, and listed in `unfinished`. */
  async close(): Promise<void> {
    this.#isClosing = true;
    clearTimeout(this.#sweep?.timer);
    clearTimeout(this.#requeueTimer);
    await Promise.all([this.#finalizeQueue.close(), ...this.#background]);
    await this.#commands.close();
    await this.archive?.close();
    if (!this.#hasRecovered) return;
    const found = await this.leftovers().then(unattended, () => []);
    const files = [...new Set([...this.#finalizeQueue.abandoned, ...found.filter(isPart)])];
    this.unfinished = files;
    if (files.length > 0) this.#options.log.error({ files }, `left unfinished: ${counted(files.length, '.part file')}`);
  }

  #settingsOf(session: string | undefined): FinalizeSettings {
    const settings = this.#options.settingsOf(session);
    return this.#table ? { ...settings, onSegment: this.#table.commandOf(session) } : settings;
  }

  #onChanged(file: string): void {
    this.#options.library.expect(file);
    this.archive?.notice();
    this.#sweepIn(RETENTION_DELAY_MS);
  }

  #track(work: Promise<unknown>): void {
    this.#background.add(work);
    void work.then(() => this.#background.delete(work));
  }

  #requeue(): void {
    const attempt = async (): Promise<void> => {
      try {
        await this.#markedFiles.requeue(performance.now());
        this.#requeueFault = undefined;
      } catch (error) {
        const fault = `the files that wait for onSegment cannot be found: ${messageOf(error)}`;
        if (fault !== this.#requeueFault) this.#options.log.error(fault);
        this.#requeueFault = fault;
      }
      if (!this.#isClosing) this.#requeueTimer = setTimeout(() => this.#requeue(), REQUEUE_INTERVAL_MS);
    };
    this.#track(attempt());
  }

  #sweepIn(delayMs: number): void {
    const dueMs = performance.now() + delayMs;
    if (this.#isClosing || !this.#hasRecovered || (this.#sweep && this.#sweep.dueMs <= dueMs)) return;
    clearTimeout(this.#sweep?.timer);
    const sweep = async (): Promise<void> => {
      this.#sweep = undefined;
      await this.#sweeper.sweep();
      const { isTight, rules } = this.#sweeper;
      this.#sweepIn(Math.min(isTight ? TIGHT_INTERVAL_MS : RETENTION_INTERVAL_MS, (rules?.maxAge ?? Infinity) / 2));
    };
    this.#sweep = { timer: setTimeout(() => this.#track(sweep()), delayMs), dueMs };
  }
}

/** The paths of the files that no process is writing. */
async function unattended(files: readonly Place[]): Promise<string[]> {
  const busy = files.length > 0 ? await filesBeingWritten() : new Map();
  return files.filter(({ real }) => !busy.has(real)).map(({ path }) => path);
}
