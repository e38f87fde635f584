/**
 * The finished recordings under a directory. Headers are cached. One is read again when its file's size or modification
 * time changes, or if it could not be read before.
 */
import type { Stats } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { basename, dirname, join, relative, sep } from 'node:path';
import pLimit from 'p-limit';
import { AsfrecError, aboutFile, messageOf } from '../../src/errors.js';
import { withFile } from '../../src/io/file.js';
import { Recording } from '../../src/reader/recording.js';
import { infoOf, type RecordingInfo } from '../../src/replay/playlist.js';
import { PART_SUFFIX } from './part-file.js';
import { type Folder, isWithin, type Place, resolveUnder, walk } from './walk.js';

export interface LibraryEntry {
  file: string;
  /** Under the directory, with forward slashes. */
  path: string;
  /** With no links in it. */
  real: string;
  /** The disk that it is on. */
  device: number;
  bytes: number;
  modifiedMs: number;
  endMs: number;
  /** The daemon's session that it is from. */
  session: string | undefined;
  /** A daemon finalized the file at this same path, so retention may delete it. */
  isOwn: boolean;
  /** Undefined if the file cannot be read as a recording; `error` then says why. */
  recording: (RecordingInfo & { format: Recording['format'] }) | undefined;
  error: string | undefined;
}

/**
 * A listing is cached for this multiple of the time that the scan took, so that polling a large directory stays cheap.
 */
const REST_FACTOR = 20;
const CONCURRENT_READS = 4;

/** Every file below a directory. */
export async function filesUnder(directory: string): Promise<string[]> {
  return (await walk(directory)).files.map(({ path }) => path);
}

const isAsf = (path: string): boolean => /\.asf$/i.test(path);

const isPlainPath = (path: string): boolean =>
  isAsf(path) && path.split('/').every((name) => /^[^.\\\0][^\\\0]*$/.test(name));

/** A file's path under the directory, with forward slashes. */
export const pathUnder = (directory: string, file: string): string => relative(directory, file).replaceAll(sep, '/');

export const isPart = (path: string): boolean => path.endsWith(`.asf${PART_SUFFIX}`);

/** Whether an entry is a recording that has some of a range of the wall clock. */
export function overlaps({ recording, endMs }: LibraryEntry, fromMs: number, toMs: number): boolean {
  return recording !== undefined && endMs > fromMs && recording.startUs / 1000 < toMs;
}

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
  /** By real path, so that a file counts once however many links lead to its folder. */
  readonly #known = new Map<string, LibraryEntry>();
  readonly #reads = pLimit(CONCURRENT_READS);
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
    await this.#reads.map(this.#expected.splice(0), (file) => this.#refreshFile(file));
    return [...this.#known.values()];
  }

  /** Brings one file up to date in the next listing, without a scan of the whole directory. */
  expect(file: string): void {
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

  /** The recording with a path, or the segments of the session with a name. */
  async named(name: string): Promise<LibraryEntry[]> {
    return isAsf(name) ? [await this.find(name)] : (await this.list()).filter(({ session }) => session === name);
  }

  /** Updates one entry now. Returns undefined if its path no longer leads to that file. */
  async refresh({ file, real }: LibraryEntry): Promise<LibraryEntry | undefined> {
    if ((await realpath(file).catch(() => undefined)) !== real) return void this.#known.delete(real);
    return this.#refreshPlace({ path: file, real });
  }

  async #refreshFile(path: string): Promise<void> {
    const folder = await realpath(dirname(path)).catch(() => dirname(path));
    await this.#refreshPlace({ path, real: join(folder, basename(path)) });
  }

  async #refreshPlace(place: Place): Promise<LibraryEntry | undefined> {
    const status = await stat(place.real).catch(() => undefined);
    const known = this.#known.get(place.real);
    if (!status?.isFile()) return void this.#known.delete(place.real);
    const isSame = known?.bytes === status.size && known.modifiedMs === status.mtimeMs && known.device === status.dev;
    if (isSame && known.recording && (known.file === place.path || (await leadsTo(known.file, place.real))))
      return known;
    const entry = await this.#read(place, status);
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
    await this.#reads.map(missing, (entry) => this.refresh(entry));
    await this.#reads.map(found, (place) => this.#refreshPlace(place));
    this.#freshUntilMs = performance.now() + (performance.now() - startMs) * (isFirst ? 1 : REST_FACTOR);
  }

  async #read({ path: found, real }: Place, status: Stats): Promise<LibraryEntry> {
    const plain = {
      file: found,
      path: pathUnder(this.directory, found),
      real,
      device: status.dev,
      bytes: status.size,
      modifiedMs: status.mtimeMs,
      endMs: status.mtimeMs,
      session: undefined,
      isOwn: false,
      recording: undefined,
      error: undefined,
    };
    try {
      const recording = await withFile(found, (file) => Recording.open(file));
      const { metadata, format, durationMs } = recording;
      // Several paths may lead to one folder. A daemon's file is known by the one that it was finalized at.
      const stored = metadata.own('path') ?? '';
      const isOwn =
        stored === plain.path || (isPlainPath(stored) && (await leadsTo(join(this.directory, stored), real)));
      const [file, path] = isOwn ? [join(this.directory, stored), stored] : [found, plain.path];
      return {
        ...plain,
        file,
        path,
        endMs: metadata.startUs / 1000 + durationMs,
        session: metadata.own('name'),
        isOwn,
        recording: { ...infoOf(file, recording), format },
      };
    } catch (error) {
      return { ...plain, error: messageOf(error).replace(`${found}: `, '') };
    }
  }
}

/** Whether `file` is `real`, seen through linked folders. A link to the file itself does not count. */
async function leadsTo(file: string, real: string): Promise<boolean> {
  return basename(file) === basename(real) && (await realpath(dirname(file)).catch(() => '')) === dirname(real);
}
