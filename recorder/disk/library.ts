/**
 * The finished recordings under a directory, as retention needs them. A header is read again when its file's size or
 * modification time changes, or if it could not be read before.
 */
import { realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { AsfrecError, aboutFile } from '../../src/errors.js';
import { type LibraryEntry, readEntry } from './entry.js';
import { PART_SUFFIX } from './part-file.js';
import { isAsf, isPlainPath, leadsTo, pathUnder, placeOf } from './paths.js';
import { type Folder, isWithin, type Place, resolveUnder, walk } from './walk.js';

export { type LibraryEntry, pathUnder };

/** A lasting record of the same files, which is the catalogue. */
export interface LibraryIndex {
  /** A file has come, changed or gone. */
  notice(file: string): void;
  /** What it last knew of a folder's recordings. */
  recall(folder: Folder): AsyncIterable<LibraryEntry>;
}

/**
 * A listing is cached for this multiple of the time that the scan took, so that polling a large directory stays cheap.
 */
const REST_FACTOR = 20;
const CONCURRENT_READS = 4;
/** Fewer headers than this are read about as soon as the index has started. */
const MIN_RECALLED_FILES = 1000;

/** Runs `work` on a few items at a time. Unlike a queue of promises, it takes no memory for those that wait. */
export async function readEach<T>(items: readonly T[], work: (item: T) => Promise<unknown>): Promise<void> {
  const waiting = items.values();
  const run = async (): Promise<void> => {
    for (const item of waiting) await work(item);
  };
  await Promise.all(Array.from({ length: CONCURRENT_READS }, run));
}

/** Every file below a directory. */
export async function filesUnder(directory: string): Promise<string[]> {
  return (await walk(directory)).files.map(({ path }) => path);
}

export const isPart = (path: string): boolean => path.endsWith(`.asf${PART_SUFFIX}`);

/** What the latest scan found besides recordings. */
export interface Layout {
  parts: string[];
  folders: Folder[];
  linkTargets: ReadonlySet<string>;
}

export class Library {
  /** Absolute, with no links in it. */
  readonly directory: string;
  layout: Layout = { parts: [], folders: [], linkTargets: new Set() };
  index: LibraryIndex | undefined;
  /** By real path, so that a file counts once however many links lead to its folder. */
  readonly #known = new Map<string, LibraryEntry>();
  /** Entries that came from the index, and not from their files. */
  readonly #recalled = new WeakSet<LibraryEntry>();
  #expected: string[] = [];
  #scan: Promise<void> | undefined;
  #freshUntilMs = 0;

  constructor(directory: string) {
    this.directory = directory;
  }

  async list(): Promise<LibraryEntry[]> {
    if (performance.now() >= this.#freshUntilMs)
      this.#scan ??= this.#rescan().finally(() => {
        this.#scan = undefined;
      });
    await this.#scan;
    await readEach(this.#expected.splice(0), async (file) => this.#refreshPlace(await placeOf(file)));
    return [...this.#known.values()];
  }

  /** Brings one file up to date in the next listing, without a scan of the whole directory. */
  expect(file: string): void {
    this.index?.notice(file);
    if (performance.now() < this.#freshUntilMs || this.#scan) this.#expected.push(file);
  }

  /** Finds a recording by a path from a request. Only a link to a folder can lead out of the directory. */
  async find(path: string): Promise<LibraryEntry> {
    const real = isPlainPath(path) ? await resolveUnder(this.directory, path.split('/')) : undefined;
    const file = real && isWithin(real, this.directory) ? real : join(this.directory, path);
    const found = real && isAsf(real) ? await this.#refreshPlace({ path: file, real }) : undefined;
    if (!found) throw new AsfrecError('NOTHING', 'there is no such recording');
    return found;
  }

  /** Finds a `.part` file by a path from a request, by the same rules. */
  async findPart(path: string): Promise<Pick<LibraryEntry, 'file' | 'bytes' | 'modifiedMs'>> {
    const isPlain = isPart(path) && isPlainPath(path.slice(0, -PART_SUFFIX.length));
    const file = isPlain ? await resolveUnder(this.directory, path.split('/')) : undefined;
    const status = file && isPart(file) ? await stat(file).catch(() => undefined) : undefined;
    if (!file || !status?.isFile()) throw new AsfrecError('NOTHING', 'there is no such recording');
    return { file, bytes: status.size, modifiedMs: status.mtimeMs };
  }

  /** Updates one entry now. Returns undefined if its path no longer leads to that file. */
  async refresh(entry: LibraryEntry): Promise<LibraryEntry | undefined> {
    const { file, real } = entry;
    const isThere = (await realpath(file).catch(() => undefined)) === real;
    // Nothing is deleted on the word of the index alone.
    if (!isThere || this.#recalled.has(entry)) this.#known.delete(real);
    return isThere ? this.#refreshPlace({ path: file, real }) : void this.index?.notice(file);
  }

  async #refreshPlace(place: Place): Promise<LibraryEntry | undefined> {
    const status = await stat(place.real).catch(() => undefined);
    const known = this.#known.get(place.real);
    if (!status?.isFile()) return void this.#known.delete(place.real);
    const isSame = known?.bytes === status.size && known.modifiedMs === status.mtimeMs && known.device === status.dev;
    if (isSame && known.recording && (known.file === place.path || (await leadsTo(known.file, place.real))))
      return known;
    const { entry } = await readEntry(this.directory, place, status);
    this.#known.set(place.real, entry);
    return entry;
  }

  async #rescan(): Promise<void> {
    const [startMs, isFirst] = [performance.now(), this.#known.size === 0];
    const { files, folders, linkTargets } = await aboutFile(this.directory, () => walk(this.directory));
    this.layout = { parts: files.map(({ path }) => path).filter(isPart), folders, linkTargets };
    const found = files.filter(({ path }) => isAsf(path));
    const reals = new Set(found.map(({ real }) => real));
    const missing = [...this.#known.values()].filter(({ real }) => !reals.has(real));
    await readEach(missing, (entry) => this.refresh(entry));
    if (isFirst && found.length >= MIN_RECALLED_FILES) await this.#recall(folders, reals);
    await readEach(found, (place) => this.#refreshPlace(place));
    this.#freshUntilMs = performance.now() + (performance.now() - startMs) * (isFirst ? 1 : REST_FACTOR);
  }

  /** Saves reading every header at each start. Each entry is then checked against its file's size and time. */
  async #recall(folders: readonly Folder[], present: ReadonlySet<string>): Promise<void> {
    try {
      for (const folder of folders) {
        for await (const entry of this.index?.recall(folder) ?? []) {
          if (!present.has(entry.real)) continue;
          this.#known.set(entry.real, entry);
          this.#recalled.add(entry);
        }
      }
    } catch {
      // The headers are read instead.
    }
  }
}
