/** How much room each disk has, and how much recording and finalizing need. */
import type { Stats } from 'node:fs';
import { readdir, stat, statfs } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { parityPercentOf } from '../../src/asf-mapping/integrity-records.js';
import { entry, groupBy, sum } from '../../src/collections.js';
import { BLOCK_BYTES } from '../../src/integrity/layout.js';
import { TEMPORARY_NAME, withFile } from '../../src/io/file.js';
import { DraftFile } from '../../src/reader/draft-file.js';
import { PART_SUFFIX } from '../disk/part-file.js';
import type { Folder } from '../disk/walk.js';

export interface Space {
  freeBytes: number;
  sizeBytes: number;
  /** Each file and folder takes one. Undefined where their number has no limit. */
  inodes?: { free: number; total: number } | undefined;
}

export type SpaceOf = (folder: string) => Promise<Space>;

/** Some file systems report no size. They count as having no limit. */
export const spaceOf: SpaceOf = async (folder) => {
  const { bavail, blocks, bsize, ffree, files } = await statfs(folder);
  return {
    ...(blocks > 0 ? { freeBytes: bavail * bsize, sizeBytes: blocks * bsize } : UNLIMITED),
    inodes: files > 0 ? { free: ffree, total: files } : undefined,
  };
};

const UNLIMITED: Space = { freeBytes: Infinity, sizeBytes: Infinity };

/** A disk that holds recordings. */
export interface Volume extends Space {
  device: number;
  /** The first folder that is on it. */
  folder: string;
  /** How fast its `.part` files grow. */
  bytesPerSecond: number;
  /** The sizes of the `.part` files that wait or are being written, with the parity that they will get. */
  partBytes: number[];
  /** What finalizing has written so far of its copies. */
  copiedBytes: number;
}

/** Most of a small file's time goes in waiting for the disk, so a few are finalized at once. */
export const CONCURRENT_FILES = 4;
const MIN_HEADROOM_BYTES = 256 * 1024;
const MAX_SHARE_BYTES = 64 * 1024 * 1024;
const HEADROOM_SECONDS = 10;

/** The room that recording needs in order to go on until retention has looked again. */
export function headroomBytes({ sizeBytes, bytesPerSecond }: Pick<Volume, 'sizeBytes' | 'bytesPerSecond'>): number {
  const shareBytes = bytesPerSecond > 0 ? Math.min(sizeBytes / 100, MAX_SHARE_BYTES) : 0;
  return Math.max(MIN_HEADROOM_BYTES, shareBytes) + HEADROOM_SECONDS * bytesPerSecond;
}

/** With less room than this, recording is about to stop. */
export function criticalBytes(volume: Volume): number {
  return headroomBytes(volume) / 2;
}

/** However small its share, parity has at least this much. */
const MIN_PARITY_BYTES = 4 * BLOCK_BYTES.min;

/** A file's size once it has its parity. */
export function withParity(bytes: number, percent: number): number {
  return percent > 0 ? bytes + Math.max(MIN_PARITY_BYTES, Math.ceil((bytes * percent) / 100)) : bytes;
}

/** The room that finalizing a `.part` takes. A playable file is a little larger, and has a scratch file beside it. */
export function copyBytes(partBytes: number): number {
  return Math.ceil(1.2 * partBytes);
}

/**
 * The room to keep for recording and for finalizing the largest `.part` files. One whose copy would not fit even with
 * `deletableBytes` more is left out, since deleting for it would be in vain.
 */
export function reserveBytes(volume: Volume, deletableBytes: number): number {
  const headroom = headroomBytes(volume);
  const spare = volume.freeBytes + volume.copiedBytes + deletableBytes - headroom;
  let [copies, count] = [0, 0];
  for (const bytes of volume.partBytes.toSorted((a, b) => b - a)) {
    // A file that is being written will have grown by the time that retention looks again.
    const grown = copyBytes(bytes + Math.min(bytes / 10, HEADROOM_SECONDS * volume.bytesPerSecond));
    if (count === CONCURRENT_FILES || copies + copyBytes(bytes) > spare) continue;
    copies = Math.min(copies + grown, spare);
    count++;
  }
  return headroom + Math.max(0, copies - volume.copiedBytes);
}

/** For the temporary files of finalizing, and for the daemon's state. */
const BASE_INODES = 32;
/** For a session's next file, its new folders and its command's marker. */
const INODES_PER_PART = 4;

/** The inodes to keep for recording and finalizing. A tiny file system keeps half of its own for recordings. */
export function reserveInodes({ inodes, partBytes }: Volume): number {
  return Math.min(BASE_INODES + INODES_PER_PART * partBytes.length, Math.floor((inodes?.total ?? 0) / 2));
}

/** With fewer inodes than this, recording is about to stop. */
export function criticalInodes(volume: Volume): number {
  return Math.ceil(reserveInodes(volume) / INODES_PER_PART);
}

/** Growth over a shorter time than this says little, since a `.part` is written about once a second. */
const MIN_SAMPLE_MS = 900;
/** A rate that has fallen is forgotten by half in this time. */
const HALF_LIFE_MS = 10_000;

