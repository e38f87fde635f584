import { DraftIndex } from '../asf/draft/index-object.js';
import { type AsfKind, requireAsf } from '../asf/kind.js';
import { openPlayable, type PlayableFile } from '../asf/playable/file.js';
import { isProtected, type PlayableHeader } from '../asf/playable/header.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { AsfrecError } from '../errors.js';
import { type ByteSource, MemoryStore } from '../io/store.js';
import type { Overrides } from '../recognition/given.js';
import type { Outcome } from '../replay-map/format.js';
import { ReplayMap } from '../replay-map/source.js';
import { DraftFile } from './draft-file.js';
import { summarize } from './draft-summary.js';
import { formatNotes } from './formats/notes.js';
import { probeFormats, summarizeWithFormats } from './formats/passes.js';
import { type SeekPoint, seek } from './seek.js';

/** One reader for every form that a recording takes. */
export class Recording {
  /** `live` is a `.part` file: still being written, or left by a kill. */
  readonly format: 'live' | AsfKind;
  readonly size: number;
  readonly draft: DraftFile;
  /** In a playable file: what has become of each stream. */
  outcomes: readonly Outcome[] = [];
  /** In a playable file: what players read. */
  playableHeader: PlayableHeader | undefined;
  readonly warnings: string[] = [];
  #index: DraftIndex | undefined;
  /** A stream has been given another format, so the file's own index lacks its keyframes. */
  #needsIndex = false;

  private constructor(format: Recording['format'], size: number, draft: DraftFile) {
    this.format = format;
    this.size = size;
    this.draft = draft;
  }

  /** Reads the header alone, unless a format is in doubt, or the file is live: that takes a pass over its data. */
  static async open(source: ByteSource, overrides: Overrides = {}): Promise<Recording> {
    const isPlayable = (await requireAsf(source)) === 'playable';
    const recording = await (isPlayable ? Recording.#openPlayable(source) : Recording.#openDraft(source));
    const { draft, warnings } = recording;
    if (draft.isLive) {
      const summary = await summarizeWithFormats(draft, overrides);
      const { damage } = summary;
      if (damage) warnings.push(`${damage.cause}; the ${damage.unreadBytes} bytes from there on are left out`);
      warnings.push(...summary.warnings);
      recording.#index = await indexIn(summary.index);
    } else {
      const described = await probeFormats(draft, overrides);
      warnings.push(...described.warnings);
      recording.outcomes = recording.outcomes.filter(({ stream }) => !described.changed.has(stream));
      recording.#needsIndex = described.changed.size > 0;
    }
    warnings.push(...formatNotes(draft.metadata));
    return recording;
  }

  static async #openDraft(source: ByteSource): Promise<Recording> {
    const draft = await DraftFile.open(source);
    return new Recording(draft.isLive ? 'live' : 'draft', source.size, draft);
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
    recording.playableHeader = file.header;
    return recording;
  }

  get metadata(): RecordingMetadata {
    return this.draft.metadata;
  }

  get durationMs(): number {
    return this.metadata.file?.playDurationMs ?? 0;
  }

  async seek(timeMs: number): Promise<SeekPoint> {
    if (timeMs > 0)
      this.#index ??= await (this.#needsIndex ? indexIn((await summarize(this.draft)).index) : this.draft.index());
    return seek(this.draft, this.#index, timeMs);
  }
}

async function indexIn(bytes: Buffer): Promise<DraftIndex | undefined> {
  return bytes.length > 0 ? DraftIndex.open(new MemoryStore(bytes), { position: 0, size: bytes.length }) : undefined;
}

export function noReplayMap({ header }: PlayableFile): AsfrecError {
  return isProtected(header)
    ? new AsfrecError('PROTECTED', 'it is protected by DRM, and holds no RTP')
    : new AsfrecError(
        'UNSUPPORTED',
        'it has no replay map, so it holds no RTP: another program wrote it, or it was cut off',
      );
}
