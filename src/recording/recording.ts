import { DraftIndex } from '../asf/draft/index-object.js';
import { type ByteSource, MemoryStore } from '../io/store.js';
import type { Catalog } from './catalog.js';
import { DraftFile } from './draft-file.js';
import { requireDraft } from './file-kind.js';
import { type SeekPoint, seek } from './seek.js';
import { survey } from './survey.js';

/** One reader for every form that a recording takes. */
export class Recording {
  /** `live` is a `.part` file: still being written, or left by a kill. */
  readonly format: 'live' | 'draft';
  readonly size: number;
  readonly draft: DraftFile;
  readonly warnings: string[] = [];
  #index: DraftIndex | undefined;

  private constructor(format: Recording['format'], size: number, draft: DraftFile) {
    this.format = format;
    this.size = size;
    this.draft = draft;
  }

  /** Reads the header alone, unless the file is live: that takes a pass over its data. */
  static async open(source: ByteSource): Promise<Recording> {
    await requireDraft(source);
    const draft = await DraftFile.open(source);
    const recording = new Recording(draft.isLive ? 'live' : 'draft', source.size, draft);
    if (draft.isLive) {
      const { index, damage } = await survey(draft);
      if (damage)
        recording.warnings.push(`${damage.cause}; the ${damage.unreadBytes} bytes from there on are left out`);
      if (index.length > 0)
        recording.#index = await DraftIndex.open(new MemoryStore(index), { position: 0, size: index.length });
    }
    return recording;
  }

  get catalog(): Catalog {
    return this.draft.catalog;
  }

  get durationMs(): number {
    return this.catalog.file?.playDurationMs ?? 0;
  }

  async seek(timeMs: number): Promise<SeekPoint> {
    if (timeMs > 0) this.#index ??= await this.draft.index();
    return seek(this.draft, this.#index, timeMs);
  }
}
