import { realpath, rmdir, unlink } from 'node:fs/promises';
import { dirname } from 'node:path';
import { groupBy, sum } from '../../src/collections.js';
import { inFile, messageOf } from '../../src/errors.js';
import { counted } from '../../src/text.js';
import type { RetentionRules } from '../config/schema.js';
import type { Library, LibraryEntry } from '../disk/library.js';
import type { Logger } from '../logger.js';
import { formatBytes } from '../settings/units.js';
import { type CommandJournal, keyOfMarker, keyOfPath } from './command-journal.js';
import type { CommandQueue } from './command-queue.js';
import { minFreeFault } from './preflight.js';
import { type CommandState, hasRules, planDeletions, type Rule } from './retention.js';
import { criticalBytes, criticalInodes, reserveBytes, reserveInodes, type SpaceMeter, type Volume } from './space.js';

export interface SweeperOptions {
  library: Library;
  journal: CommandJournal;
  meter: SpaceMeter;
  commands: Pick<CommandQueue, 'isRunning' | 'forget'>;
  awaitsUpload(entry: LibraryEntry): boolean;
  log: Logger;
}

/** A disk is watched closely once it is within this many seconds of recording, bytes or inodes of its reserve. */
const TIGHT_SECONDS = 60;
const TIGHT_BYTES = 256 * 1024 * 1024;
const TIGHT_INODES = 1000;
/** How long the loss of an unprocessed file stays among the faults. */
const LOSS_FAULT_MS = 600_000;

/** Applies the retention rules, one pass at a time. */
export class Sweeper {
  readonly counts = { deleted: 0, deletedUnprocessed: 0 };
  rules: RetentionRules | undefined;
  /** A disk is nearly full, so the next pass should come soon. */
  isTight = false;
  readonly #options: SweeperOptions;
  /** By what each is about, so that a fault is logged when it begins and not whenever its figures change. */
  #faults = new Map<string, string>();
  /** Hashing every path anew would be most of a pass's work. */
  readonly #keys = new WeakMap<LibraryEntry, string>();
  #lossMs = -Infinity;
  #current: Promise<void> = Promise.resolve();
  #next: Promise<void> | undefined;

  constructor(options: SweeperOptions) {
    this.#options = options;
  }

  get faults(): string[] {
    const loss =
      'the disk ran out of bytes or inodes, so recordings have been deleted before their onSegment command succeeded';
    return [...this.#faults.values(), ...(performance.now() - this.#lossMs < LOSS_FAULT_MS ? [loss] : [])];
  }

  /** Returns after a pass that began after the call. It does not throw. */
  sweep(): Promise<void> {
    this.#next ??= this.#current.then(async () => {
      this.#current = this.#next as Promise<void>;
      this.#next = undefined;
      const faults = new Map<string, string>();
      await this.#pass(faults).catch((error: unknown) => faults.set('pass', `retention fails: ${messageOf(error)}`));
      for (const [key, fault] of faults) if (!this.#faults.has(key)) this.#options.log.error(fault);
      this.#faults = faults;
    });
    return this.#next;
  }

