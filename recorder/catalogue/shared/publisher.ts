/** Keeps the cluster's catalogue true for this node's files, and knows whether the database can be asked. */
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../src/errors.js';
import type { ArchivedFile } from '../../archive/contents.js';
import type { FileKey, Row } from '../store.js';
import { PostgresStore } from './postgres-store.js';

/** This node's own catalogue. */
export interface OwnRows {
  pages(): AsyncIterable<Row[]>;
  has(row: FileKey & Pick<Row, 'path'>): Promise<boolean>;
  /** Another node has deleted the file from the archive. */
  unarchive(path: string, url: string): Promise<void>;
  /** Whether a recording that it lacks has really gone. */
  isComplete(): boolean;
}

export interface PublisherOptions {
  database: string;
  node: string;
  own: OwnRows;
  onFault(fault: string | undefined): void;
  /** The database works, and may lack rows that only the archive can give. */
  onRowsMissing(): void;
}

const BATCH_ROWS = 256;
/** Beyond this many changes that wait, they are forgotten and all rows are compared instead. */
const MAX_WAITING_CHANGES = 10_000;
const TURN_MS = { idle: 5000, down: 1000, changed: 50 } as const;
/** How long a request waits for this node's latest changes to be written. */
const FRESHNESS_WAIT_MS = 500;

export class Publisher {
  readonly #options: PublisherOptions;
  readonly #store: PostgresStore;
  /** By path. Undefined for a row that has gone. */
  readonly #changes = new Map<string, Row | undefined>();
  /** Other nodes' files that this node has deleted from the archive. */
  readonly #unarchived = new Set<ArchivedFile>();
  readonly #needs = { migration: true, comparison: true, pruning: true, archive: false };
  #url: string | undefined;
  #state: 'starting' | 'up' | 'down' | 'closed' = 'starting';
  #turn: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(options: PublisherOptions, url: string | undefined) {
    this.#options = options;
    this.#url = url;
    this.#store = new PostgresStore(options.database);
    this.#schedule(0);
  }

  /** Changes that the database does not have yet. */
  get waiting(): number {
    return this.#state === 'down' ? 0 : this.#changes.size + Number(this.#needs.comparison);
  }

  advertise(url: string | undefined): void {
    this.#url = url;
    this.#schedule(0);
  }

  note(path: string, row: Row | undefined): void {
    if (this.#changes.size === 0 && this.#state === 'up') this.#schedule(TURN_MS.changed);
    if (this.#changes.size >= MAX_WAITING_CHANGES) {
      this.#changes.clear();
      this.compareAll();
    }
    this.#changes.set(path, row);
  }

  noteUnarchived(file: ArchivedFile): void {
    if (this.#unarchived.size < MAX_WAITING_CHANGES) this.#unarchived.add(file);
    if (this.#state === 'up') this.#schedule(0);
  }

  compareAll(): void {
    this.#needs.comparison = this.#needs.pruning = true;
  }

  /** `onRowsMissing` is called once the database works. */
  missArchive(): void {
    this.#needs.archive = true;
  }

  /** Returns undefined if the database fails, and at once if it is known to be down. */
  async ask<T>(question: (store: PostgresStore) => Promise<T>): Promise<T | undefined> {
    if (this.waiting > 0) await Promise.race([this.#run(), sleep(FRESHNESS_WAIT_MS, undefined, { ref: false })]);
    if (this.#state !== 'up') return undefined;
    return question(this.#store).catch((error: unknown) => {
      this.#fail(error);
      this.#schedule(TURN_MS.down);
      return undefined;
    });
  }

  async close(): Promise<void> {
    const wasUp = this.#state === 'up';
    this.#state = 'closed';
    clearTimeout(this.#timer);
    await this.#turn;
    if (wasUp) await this.#writeChanges().catch(() => {});
    await this.#store.close();
  }

  #schedule(delayMs: number): void {
    clearTimeout(this.#timer);
    if (this.#state !== 'closed') this.#timer = setTimeout(() => this.#run(), delayMs).unref();
  }

  #run(): Promise<void> {
    this.#turn ??= this.#catchUp()
      .catch((error: unknown) => {
        // What comes back may be a standby or a backup that lacks the latest rows.
        this.#needs.migration = true;
        this.compareAll();
        this.#fail(error);
      })
      .finally(() => {
        this.#turn = undefined;
        const hasChanges = this.#changes.size + this.#unarchived.size > 0;
        this.#schedule(TURN_MS[this.#state === 'down' ? 'down' : hasChanges ? 'changed' : 'idle']);
      });
    return this.#turn;
  }

  #fail(error: unknown): void {
    if (this.#state === 'down' || this.#state === 'closed') return;
    this.#state = 'down';
    const cause = messageOf(error) || 'no connection';
    this.#options.onFault(`the cluster's catalogue fails, so only this node's recordings are listed: ${cause}`);
  }

  async #catchUp(): Promise<void> {
    const { node, own, onFault, onRowsMissing } = this.#options;
    const needs = this.#needs;
    if (needs.migration) await this.#store.migrate();
    needs.migration = false;
    if (!(await this.#store.register(node, this.#url))) {
      this.compareAll();
      needs.archive ||= own.isComplete();
    }
    await this.#store.takeUnarchived(node, own.unarchive);
    await this.#writeChanges();
    if (this.#state === 'closed') return;
    if (this.#state === 'down') onFault(undefined);
    this.#state = 'up';
    if (needs.archive) onRowsMissing();
    needs.archive = false;
    if (needs.comparison) await this.#compare();
    if (needs.pruning && own.isComplete()) await this.#prune();
  }

  /** If it fails, the comparison that follows finds the changes again. */
  async #writeChanges(): Promise<void> {
    const { node } = this.#options;
    const changes = [...this.#changes];
    this.#changes.clear();
    while (changes.length > 0) {
      const batch = changes.splice(0, BATCH_ROWS);
      await this.#store.put(
        node,
        batch.flatMap(([, row]) => row ?? []),
      );
      await this.#store.remove(
        node,
        batch.flatMap(([path, row]) => (row ? [] : path)),
      );
    }
    for (const file of this.#unarchived) {
      await this.#store.noteUnarchived(file);
      this.#unarchived.delete(file);
    }
  }

  async #compare(): Promise<void> {
    const { node, own } = this.#options;
    this.#needs.comparison = false;
    for await (const rows of own.pages()) {
      if (this.#state === 'closed') return;
      // While a folder is being moved, two rows may have one path, and a statement can write it only once.
      const distinct = [...new Map(rows.map((row) => [row.path, row])).values()];
      await this.#store.put(node, await this.#store.outdated(node, distinct));
      await this.#writeChanges();
    }
  }

  async #prune(): Promise<void> {
    const { node, own } = this.#options;
    this.#needs.pruning = false;
    for (let after: string | undefined = ''; after !== undefined && this.#state !== 'closed'; ) {
      const rows: Row[] = await this.#store.rowsAfter(node, after, BATCH_ROWS);
      const gone: string[] = [];
      for (const row of rows) if (!(await own.has(row))) gone.push(row.path);
      await this.#store.remove(node, gone);
      await this.#writeChanges();
      after = rows[BATCH_ROWS - 1]?.path;
    }
  }
}
