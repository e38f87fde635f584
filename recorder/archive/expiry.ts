/** The archive's own retention. */
import { sum } from '../../src/collections.js';
import type { ArchiveRules } from '../config/archive.js';
import { isAsf } from '../disk/paths.js';
import type { Logger } from '../logger.js';
import type { Bucket } from './bucket.js';
import type { ArchivedFile } from './contents.js';
import type { ArchivedObject, Inventory } from './inventory.js';

export interface ExpiryOptions {
  bucket: Bucket;
  inventory: Inventory;
  prefix: string;
  log: Logger;
  mayRun(): boolean;
  onRemoved(file: ArchivedFile): Promise<void>;
}

/** An upload that is this old has lost its node, or its node's journal. */
const ABANDONED_MS = 7 * 86_400_000;
const ABANDONED_INTERVAL_MS = 3_600_000;

export class Expiry {
  rules: ArchiveRules | undefined;
  deletedFiles = 0;
  readonly #options: ExpiryOptions;
  /** A file whose deletion has been asked for, and not yet reported. */
  #pending: ArchivedObject | undefined;
  #abortDueMs = 0;

  constructor(options: ExpiryOptions) {
    this.#options = options;
  }

  async pass(): Promise<void> {
    await this.#report();
    if (this.#options.mayRun()) await this.#expire();
    if (this.#options.mayRun() && performance.now() >= this.#abortDueMs) await this.#abortAbandoned();
  }

  async #expire(): Promise<void> {
    const { bucket, inventory, log, mayRun } = this.#options;
    const { rules } = this;
    const { maxAge = Infinity, maxSize = Infinity } = rules ?? {};
    if (maxAge === Infinity && maxSize === Infinity) return;
    const all: ArchivedObject[] = [];
    for await (const each of inventory.list()) all.push(each);
    let excessBytes = sum(all, ({ file }) => file.bytes) - maxSize;
    for (const each of all.sort((a, b) => a.endMs - b.endMs)) {
      const { key, endMs, file } = each;
      const rule = Date.now() - endMs > maxAge ? 'maxAge' : excessBytes > 0 ? 'maxSize' : undefined;
      if (!rule) return;
      excessBytes -= file.bytes;
      // It may have been replaced since it was listed. The rules may have been withdrawn, or passed to another node.
      if ((await inventory.look({ key, etag: '' }))?.endMs !== endMs) continue;
      if (this.rules !== rules || !mayRun()) return;
      this.#pending = each;
      await bucket.delete(key);
      this.deletedFiles++;
      log.info({ url: file.url, bytes: file.bytes, rule }, 'deleted from the archive');
      await this.#report();
    }
  }

  /** Nothing more is deleted until the listener has heard of the last. A request that failed may still have worked. */
  async #report(): Promise<void> {
    const { bucket, onRemoved } = this.#options;
    if (this.#pending && !(await bucket.head(this.#pending.key))) await onRemoved(this.#pending.file);
    this.#pending = undefined;
  }

  async #abortAbandoned(): Promise<void> {
    const { bucket, prefix, log } = this.#options;
    this.#abortDueMs = performance.now() + ABANDONED_INTERVAL_MS;
    for await (const upload of bucket.uploads(prefix)) {
      if (!isAsf(upload.key) || !(Date.now() - upload.beganMs > ABANDONED_MS)) continue;
      await bucket.abort(upload);
      log.info({ key: upload.key }, 'aborted an upload that was abandoned');
    }
  }
}