  async #pass(faults: Map<string, string>): Promise<void> {
    const { library, journal, meter, commands, awaitsUpload } = this.#options;
    const { rules } = this;
    this.isTight &&= hasRules(rules);
    if (!hasRules(rules)) return;
    const all = await library.list();
    // A file is marked before it gets its name, so markers that are read after the listing cover all of it.
    const markers = groupBy(await journal.markers(), keyOfMarker);
    const marked = new Map(markers.size > 0 ? all.map((each) => [each, markers.get(this.#keyOf(each))]) : []);
    const stateOf = (each: LibraryEntry): CommandState => {
      if (awaitsUpload(each)) return 'unarchived';
      const own = marked.get(each);
      return !own ? 'done' : own.some((marker) => commands.isRunning(marker)) ? 'running' : 'waiting';
    };
    const volumes = await meter.measure(library.layout.folders, library.layout.parts, performance.now());
    const deleted = new Set<LibraryEntry>();
    const failures: string[] = [];
    for (const [each, rule] of planDeletions(all, rules, Date.now(), volumes, stateOf)) {
      // A reload may have withdrawn the rules.
      if (this.rules !== rules) return;
      const volume = volumes.find(({ device }) => device === each.device);
      await this.#delete(each, rule, marked.get(each) ?? [], volume).then(
        (isDeleted) => isDeleted && deleted.add(each),
        (error: unknown) => failures.push(messageOf(inFile(each.file, error))),
      );
    }
    if (failures.length > 0)
      faults.set('delete', `retention cannot delete ${counted(failures.length, 'file')}: ${failures.at(-1)}`);
    this.isTight = false;
    for (const volume of volumes) {
      const gone = [...deleted].filter(({ device }) => device === volume.device);
      const freeBytes = volume.freeBytes + sum(gone, ({ bytes }) => bytes);
      const inodes = volume.inodes && { ...volume.inodes, free: volume.inodes.free + gone.length };
      const marginBytes = TIGHT_BYTES + TIGHT_SECONDS * volume.bytesPerSecond;
      this.isTight ||= freeBytes < reserveBytes(volume, Infinity) + marginBytes;
      this.isTight ||= inodes !== undefined && inodes.free < reserveInodes(volume) + TIGHT_INODES;
      const held = all.filter((each) => each.device === volume.device && marked.get(each) && !deleted.has(each));
      const unarchived = all.filter((each) => each.device === volume.device && awaitsUpload(each));
      const fault = roomFault({ ...volume, freeBytes, inodes }, rules, whatIsLeft(held.length, unarchived.length));
      if (fault) faults.set(`room ${volume.device}`, fault);
    }
  }

  #keyOf(entry: LibraryEntry): string {
    const key = this.#keys.get(entry) ?? keyOfPath(entry.path);
    this.#keys.set(entry, key);
    return key;
  }

  /** Returns false if the file has changed or gone since it was listed. */
  async #delete(
    listed: LibraryEntry,
    rule: Rule,
    markers: readonly string[],
    volume: Volume | undefined,
  ): Promise<boolean> {
    const { library, commands, log, awaitsUpload } = this.#options;
    const { file, bytes, session } = listed;
    const present = await library.refresh(listed);
    if (!present?.isOwn || present.modifiedMs !== listed.modifiedMs || awaitsUpload(present)) return false;
    await unlink(file);
    await library.refresh(listed);
    this.counts.deleted++;
    if (rule === 'diskFull') {
      this.counts.deletedUnprocessed++;
      this.#lossMs = performance.now();
      const cause = volume && lacksInodes(volume) ? 'the disk is running out of inodes' : 'the disk is full';
      log.error({ session, file, bytes, rule }, `deleted before its onSegment command succeeded: ${cause}`);
      for (const marker of markers) await commands.forget(marker).catch(() => {});
    } else log[rule === 'reserve' ? 'warn' : 'info']({ file, bytes, rule }, 'deleted');
    await this.#removeEmpty(dirname(file));
    return true;
  }

  /**
   * Removes empty folders, up to the directory or a link. A file name template with the date in it would leave one for
   * every day.
   */
  async #removeEmpty(folder: string): Promise<void> {
    const { directory, layout } = this.#options.library;
    try {
      for (let each = folder; each.length > directory.length; each = dirname(each)) {
        if (layout.linkTargets.has(await realpath(each))) return;
        await rmdir(each);
      }
    } catch {}
  }
}

function lacksInodes(volume: Volume): boolean {
  return (volume.inodes?.free ?? Infinity) < criticalInodes(volume);
}

function whatIsLeft(unprocessedFiles: number, unarchivedFiles: number): string {
  if (unarchivedFiles > 0) return `the archive has yet to take ${counted(unarchivedFiles, 'recording')} there`;
  return unprocessedFiles > 0
    ? `onSegment has yet to succeed for ${counted(unprocessedFiles, 'recording')} there`
    : 'nothing more there can be deleted';
}

function roomFault(volume: Volume, rules: RetentionRules, left: string): string | undefined {
  const { folder, freeBytes, copiedBytes } = volume;
  const impossible = minFreeFault(rules, volume);
  if (impossible) return impossible;
  // Finalizing gives back the room that its copies take.
  const wantedBytes = Math.max(criticalBytes(volume), (rules.minFree ?? 0) - copiedBytes);
  if (freeBytes >= wantedBytes && !lacksInodes(volume)) return undefined;
  const figures = lacksInodes(volume)
    ? `it has ${counted(volume.inodes?.free ?? 0, 'free inode')} and needs ${criticalInodes(volume)}`
    : `${formatBytes(freeBytes)} is free, ${formatBytes(wantedBytes)} is wanted`;
  return `retention cannot make room on the disk of ${folder}: ${figures}, and ${left}`;
}