/** Measures the disks, and how fast recording fills them. */
export class SpaceMeter {
  readonly #spaceOf: SpaceOf;
  /** The `.part` files that are being copied. */
  readonly copying = new Set<string>();
  readonly #sizes = new Map<string, number>();
  readonly #parityPercents = new Map<string, number>();
  /** By device. */
  readonly #grownBytes = new Map<number, number>();
  readonly #rates = new Map<number, number>();
  #sampledMs: number | undefined;
  #sampledWallClockMs = Infinity;

  constructor(space: SpaceOf = spaceOf) {
    this.#spaceOf = space;
  }

  /** Notes a `.part` file's size, and returns it with the parity that it will get. Undefined if the file has gone. */
  async observe(part: string): Promise<{ device: number; bytes: number } | undefined> {
    const status = await stat(part).catch(() => undefined);
    if (!status) return undefined;
    const { dev: device, size: bytes } = status;
    const grown = Math.max(0, bytes - (this.#sizes.get(part) ?? this.#sizeAtLastSample(status)));
    this.#grownBytes.set(device, (this.#grownBytes.get(device) ?? 0) + grown);
    this.#sizes.set(part, bytes);
    return { device, bytes: withParity(bytes, await this.#parityPercentOf(part)) };
  }

  forget(part: string): void {
    this.#sizes.delete(part);
    this.#parityPercents.delete(part);
  }

  /** The room on a folder's disk beyond the headroom. */
  async spareBytes(folder: string, device: number): Promise<number> {
    const { freeBytes, sizeBytes } = await this.#spaceOf(folder).catch(() => UNLIMITED);
    return freeBytes - headroomBytes({ sizeBytes, bytesPerSecond: this.#rates.get(device) ?? 0 });
  }

  async measure(folders: readonly Folder[], parts: Iterable<string>, nowMs: number): Promise<Volume[]> {
    const partBytes = new Map<number, number[]>();
    for (const part of new Set([...parts, ...this.#sizes.keys()])) {
      const seen = await this.observe(part);
      if (seen) entry(partBytes, seen.device, () => []).push(seen.bytes);
      else this.forget(part);
    }
    this.#sample(nowMs);
    const copies = await this.#copies();
    const volumes: Volume[] = [];
    for (const [device, [first]] of groupBy(folders, ({ device }) => device)) {
      const folder = first?.path ?? '';
      volumes.push({
        ...(await this.#spaceOf(folder).catch(() => UNLIMITED)),
        device,
        folder,
        bytesPerSecond: this.#rates.get(device) ?? 0,
        partBytes: partBytes.get(device) ?? [],
        copiedBytes: sum(copies, ({ dev, size }) => (dev === device ? size : 0)),
      });
    }
    return volumes;
  }

  /** Finalizing goes by the file's header, and not by the config, which may have changed since. */
  async #parityPercentOf(part: string): Promise<number> {
    if (!this.#parityPercents.has(part)) {
      const draft = await withFile(part, (file) => DraftFile.open(file, true)).catch(() => undefined);
      if (draft && this.#sizes.has(part)) this.#parityPercents.set(part, parityPercentOf(draft.metadata));
    }
    return this.#parityPercents.get(part) ?? 0;
  }

  /** A file may be first seen long after it was begun. It is taken to have grown evenly, so as not to seem a burst. */
  #sizeAtLastSample({ size, birthtimeMs, mtimeMs }: Stats): number {
    const sampledMs = this.#sampledWallClockMs;
    if (sampledMs >= mtimeMs) return size;
    return sampledMs <= birthtimeMs ? 0 : (size * (sampledMs - birthtimeMs)) / (mtimeMs - birthtimeMs);
  }

  #sample(nowMs: number): void {
    const elapsedMs = nowMs - (this.#sampledMs ?? -Infinity);
    if (elapsedMs < MIN_SAMPLE_MS) return;
    for (const device of new Set([...this.#rates.keys(), ...this.#grownBytes.keys()])) {
      const earlier = (this.#rates.get(device) ?? 0) / 2 ** (elapsedMs / HALF_LIFE_MS);
      this.#rates.set(device, Math.floor(Math.max(earlier, (1000 * (this.#grownBytes.get(device) ?? 0)) / elapsedMs)));
    }
    this.#grownBytes.clear();
    this.#sampledMs = nowMs;
    this.#sampledWallClockMs = Date.now();
  }

  /** The temporary files of the `.part` files that are being copied. */
  async #copies(): Promise<{ dev: number; size: number }[]> {
    const copies = [];
    for (const part of [...this.copying]) {
      const target = basename(part, PART_SUFFIX);
      for (const name of await readdir(dirname(part)).catch(() => [])) {
        const isCopy = TEMPORARY_NAME.exec(name)?.[1] === target;
        const status = isCopy && (await stat(join(dirname(part), name)).catch(() => undefined));
        if (status) copies.push(status);
      }
    }
    return copies;
  }
}
