import { DraftIndex } from '../asf/draft/index-object.js';
import { CutOff } from '../asf/draft/unit-reader.js';
import { type AsfKind, requireAsf } from '../asf/kind.js';
import { openPlayable, type PlayableFile } from '../asf/playable/file.js';
import { isProtected, type PlayableHeader } from '../asf/playable/header.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { AsfrecError } from '../errors.js';
import type { CheckedSource } from '../integrity/checked-source.js';
import { holeOf, unlessHole } from '../io/damage.js';
import type { Opener } from '../io/file.js';
import { type ByteSource, MemoryStore } from '../io/store.js';
import type { Overrides } from '../recognition/given.js';
import type { Outcome } from '../replay-map/format.js';
import { ReplayMap } from '../replay-map/source.js';
import { draftIn, LOST_CHECKSUMS, openChecked } from './checked.js';
import { DamageLog } from './damage-log.js';
import { DraftFile } from './draft-file.js';
import { summarize } from './draft-summary.js';
import { formatNotes } from './formats/notes.js';
import { probeFormats, summarizeWithFormats } from './formats/passes.js';
import { describeGap } from './gaps.js';
import { type SeekPoint, seek } from './seek.js';

export interface OpenOptions extends Overrides {
  /** Told of the damage that is met once the file is open. It is also added to `warnings`. */
  onDamage?: ((message: string) => void) | undefined;
  /** For a playlist: how its files are opened. From the disk, unless set. */
  open?: Opener | undefined;
}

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
  /** It grows as damage is met. */
  warnings: string[] = [];
  #index: DraftIndex | undefined;
  /** A stream has been given another format, so the file's own index lacks its keyframes. */
  #needsIndex = false;

  private constructor(format: Recording['format'], size: number, draft: DraftFile) {
    this.format = format;
    this.size = size;
    this.draft = draft;
  }

  /** Reads the header alone, unless a format is in doubt, or the file is live: that takes a pass over its data. */
  static async open(source: ByteSource, { onDamage, ...overrides }: OpenOptions = {}): Promise<Recording> {
    const warnings: string[] = [];
    let isOpen = false;
    const log = new DamageLog((message) => {
      warnings.push(message);
      if (isOpen) onDamage?.('path' in source ? `${source.path}: ${message}` : message);
    });
    const checked = await openChecked(source);
    if (checked) checked.onDamage = (block, isMended) => log.addBlock(block, isMended);
    const recording = await (checked ? Recording.#openChecked(checked) : Recording.#openUnchecked(source));
    const { draft } = recording;
    recording.warnings = warnings;
    if (recording.format !== 'live') {
      draft.onGap = (gap) => log.add(describeGap(gap));
      if (!checked && draft.metadata.own('checksums') !== undefined) warnings.push(LOST_CHECKSUMS);
    }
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
    isOpen = true;
    return recording;
  }

  static async #openChecked(source: CheckedSource): Promise<Recording> {
    if (source.layout.descriptor.dataEnd > source.size) throw new CutOff(source.size);
    const opened = await draftIn(source).catch((error: unknown) => {
      const cause = `damaged at byte ${holeOf(error).origin}: the head of its replay map does not match its checksum`;
      throw new AsfrecError('DAMAGED', `${cause}, so it plays but does not replay`);
    });
    if (!opened) throw noReplayMap(await openPlayable(source));
    const recording = new Recording(opened.map ? 'playable' : 'draft', source.raw.size, opened.draft);
    if (opened.map) {
      recording.outcomes = opened.map.outcomes;
      recording.playableHeader = (await openPlayable(source).catch(unlessHole))?.header;
    }
    return recording;
  }

  static async #openUnchecked(source: ByteSource): Promise<Recording> {
    return (await requireAsf(source)) === 'playable' ? Recording.#openPlayable(source) : Recording.#openDraft(source);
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
      this.#index ??= await (this.#needsIndex
        ? indexIn((await summarize(this.draft)).index)
        : this.draft.index().catch(unlessHole));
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
