import { DraftIndex } from '../asf/draft/index-object.js';
import { type AsfKind, requireAsf } from '../asf/kind.js';
import { openPlayable, type PlayableFile } from '../asf/playable/file.js';
import { isProtected } from '../asf/playable/header.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { AsfrecError } from '../errors.js';
import { type ByteSource, MemoryStore } from '../io/store.js';
import type { Outcome } from '../replay-map/format.js';
import { ReplayMap } from '../replay-map/source.js';
import { DraftFile } from './draft-file.js';
import { summarize } from './draft-summary.js';
import { type SeekPoint, seek } from './seek.js';

/** One reader for every form that a recording takes. */
export class Recording {
  /** `live` is a `.part` file: still being written, or left by a kill. */
  readonly format: 'live' | AsfKind;
  readonly size: number;
  readonly draft: DraftFile;
  /** In a playable file: what has become of each stream. */
  outcomes: readonly Outcome[] = [];
  readonly warnings: string[] = [];
  #index: DraftIndex | undefined;

  private constructor(format: Recording['format'], size: number, draft: DraftFile) {
    this.format = format;
    this.size = size;
    this.draft = draft;
  }

  /** Reads the header alone, unless the file is live: that takes a pass over its data. */
  static async open(source: ByteSource): Promise<Recording> {
    if ((await requireAsf(source)) === 'playable') return Recording.#openPlayable(source);
    const draft = await DraftFile.open(source);
    const recording = new Recording(draft.isLive ? 'live' : 'draft', source.size, draft);
    if (draft.isLive) {
      const { index, damage } = await summarize(draft);
      if (damage)
        recording.warnings.push(`${damage.cause}; the ${damage.unreadBytes} bytes from there on are left out`);
      if (index.length > 0)
        recording.#index = await DraftIndex.open(new MemoryStore(index), { position: 0, size: index.length });
    }
    return recording;
  }

  static async #openPlayable(source: ByteSource): Promise<Recording> {
    const file = await openPlayable(source);
    const map = await ReplayMap.open(file);
    if (!map) throw noReplayMap(file);
    if (!map.isWhole)
      throw new AsfrecError(
        'DAMAGED',
        'its replay map is cut off; "asfrec finalize --format draft" saves the packets that are left',
      );
    const recording = new Recording('playable', source.size, await DraftFile.open(map));
    recording.outcomes = map.outcomes;
    return recording;
  }

  get metadata(): RecordingMetadata {
    return this.draft.metadata;
  }

  get durationMs(): number {
    return this.metadata.file?.playDurationMs ?? 0;
  }

  async seek(timeMs: number): Promise<SeekPoint> {
    if (timeMs > 0) this.#index ??= await this.draft.index();
    return seek(this.draft, this.#index, timeMs);
  }
}

export function noReplayMap({ header }: PlayableFile): AsfrecError {
  return isProtected(header)
    ? new AsfrecError('PROTECTED', 'it is protected by DRM, and holds no RTP')
    : new AsfrecError(
        'UNSUPPORTED',
        'it has no replay map, so it holds no RTP: another program wrote it, or it was cut off',
      );
}
