import { randomBytes } from 'node:crypto';
import { readSync, write } from 'node:fs';
import * as fs from 'node:fs/promises';
import { dirname } from 'node:path';
import { AsfrecError, aboutFile, inFile, systemCode } from '../errors.js';
import { type ByteSource, type ByteStore, roomFor } from './store.js';

/** The calls that durability rests on. Tests put a failing disk here. */
export type Disk = Pick<typeof fs, 'open' | 'link' | 'rename' | 'unlink'>;

export const REAL_DISK: Disk = fs;

/** One read in this many is asynchronous even in blocking mode, so that signals and messages are handled. */
const BLOCKING_READS = 64;

/** A file that is open for reading, on a disk or elsewhere. */
export interface OpenFile extends ByteSource {
  /** As in `DiskFile`. */
  blocking: boolean;
  close(): Promise<void>;
}

/** Opens a path, or a URL that it knows how to read. */
export type Opener = (location: string) => Promise<OpenFile>;

/** Opens a location for as long as `use` runs, and names it in errors. */
export async function withOpened<T>(
  location: string,
  use: (file: OpenFile) => Promise<T>,
  open: Opener = DiskFile.open,
): Promise<T> {
  const file = await open(location);
  try {
    return await aboutFile(location, () => use(file));
  } finally {
    await file.close();
  }
}

/** An open file whose errors name it. */
export class DiskFile implements ByteStore {
  readonly path: string;
  readonly #handle: fs.FileHandle;
  readonly #isReal: boolean;
  size: number;
  /** After this much has been written the disk is told to start on it, which shortens the last `sync`. */
  syncAheadBytes = Infinity;
  /**
   * Read synchronously. Use this only on a thread that has nothing else to do. It avoids the hand-over to the thread
   * pool, and leaves the bytes in this core's cache.
   */
  blocking = false;
  #reads = 0;
  #writes = 0;
  #isClosing = false;
  #written: Promise<void> | undefined;
  #onWritten: (() => void) | undefined;
  #unsyncedBytes = 0;
  #isSyncing = false;
  #earlierSyncs: Promise<void> = Promise.resolve();

  private constructor(path: string, handle: fs.FileHandle, size: number, disk: Disk) {
    this.#isReal = disk === REAL_DISK;
    this.path = path;
    this.#handle = handle;
    this.size = size;
  }

  static open(path: string, disk: Disk = REAL_DISK, flags: 'r' | 'r+' = 'r'): Promise<DiskFile> {
    return aboutFile(path, async () => {
      const status = await fs.stat(path);
      if (!status.isFile()) {
        throw new AsfrecError('FILE', `${path}: ${status.isDirectory() ? 'is a directory' : 'is not a regular file'}`);
      }
      return new DiskFile(path, await disk.open(path, flags), status.size, disk);
    });
  }

  /** Fails if the file exists. Errors call it `name`. */
  static create(path: string, disk: Disk = REAL_DISK, name: string = path): Promise<DiskFile> {
    return aboutFile(name, async () => new DiskFile(name, await disk.open(path, 'wx+'), 0, disk));
  }

  async read(position: number, length: number, spare?: Buffer): Promise<Buffer> {
    const bytes = roomFor(Math.max(0, Math.min(length, this.size - position)), spare);
    for (let filled = 0; filled < bytes.length; ) {
      const range = [bytes, filled, bytes.length - filled, position + filled] as const;
      const mayBlock = this.blocking && ++this.#reads % BLOCKING_READS !== 0;
      const bytesRead = await aboutFile(this.path, async () =>
        mayBlock ? readSync(this.#handle.fd, ...range) : (await this.#handle.read(...range)).bytesRead,
      );
      if (bytesRead === 0) throw new AsfrecError('FILE', `${this.path}: the file shrank while it was being read`);
      filled += bytesRead;
    }
    return bytes;
  }

  async write(bytes: Uint8Array, position: number): Promise<void> {
    for (let done = 0; done < bytes.length; ) {
      const bytesWritten = await this.#writeSome(bytes, done, position + done);
      if (bytesWritten === 0) throw new AsfrecError('FILE', `${this.path}: the disk accepts no more data`);
      done += bytesWritten;
      this.size = Math.max(this.size, position + done);
    }
    this.#unsyncedBytes += bytes.length;
    if (this.#unsyncedBytes >= this.syncAheadBytes && !this.#isSyncing) this.#syncAhead();
  }

  /** A FileHandle's own `write` makes several native objects for each call, which thousands of files cannot afford. */
  #writeSome(bytes: Uint8Array, from: number, position: number): Promise<number> {
    const length = bytes.length - from;
    if (!this.#isReal || this.#isClosing)
      return this.#named(this.#handle.write(bytes, from, length, position)).then(({ bytesWritten }) => bytesWritten);
    return new Promise((resolve, reject) => {
      this.#writes++;
      write(this.#handle.fd, bytes, from, length, position, (error, bytesWritten) => {
        if (--this.#writes === 0) this.#onWritten?.();
        if (error) reject(inFile(this.path, error));
        else resolve(bytesWritten);
      });
    });
  }

  async truncate(size: number): Promise<void> {
    await this.#named(this.#handle.truncate(size));
    this.size = size;
  }

  async clear(): Promise<void> {
    await this.truncate(0);
    this.#earlierSyncs = this.#earlierSyncs.catch(() => {});
  }

  async sync(): Promise<void> {
    await this.#earlierSyncs;
    await this.#named(this.#handle.datasync());
  }

  /** The kernel reports a failed write once, so a failure here is kept for `sync` to report. */
  #syncAhead(): void {
    this.#unsyncedBytes = 0;
    this.#isSyncing = true;
    this.#earlierSyncs = this.sync();
    this.#earlierSyncs.then(
      () => {
        this.#isSyncing = false;
      },
      () => {},
    );
  }

