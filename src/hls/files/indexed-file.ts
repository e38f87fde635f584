/** What HLS needs of a file: when each stream has packets and keyframes, and a way to read from any time. */
import { DRAFT_INDEX_ID, DraftIndex } from '../../asf/draft/index-object.js';
import { INDEX_TYPE } from '../../asf/objects.js';
import { clamp, entry, firstIndex, largest } from '../../collections.js';
import { AsfrecError } from '../../errors.js';
import { unlessHole } from '../../io/damage.js';
import { type Opener, withOpened } from '../../io/file.js';
import { type ByteSource, MemoryStore } from '../../io/store.js';
import { LIMITS } from '../../limits.js';
import { LOST_CHECKSUMS } from '../../reader/checked.js';
import type { DraftFile } from '../../reader/draft-file.js';
import { Recording } from '../../reader/recording.js';
import { infoOf, type RecordingInfo } from '../../replay/playlist.js';
import { searchUnits } from './unit-search.js';

/** A range of Send Times, without its end. */
export interface Period {
  fromMs: number;
  toMs: number;
}

/** Both lists rise. */
export interface StreamIndex {
  /** The start of each interval of the index in which the stream has, or may have, a packet. */
  activeMs: number[];
  keyframesMs: number[];
}

export interface IndexedFile {
  readonly info: RecordingInfo;
  /** How far a keyframe may be from where the index has it, or from a time that is to be cut at. */
  readonly toleranceMs: number;
  indexOf(stream: number): StreamIndex;
  /** The SDES NAME of a stream's source. */
  nameOf(stream: number): string | undefined;
  /** `use` gets the offset of a Data Unit that is no later than the time. */
  readFrom(timeMs: number, use: (draft: DraftFile, offset: number) => Promise<void>): Promise<void>;
}

/** Hears of damage each time that it is met. The message does not name the file. */
export type DamageListener = (message: string) => void;

export const SLOT_MS = 1000;
/** Where keyframes are not known, a cut moves to one that is this near. */
export const UNINDEXED_TOLERANCE_MS = 2000;

const MAX_SEND_TIME_MS = 2 ** 32;

/** Every slot that a period touches. */
export function slotsOf({ fromMs, toMs }: Period): number[] {
  const first = Math.floor(fromMs / SLOT_MS);
  return Array.from(
    { length: Math.max(0, Math.ceil(Math.min(toMs, MAX_SEND_TIME_MS) / SLOT_MS) - first) },
    (_, i) => (first + i) * SLOT_MS,
  );
}

/** A playable or draft file. Only its header and its index are read, and it is not kept open. */
export class FinishedFile implements IndexedFile {
  readonly info: RecordingInfo;
  readonly #names: Map<number, string | undefined>;
  readonly #streams = new Map<number, StreamIndex>();
  /** For each entry of the index, the last Data Unit by its time. */
  readonly #offsets: number[] = [];
  readonly #open: Opener | undefined;
  readonly #onDamage: DamageListener | undefined;
  #intervalMs = SLOT_MS;

  private constructor(path: string, recording: Recording, open?: Opener, onDamage?: DamageListener) {
    this.#open = open;
    this.#onDamage = onDamage;
    const { metadata } = recording;
    this.info = infoOf(path, recording);
    this.#names = new Map(metadata.rtpStreams.map(({ number }) => [number, metadata.sdes(number).get('NAME')]));
  }

  static open(path: string, open?: Opener, onDamage?: DamageListener): Promise<FinishedFile> {
    const load = async (source: ByteSource): Promise<FinishedFile> => {
      const recording = await openReporting(source, path, onDamage);
      const { draft } = recording;
      const file = new FinishedFile(path, recording, open, onDamage);
      const extent = (await draft.trailing()).find(({ id }) => id === DRAFT_INDEX_ID);
      if (extent && draft.metadata.version > 0) {
        const bytes = await draft.source.read(extent.position, extent.size).catch(unlessHole);
        if (bytes) await file.#load(await DraftIndex.open(new MemoryStore(bytes), { position: 0, size: bytes.length }));
      }
      return file;
    };
    return withOpened(path, load, open);
  }

  get toleranceMs(): number {
    return this.#offsets.length > 0 ? this.#intervalMs : UNINDEXED_TOLERANCE_MS;
  }

  indexOf(stream: number): StreamIndex {
    return entry(this.#streams, stream, () => {
      const { startMs = 0, endMs = 0 } = this.info.streams.find(({ number }) => number === stream) ?? {};
      return { activeMs: slotsOf({ fromMs: startMs, toMs: endMs }), keyframesMs: [] };
    });
  }

  nameOf(stream: number): string | undefined {
    return this.#names.get(stream);
  }

  readFrom(timeMs: number, use: (draft: DraftFile, offset: number) => Promise<void>): Promise<void> {
    const read = async (source: ByteSource): Promise<void> => {
      const { draft } = await openReporting(source, this.info.path, this.#onDamage);
      const slot = Math.min(Math.ceil(timeMs / this.#intervalMs), this.#offsets.length) - 1;
      await use(draft, timeMs <= 0 ? 0 : (this.#offsets[slot] ?? (await searchUnits(draft, timeMs))));
    };
    return withOpened(this.info.path, read, this.#open);
  }

  /** An entry gives a keyframe's place and not its time, so that is estimated from the places of the entries around it. */
  async #load(index: DraftIndex): Promise<void> {
    const { intervalMs, specifiers } = index;
    if (this.info.durationMs / intervalMs > LIMITS.indexCells)
      throw new AsfrecError('DAMAGED', 'its duration is longer than its index can be');
    this.#intervalMs = intervalMs;
    let before: (number | undefined)[] = [];
    for (let slot = 0; (slot - 1) * intervalMs <= this.info.durationMs; slot++) {
      const offsets = await index.entry(slot);
      const [from, to] = [this.#offsets.at(-1) ?? 0, largest(offsets, (offset) => offset ?? 0)];
      const startMs = (slot - 1) * intervalMs;
      for (const [i, { stream, type }] of specifiers.entries()) {
        const offset = offsets[i];
        if (offset === undefined || offset === before[i]) continue;
        const own = entry(this.#streams, stream, () => ({ activeMs: [], keyframesMs: [] }));
        const share = clamp((offset - from) / Math.max(1, to - from), 0, 1);
        if (type === INDEX_TYPE.nearestUnit) own.activeMs.push(Math.max(0, startMs));
        else own.keyframesMs.push(Math.max(0, Math.round(startMs + share * intervalMs)));
      }
      this.#offsets.push(to);
      before = offsets;
    }
  }
}

/** Damage that is met while a recording is opened is only among its warnings. */
async function openReporting(source: ByteSource, path: string, onDamage?: DamageListener): Promise<Recording> {
  const recording = await Recording.open(source, { onDamage: (text) => onDamage?.(text.replace(`${path}: `, '')) });
  for (const text of recording.warnings) if (text.includes('damaged') || text === LOST_CHECKSUMS) onDamage?.(text);
  return recording;
}

/** The first of some rising times that is no earlier than `timeMs`. */
export function firstFrom(timesMs: readonly number[], timeMs: number): number | undefined {
  return timesMs[firstIndex(timesMs, (each) => each >= timeMs)];
}
