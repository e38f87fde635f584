/**
 * The finished recordings under a directory. Headers are cached. One is read again when its file's size or modification
 * time changes, or if it could not be read before.
 */
import { readdir, realpath, stat } from 'node:fs/promises';
import { join, relative, sep } from 'node:path';
import pLimit from 'p-limit';
import { AsfrecError, messageOf } from '../../src/errors.js';
import { withFile } from '../../src/io/file.js';
import { Recording } from '../../src/reader/recording.js';
import { infoOf, type RecordingInfo } from '../../src/replay/playlist.js';

export interface LibraryEntry {
  file: string;
  /** Under the directory, with forward slashes. */
  path: string;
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

const MAX_DEPTH = 16;
/**
 * A listing is cached for this multiple of the time that the scan took, so that polling a large directory stays cheap.
 */
const REST_FACTOR = 20;
const CONCURRENT_READS = 4;

/** Every file below a directory. Links are not followed, and names that start with a dot are passed over. */
export async function filesUnder(directory: string, depth = 0): Promise<string[]> {
  const entries = await readdir(directory, { withFileTypes: true }).catch(() => []);
  const found: string[][] = [];
  for (const entry of entries.filter(({ name }) => !name.startsWith('.'))) {
    const path = join(directory, entry.name);
    found.push(
      entry.isFile() ? [path] : entry.isDirectory() && depth < MAX_DEPTH ? await filesUnder(path, depth + 1) : [],
    );
  }
  return found.flat();
}

const isAsf = (path: string): boolean => /\.asf$/i.test(path);

export class Library {
  /** Absolute, with no links in it. */
  readonly directory: string;
  readonly #known = new Map<string, LibraryEntry>();
  readonly #reads = pLimit(CONCURRENT_READS);
  #expected: string[] = [];
  #scan: Promise<void> | undefined;
  #freshUntilMs = 0;

  constructor(directory: string) {
    this.directory = directory;
  }

  async list(): Promise<LibraryEntry[]> {
    if (performance.now() >= this.#freshUntilMs) this.#scan ??= this.#rescan();
    await this.#scan;
    await this.#refreshAll(this.#expected.splice(0));
    return [...this.#known.values()];
  }

  /** Adds a newly finalized file to the next listing, without a scan of the whole directory. */
  expect(file: string): void {
    if (performance.now() < this.#freshUntilMs || this.#scan) this.#expected.push(file);
  }

  /** Finds a recording by a path from a request. Neither `..` nor a symbolic link can lead out of the directory. */
  async find(path: string): Promise<LibraryEntry> {
    const isPlain = isAsf(path) && path.split('/').every((part) => /^[^.\\\0][^\\\0]*$/.test(part));
    const file = isPlain ? await realpath(join(this.directory, path)).catch(() => '') : '';
    const found = file.startsWith(join(this.directory, sep)) && isAsf(file) ? await this.refresh(file) : undefined;
    if (!found) throw new AsfrecError('NOTHING', 'there is no such recording');
    return found;
  }

  /** Updates one file's entry now. Returns undefined if the file no longer exists. */
  async refresh(file: string): Promise<LibraryEntry | undefined> {
    const status = await stat(file).catch(() => undefined);
    const known = this.#known.get(file);
    if (!status?.isFile()) return void this.#known.delete(file);
    if (known?.bytes === status.size && known.modifiedMs === status.mtimeMs && known.recording) return known;
    const entry = await this.#read(file, status.size, status.mtimeMs);
    this.#known.set(file, entry);
    return entry;
  }

  #refreshAll(files: readonly string[]): Promise<unknown> {
    return Promise.all(files.map((file) => this.#reads(() => this.refresh(file))));
  }

  async #rescan(): Promise<void> {
    const [startMs, isFirst] = [performance.now(), this.#known.size === 0];
    const files = new Set([...(await filesUnder(this.directory)).filter(isAsf), ...this.#known.keys()]);
    await this.#refreshAll([...files]);
    this.#freshUntilMs = performance.now() + (performance.now() - startMs) * (isFirst ? 1 : REST_FACTOR);
    this.#scan = undefined;
  }

  async #read(file: string, bytes: number, modifiedMs: number): Promise<LibraryEntry> {
    const path = relative(this.directory, file).replaceAll(sep, '/');
    const plain = {
      file,
      path,
      bytes,
      modifiedMs,
      endMs: modifiedMs,
      session: undefined,
      isOwn: false,
      recording: undefined,
      error: undefined,
    };
    try {
      const recording = await withFile(file, Recording.open);
      const { metadata, format, durationMs } = recording;
      const endMs = metadata.startUs / 1000 + durationMs;
      return {
        ...plain,
        endMs,
        session: metadata.own('name'),
        isOwn: metadata.own('path') === path,
        recording: { ...infoOf(file, recording), format },
      };
    } catch (error) {
      return { ...plain, error: messageOf(error).replace(`${file}: `, '') };
    }
  }
}
