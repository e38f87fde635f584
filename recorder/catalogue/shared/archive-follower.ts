/** Tells the catalogue's thread what the archive holds: each change, and now and then all of it. */
import { messageOf } from '../../../src/errors.js';
import type { ArchiveContents, ArchivedFile } from '../../archive/contents.js';
import type { Thread } from '../../threads.js';
import type { SharedService } from './service.js';

type ThreadOf = () => Promise<Pick<Thread<SharedService>, 'call'>>;

const BATCH_FILES = 256;
/** The listing is repeated, since files may be deleted from the store by hand or by its own rules. */
const LIST_MS = { again: 3_600_000, firstRetry: 2000, lastRetry: 300_000 } as const;
/** After this many batches have failed, it is the store that fails and not a few of its files. */
const MAX_FAILED_BATCHES = 8;

export class ArchiveFollower {
  fault: string | undefined;
  readonly #archive: ArchiveContents;
  readonly #threadOf: ThreadOf;
  #state: 'idle' | 'listing' | 'closed' = 'idle';
  #isWanted = false;
  #retryMs: number = LIST_MS.firstRetry;
  #timer: NodeJS.Timeout | undefined;

  constructor(archive: ArchiveContents, threadOf: ThreadOf) {
    this.#archive = archive;
    this.#threadOf = threadOf;
    archive.listener = {
      stored: async (file) => (await threadOf()).call('stored', [file]),
      removed: async (file) => (await threadOf()).call('removed', file),
    };
  }

  /** Starts a listing, after the one that is under way. */
  list(): void {
    this.#isWanted = true;
    if (this.#state !== 'idle') return;
    [this.#state, this.#isWanted] = ['listing', false];
    clearTimeout(this.#timer);
    this.#listAll().then(
      () => {
        [this.fault, this.#retryMs] = [undefined, LIST_MS.firstRetry];
        this.#rest(LIST_MS.again);
      },
      (error: unknown) => {
        this.fault = `the catalogue may lack archived recordings: ${messageOf(error)}`;
        this.#rest(this.#retryMs);
        this.#retryMs = Math.min(2 * this.#retryMs, LIST_MS.lastRetry);
      },
    );
  }

  close(): void {
    this.#state = 'closed';
    this.#archive.listener = undefined;
    clearTimeout(this.#timer);
  }

  #rest(delayMs: number): void {
    if (this.#state === 'closed') return;
    this.#state = 'idle';
    this.#timer = setTimeout(() => this.list(), this.#isWanted ? 0 : delayMs).unref();
  }

  async #listAll(): Promise<void> {
    const thread = await this.#threadOf();
    const [batch, failures]: [ArchivedFile[], unknown[]] = [[], []];
    const pass = (): Promise<unknown> => thread.call('stored', batch.splice(0)).catch((error) => failures.push(error));
    await thread.call('startListing');
    for await (const file of this.#archive.list()) {
      if (this.#state === 'closed') return;
      if (batch.push(file) === BATCH_FILES) await pass();
      if (failures.length === MAX_FAILED_BATCHES) throw failures[0];
    }
    await pass();
    await thread.call('endListing');
    if (failures.length > 0) throw failures[0];
  }
}
