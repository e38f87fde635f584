/**
 * The files whose `onSegment` command has not succeeded. Each has a marker in `.asfrec/commands`, which is durable
 * before the file gets its name. A marker's name is all that counts, so one can be made on a disk with no free block.
 */
import { createHash } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { aboutFile, systemCode } from '../../src/errors.js';
import { type Disk, exists, REAL_DISK, syncDirectory } from '../../src/io/file.js';
import { makeFolder } from '../disk/make-folder.js';
import { withDescriptors } from '../disk/shortage.js';
import { STATE_FOLDER } from '../disk/walk.js';

export interface MarkedFile {
  /** Under the directory, with forward slashes. */
  path: string;
  session: string | undefined;
  /** The recording's `run` record. It tells apart files that have the same path one after another. */
  run: string | undefined;
}

const MARKER = /^[0-9a-f]{24}-[0-9a-f]{8}$/;

const digest = (text: string, length: number): string =>
  createHash('sha256').update(text).digest('hex').slice(0, length);

/** A file and its markers have the same key. */
export const keyOfPath = (path: string): string => digest(path, 24);
export const keyOfMarker = (marker: string): string => marker.slice(0, 24);

export class CommandJournal {
  readonly #folder: string;
  readonly #disk: Disk;

  constructor(directory: string, disk: Disk = REAL_DISK) {
    this.#folder = join(directory, STATE_FOLDER, 'commands');
    this.#disk = disk;
  }

  /** Makes the folder. That takes room, so it is best done before the disk fills. */
  async prepare(): Promise<void> {
    if (!(await aboutFile(this.#folder, () => makeFolder(this.#folder)))) return;
    await syncDirectory(dirname(this.#folder), this.#disk);
    await syncDirectory(dirname(dirname(this.#folder)), this.#disk);
  }

  /** Returns the marker's name. Marking a file again changes nothing. */
  async mark({ path, session, run }: MarkedFile): Promise<string> {
    const marker = `${keyOfPath(path)}-${digest(run ?? '', 8)}`;
    const file = join(this.#folder, marker);
    await this.prepare();
    const handle = await aboutFile(file, () => this.#disk.open(file, 'w'));
    // The content is for people, and names the session if the recording's header cannot be read.
    const content = Buffer.from(`${JSON.stringify({ path, session })}\n`);
    await handle.write(content, 0, content.length, 0).catch(() => {});
    await handle.close().catch(() => {});
    await syncDirectory(this.#folder, this.#disk);
    return marker;
  }

  /** The removal is not synced. After a power cut, the command may run once more. */
  async unmark(marker: string): Promise<void> {
    const file = join(this.#folder, marker);
    await aboutFile(file, () => this.#disk.unlink(file).catch(unlessMissing));
  }

  /** It throws if the markers cannot be read, since no file may then be taken for processed. */
  async markers(): Promise<string[]> {
    const names = await aboutFile(this.#folder, () =>
      withDescriptors(() => readdir(this.#folder)).catch(unlessMissing),
    );
    return (names ?? []).filter((name) => MARKER.test(name));
  }

  has(marker: string): Promise<boolean> {
    return exists(join(this.#folder, marker));
  }

  async sessionOf(marker: string): Promise<string | undefined> {
    try {
      const { session } = JSON.parse(await readFile(join(this.#folder, marker), 'utf8'));
      return typeof session === 'string' ? session : undefined;
    } catch {
      return undefined;
    }
  }
}

function unlessMissing(error: unknown): undefined {
  if (systemCode(error) !== 'ENOENT' && systemCode(error) !== 'ENOTDIR') throw error;
}
