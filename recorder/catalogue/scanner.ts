/** Brings a store in line with the files. */

import { type Stats, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import pLimit from 'p-limit';
import { keepNewest } from '../../src/collections.js';
import { aboutFile } from '../../src/errors.js';
import { isAsf, leadsTo, pathUnder, placeOf } from '../disk/paths.js';
import { type Children, type Folder, type Place, placeIn, readFolder, walkFolders } from '../disk/walk.js';
import { type FileKey, type FileRow, type FolderRow, pagesOf, type Row, type Store } from './store.js';

/** Files are read and stored this many at a time, and requests are answered in between. */
const BATCH_FILES = 32;
const CONCURRENT_READS = 4;
/** Some file systems keep times this coarsely, so a folder that changed less long ago may change again unseen. */
const STAMP_GRAIN_MS = 2000;
/** In a changed folder with more files than this, a quick scan compares only the names. */
const SMALL_FOLDER_FILES = 1000;
/** A file that changed this recently may still be being copied, which does not change its folder. */
const YOUNG = { ms: 10_000, files: 128 } as const;

function statusOf(real: string): Stats | undefined {
  try {
    const status = statSync(real, { throwIfNoEntry: false });
    return status?.isFile() ? status : undefined;
  } catch {
    return undefined;
  }
}

export class Scanner {
  /** Files that a scan has found to be new, changed or gone, and has yet to deal with. */
  waiting = 0;
  onChange: () => void = () => {};
  readonly #directory: string;
  readonly #store: Store;
  readonly #folders: Map<string, FolderRow>;
  /** By real path, oldest first. */
  readonly #young = new Map<string, Place>();
  /** Scans run side by side, and this keeps one from storing what another has already found to be out of date. */
  readonly #inTurn = pLimit(1);
  readonly #reads = pLimit(CONCURRENT_READS);

  constructor(directory: string, store: Store, folders: readonly FolderRow[]) {
    this.#directory = directory;
    this.#store = store;
    this.#folders = new Map(folders.map((row) => [row.folder, row]));
  }

  /**
   * A quick scan lists only the folders that have changed, and a full one looks at every file. It returns the time
   * spent looking, without that of reading what it found.
   */
  async scan(depth: 'quick' | 'full'): Promise<number> {
    const cost = { fromMs: performance.now() };
    const unseen = new Set(this.#folders.keys());
    await this.#update([...this.#young.values()]);
    const enter = async (place: Folder, status: Stats): Promise<Children> => {
      const folder = pathUnder(this.#directory, place.real);
      unseen.delete(folder);
      const known = this.#folders.get(folder);
      const stamp = [status.ino, status.mtimeMs, status.ctimeMs, pathUnder(this.#directory, place.path)].join(' ');
      if (depth === 'quick' && known?.stamp === stamp) return known;
      const isSettled = Date.now() - status.ctimeMs > STAMP_GRAIN_MS;
      const { files, ...children } = await readFolder(place.real);
      const names = new Set(files.filter(isAsf));
      const changed = await this.#compare(place, names, depth === 'full' || names.size <= SMALL_FOLDER_FILES);
      const readFromMs = performance.now();
      await this.#updateFolder(place, changed);
      cost.fromMs += performance.now() - readFromMs;
      const row = { folder, stamp: isSettled ? stamp : '', ...children };
      if (JSON.stringify(row) !== JSON.stringify(known)) await this.#putFolder(row);
      return children;
    };
    await aboutFile(this.#directory, () => walkFolders(this.#directory, enter));
    const costMs = performance.now() - cost.fromMs;
    for (const folder of unseen) await this.#removeFolder(folder);
    return costMs;
  }

  /** Brings single files up to date, whether they have come, changed or gone. */
  async notice(files: readonly string[]): Promise<void> {
    for (let i = 0; i < files.length; i += BATCH_FILES)
      await this.#update(await Promise.all(files.slice(i, i + BATCH_FILES).map(placeOf)));
  }

  /** The names in which a folder and its rows differ. It empties `names` of those that have a row. */
  async #compare(folder: Place, names: Set<string>, checksFiles: boolean): Promise<string[]> {
    const changed: string[] = [];
    for await (const rows of pagesOf(this.#store, pathUnder(this.#directory, folder.real))) {
      for (const row of rows) {
        const isListed = names.delete(row.name);
        if (isListed && !checksFiles) continue;
        const place = placeIn(folder, row.name);
        if (!isListed || !(await this.#isCurrent(row, place, statusOf(place.real)))) changed.push(row.name);
      }
      await setImmediate();
    }
    return changed.concat([...names]);
  }

  /** A file that could not be read is tried again, since the cause may have passed. */
  async #isCurrent(row: FileRow, place: Place, status: Stats | undefined): Promise<boolean> {
    if (row.bytes !== status?.size || row.modifiedMs !== status.mtimeMs || row.error !== null) return false;
    const file = join(this.#directory, row.path);
    return file === place.path || leadsTo(file, place.real);
  }

  async #updateFolder(folder: Place, names: string[]): Promise<void> {
    this.waiting += names.length;
    try {
      while (names.length > 0) {
        const batch = names.splice(-BATCH_FILES);
        await this.#update(batch.map((name) => placeIn(folder, name))).finally(() => {
          this.waiting -= batch.length;
        });
        await setImmediate();
      }
    } finally {
      this.waiting -= names.length;
    }
  }

  #update(places: readonly Place[]): Promise<void> {
    return this.#inTurn(async () => {
      const [rows, removed]: [Row[], FileKey[]] = [[], []];
      await this.#reads.map(places, async (place) => {
        const key = { folder: pathUnder(this.#directory, dirname(place.real)), name: basename(place.real) };
        const [row, status] = [await this.#store.file(key), statusOf(place.real)];
        this.#noteAge(place, status);
        if (!status) {
          if (row) removed.push(key);
        } else if (!row || !(await this.#isCurrent(row, place, status))) {
          const { readRow } = await import('./read-row.js');
          rows.push(await readRow(this.#directory, key, place, status));
        }
      });
      if (rows.length + removed.length === 0) return;
      // A scan finds the rows of a folder that has gone by the folder's own row.
      for (const { folder } of rows)
        if (!this.#folders.has(folder)) await this.#putFolder({ folder, stamp: '', folders: [], links: [] });
      await this.#store.change(rows, removed);
      this.onChange();
    });
  }

  #noteAge(place: Place, status: Stats | undefined): void {
    this.#young.delete(place.real);
    if (status && Date.now() - status.ctimeMs < YOUNG.ms) this.#young.set(place.real, place);
    keepNewest(this.#young, YOUNG.files);
  }

  #putFolder(row: FolderRow): Promise<void> {
    this.#folders.set(row.folder, row);
    return this.#store.putFolder(row);
  }

  async #removeFolder(folder: string): Promise<void> {
    // If this is cut short and the folder comes back, it must be listed again.
    await this.#putFolder({ folder, stamp: '', folders: [], links: [] });
    for await (const rows of pagesOf(this.#store, folder)) {
      for (const { name } of rows) this.#young.delete(join(this.#directory, folder, name));
      await this.#store.change([], rows);
      await setImmediate();
    }
    this.#folders.delete(folder);
    await this.#store.removeFolder(folder);
  }
}
