/** A node's SQLite catalogue, in which a row outlives its file if the archive has a copy. */
import pLimit from 'p-limit';
import type { Quality } from '../../../src/inspect/quality.js';
import { SqliteStore } from '../sqlite-store.js';
import { ARCHIVE_FOLDER, type FileKey, type FileRow, NO_QUALITY, type Row } from '../store.js';

export const archiveKey = (path: string): FileKey => ({ folder: ARCHIVE_FOLDER, name: path });

/** Only files on the disk are measured. */
export const inArchiveOnly = (row: Row): Row => ({
  ...row,
  ...archiveKey(row.path),
  quality: row.quality ?? NO_QUALITY,
});

/** A path has one row: its file's if it is on the disk, and otherwise the archive's. */
export class ArchiveStore extends SqliteStore {
  /** Told of a path's new row, or that it has none. */
  onChange: (path: string, row: Row | undefined) => void = () => {};
  /** Each change reads before it writes. */
  readonly #inTurn = pLimit(1);

  /** `key` is the one that the path has on the disk. */
  async rowAt(key: FileKey, path: string): Promise<Row | undefined> {
    return (await this.row(key)) ?? this.row(archiveKey(path));
  }

  override async segments(session: string, fromMs: number, toMs: number, limit: number): Promise<FileRow[]> {
    const files = await super.segments(session, fromMs, toMs, limit);
    return Promise.all(files.map(async (file) => (await this.rowAt(file, file.path)) ?? file));
  }

  override change(rows: readonly Row[], removed: readonly FileKey[]): Promise<void> {
    return this.#inTurn(async () => {
      const [put, dropped]: [Map<string, Row>, Row[]] = [new Map(), []];
      for (const key of removed) {
        const old = await this.row(key);
        if (old) dropped.push(old);
        if (old?.archive) put.set(old.path, inArchiveOnly(old));
      }
      for (const row of rows) {
        const old = put.get(row.path) ?? (await this.rowAt(row, row.path));
        if (old) dropped.push(old);
        put.set(row.path, { ...row, archive: old?.bytes === row.bytes ? old.archive : undefined });
      }
      await this.#write([...put.values()], dropped);
    });
  }

  override setQualities(measured: readonly [FileRow, Quality][]): Promise<void> {
    return this.#inTurn(async () => {
      await super.setQualities(measured);
      for (const [file] of measured) {
        const row = await this.row(file);
        if (row) this.onChange(row.path, row);
      }
    });
  }

  /** Replaces a path's row by what `edit` makes of it. */
  update(key: FileKey, path: string, edit: (old: Row | undefined) => Row | undefined): Promise<Row | undefined> {
    return this.#inTurn(async () => {
      const old = await this.rowAt(key, path);
      const row = edit(old);
      if (row !== old) await this.#write(row ? [row] : [], old ? [old] : []);
      return row;
    });
  }

  async #write(rows: readonly Row[], dropped: readonly Row[]): Promise<void> {
    await super.change(rows, dropped);
    for (const { path } of dropped) this.onChange(path, undefined);
    for (const row of rows) this.onChange(row.path, row);
  }
}