  /**
   * A path that leads to the open file now, given where it was. Undefined if it has been removed, or moved we know not
   * where, or if a mount hides it or its file system has been detached. No write may be under way.
   */
  async locate(path: string): Promise<string | undefined> {
    const isGone = (error: unknown): boolean => ['ENOENT', 'ENOTDIR'].includes(systemCode(error) ?? '');
    const own = await this.#named(this.#handle.stat());
    // Some network file systems give no steady inode number, and others no link count.
    const isOwn = (there: typeof own | undefined): boolean =>
      there?.dev === own.dev &&
      (there.ino === own.ino || (own.nlink > 0 && there.size === own.size && there.ctimeMs === own.ctimeMs));
    if (isOwn(await fs.stat(path).catch((error: unknown) => (isGone(error) ? undefined : own)))) return path;
    // The kernel gives a name even to a file that cannot be reached by it.
    const name = await fs.readlink(`/proc/self/fd/${this.#handle.fd}`).catch(() => undefined);
    return name !== undefined && isOwn(await fs.stat(name).catch(() => undefined)) ? name : undefined;
  }

  /** It waits for writes that are under way, which would otherwise reach the next file to get the descriptor. */
  async close(): Promise<void> {
    this.#isClosing = true;
    if (this.#writes > 0) {
      this.#written ??= new Promise((resolve) => {
        this.#onWritten = resolve;
      });
      await this.#written;
    }
    await this.#named(this.#handle.close());
  }

  #named<T>(call: Promise<T>): Promise<T> {
    return call.catch((error: unknown) => Promise.reject(inFile(this.path, error)));
  }
}

/** Opens a file for as long as `use` runs, and names it in errors. */
export async function withFile<T>(path: string, use: (file: DiskFile) => Promise<T>, disk?: Disk): Promise<T> {
  const file = await DiskFile.open(path, disk);
  try {
    return await aboutFile(path, () => use(file));
  } finally {
    await file.close();
  }
}

/** Matches the temporary files that a killed process may leave behind. Group 1 is the name of the target file. */
export const TEMPORARY_NAME = /^(.+)\.[0-9a-f]{8}\.asfrec-tmp$/;

export function temporaryName(path: string): string {
  return `${path}.${randomBytes(4).toString('hex')}.asfrec-tmp`;
}

/** A file beside `path` that is gone when `use` returns. */
export async function withScratch<T>(
  path: string,
  use: (file: DiskFile, scratchPath: string) => Promise<T>,
  disk: Disk = REAL_DISK,
): Promise<T> {
  const scratchPath = temporaryName(path);
  const file = await DiskFile.create(scratchPath, disk, path);
  try {
    return await use(file, scratchPath);
  } finally {
    await file.close().catch(() => {});
    await disk.unlink(scratchPath).catch(() => {});
  }
}

export function alreadyExists(path: string): AsfrecError {
  return new AsfrecError('EXISTS', `${path}: already exists; choose another name or use --force`);
}

export function exists(path: string): Promise<boolean> {
  return fs.lstat(path).then(
    () => true,
    () => false,
  );
}

const SYNC_AHEAD_BYTES = 32 * 1024 * 1024;

export interface PublishOptions {
  /** Replace a file that is already there. */
  force?: boolean | undefined;
  disk?: Disk | undefined;
}

/** Makes a file appear whole and durable, or not at all: written aside, synced, renamed, its directory synced. */
export async function publish<T>(
  path: string,
  options: PublishOptions,
  fill: (file: DiskFile) => Promise<T>,
): Promise<T> {
  const { force = false, disk = REAL_DISK } = options;
  if (!force && (await exists(path))) throw alreadyExists(path);
  const fillAndMove = async (file: DiskFile, scratchPath: string): Promise<T> => {
    file.syncAheadBytes = SYNC_AHEAD_BYTES;
    const result = await fill(file);
    await file.sync();
    await aboutFile(path, () => (force ? disk.rename(scratchPath, path) : moveExclusively(scratchPath, path, disk)));
    return result;
  };
  const result = await withScratch(path, fillAndMove, disk);
  await syncDirectory(dirname(path), disk);
  return result;
}

/** `rename` replaces its target and `link` refuses to. Where there are no hard links (FAT, some shares), look first. */
export async function moveExclusively(from: string, to: string, disk: Disk): Promise<void> {
  try {
    await disk.link(from, to);
  } catch {
    if (await exists(to)) throw alreadyExists(to);
    await disk.rename(from, to);
  }
}

/** The errors from Windows and some network file systems, which cannot sync a directory. */
const NO_DIRECTORY_SYNC = new Set(['EISDIR', 'EPERM', 'EINVAL', 'ENOTSUP']);

export async function syncDirectory(path: string, disk: Disk = REAL_DISK): Promise<void> {
  try {
    const directory = await disk.open(path, 'r');
    await directory.sync().finally(() => directory.close());
  } catch (error) {
    if (!NO_DIRECTORY_SYNC.has(systemCode(error) ?? '')) throw inFile(path, error);
  }
}
