/**
 * What this node knows of its uploads to one archive, in `.asfrec/archive`. All of it only saves work: without it, the
 * store is asked again. So nothing is synced, and a full disk does not hold up the uploads that would make room.
 */
import { readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { LibraryEntry } from '../disk/entry.js';
import { makeFolder } from '../disk/make-folder.js';
import { STATE_FOLDER } from '../disk/walk.js';
import { shortHash } from './label.js';

/** A multipart upload. It has no ID while the request that begins it is under way. */
export interface BegunUpload {
  key: string;
  sha256: string;
  id?: string;
}

const [STORED, BEGUN] = ['.stored', '.begun'];

export class UploadJournal {
  /** By the file's name in the journal. */
  readonly begun = new Map<string, BegunUpload>();
  readonly #stored = new Set<string>();
  readonly #folder: string;
  readonly #names = new WeakMap<LibraryEntry, string>();

  private constructor(folder: string) {
    this.#folder = folder;
  }

  /** `destination` is whatever tells one archive from another. It changes nothing on the disk. */
  static async read(directory: string, destination: unknown): Promise<UploadJournal> {
    const journal = new UploadJournal(join(directory, STATE_FOLDER, 'archive', shortHash(destination)));
    for (const file of await readdir(journal.#folder).catch(() => [])) {
      if (file.endsWith(STORED)) journal.#stored.add(file.slice(0, -STORED.length));
      if (!file.endsWith(BEGUN)) continue;
      const upload = await readFile(join(journal.#folder, file), 'utf8')
        .then(JSON.parse)
        .catch(() => undefined);
      if (typeof upload?.key === 'string') journal.begun.set(file.slice(0, -BEGUN.length), upload);
    }
    return journal;
  }

  /** A file that has changed gets another name. */
  nameOf(entry: LibraryEntry): string {
    const name = this.#names.get(entry) ?? shortHash(entry.path, entry.bytes, Math.round(entry.modifiedMs));
    this.#names.set(entry, name);
    return name;
  }

  isStored(entry: LibraryEntry): boolean {
    return this.#stored.has(this.nameOf(entry));
  }

  async noteStored(name: string): Promise<void> {
    await this.#write(name + STORED, '');
    this.#stored.add(name);
  }

  async noteBegun(name: string, upload: BegunUpload): Promise<void> {
    this.begun.set(name, upload);
    await this.#write(name + BEGUN, JSON.stringify(upload));
  }

  async noteEnded(name: string): Promise<void> {
    if (this.begun.delete(name)) await this.#remove(name + BEGUN);
  }

  /** Forgets the stored files that are no longer on the disk. */
  async keepOnly(present: ReadonlySet<string>): Promise<void> {
    for (const name of [...this.#stored].filter((each) => !present.has(each))) {
      this.#stored.delete(name);
      await this.#remove(name + STORED);
    }
  }

  async #write(file: string, content: string): Promise<void> {
    await makeFolder(this.#folder)
      .then(() => writeFile(join(this.#folder, file), content))
      .catch(() => {});
  }

  async #remove(file: string): Promise<void> {
    await rm(join(this.#folder, file)).catch(() => {});
  }
}
