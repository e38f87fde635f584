/** A `.part` file. It has no index, so one is built as it grows, and the middle of a long one is passed over. */
import { type FileHandle, open } from 'node:fs/promises';
import { CutOff } from '../../asf/draft/unit-reader.js';
import { SeekPoints } from '../../asf/seek-points.js';
import { storedOffers } from '../../asf-mapping/repair-record.js';
import { entry, firstIndex } from '../../collections.js';
import { aboutFile, isError } from '../../errors.js';
import { DiskFile } from '../../io/file.js';
import { DraftFile } from '../../reader/draft-file.js';
import { probeFormats } from '../../reader/formats/passes.js';
import { Recording } from '../../reader/recording.js';
import { StreamSummary } from '../../reader/stream-summary.js';
import { infoOf, type RecordingInfo } from '../../replay/playlist.js';
import { formatKey } from '../../sdp/payload-format.js';
import {
  type DamageListener,
  type IndexedFile,
  type Period,
  SLOT_MS,
  type StreamIndex,
  slotsOf,
  UNINDEXED_TOLERANCE_MS,
} from './indexed-file.js';
import { searchUnits, unitAfter } from './unit-search.js';

/** The start has the first keyframes and parameter sets, and the end has what is live. */
const SCANNED_BYTES = { head: 1024 * 1024, tail: 8 * 1024 * 1024 } as const;
/** Recognition looks no further into a file, so more data would not help it. */
const MAX_RECOGNITION_BYTES = 32 * 1024 * 1024;

export class GrowingFile implements IndexedFile {
  readonly #source: DiskFile;
  /** Tells the size, even once the file has lost its name. */
  readonly #handle: FileHandle;
  readonly #onDamage: DamageListener | undefined;
  /** Set by `open`. */
  #draft!: DraftFile;
  #describedBytes = 0;
  #points = new SeekPoints();
  readonly #summaries = new Map<number, StreamSummary>();
  #skipped: Period | undefined;
  /** Where the scan goes on. */
  #offset = 0;
  #lastMs = 0;
  #hasReadJournal = false;

  private constructor(source: DiskFile, handle: FileHandle, onDamage: DamageListener | undefined) {
    this.#onDamage = onDamage;
    this.#handle = handle;
    this.#source = source;
  }

  /** It is held open, so that it can be read after finalizing has removed it. Bytes beyond `maxBytes` are ignored. */
  static async open(path: string, maxBytes = Infinity, onDamage?: DamageListener): Promise<GrowingFile> {
    const source = await DiskFile.open(path);
    const handle = await aboutFile(path, () => open(path)).catch(async (error: unknown) => {
      await source.close();
      throw error;
    });
    const file = new GrowingFile(source, handle, onDamage);
    try {
      source.size = Math.min(source.size, maxBytes);
      await aboutFile(path, () => file.#describe());
      await file.#catchUp(maxBytes === Infinity);
      return file;
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  get info(): RecordingInfo {
    const { path, size } = this.#source;
    const info = infoOf(path, { metadata: this.#draft.metadata, size, durationMs: this.#lastMs, warnings: [] });
    const streams = info.streams.flatMap((stream) => {
      const { meter, records = [] } = this.#summaries.get(stream.number) ?? {};
      const { fromMs = Infinity, toMs = -Infinity } = this.#skipped ?? {};
      const [startMs, endMs] = [meter?.firstMs ?? fromMs, meter?.lastMs ?? toMs];
      const parameters = records
        .filter(({ name }) => name.includes('parameters/'))
        .map(({ value }) => ({ timeMs: Number.parseInt(value, 10), value: value.replace(/^\S* /, '') }));
      if (parameters.length === 0) parameters.push({ timeMs: startMs, value: stream.format.parameters });
      if (startMs > endMs) return [];
      return {
        ...stream,
        startMs: startMs >= toMs ? Math.min(startMs, fromMs) : startMs,
        endMs: Math.max(endMs, toMs),
        parameters,
      };
    });
    return { ...info, streams };
  }

  get toleranceMs(): number {
    return this.#skipped ? UNINDEXED_TOLERANCE_MS : SLOT_MS;
  }

  indexOf(stream: number): StreamIndex {
    const summary = this.#summaries.get(stream);
    const seenMs = summary?.nearestUnits.timesMs.map((ms) => Math.max(0, Math.ceil(ms / SLOT_MS) - 1) * SLOT_MS) ?? [];
    return {
      activeMs: this.#skipped ? [...seenMs, ...slotsOf(this.#skipped)].sort((a, b) => a - b) : seenMs,
      keyframesMs: summary?.cleanPoints.timesMs ?? [],
    };
  }

  nameOf(stream: number): string | undefined {
    return this.#draft.metadata.sdes(stream).get('NAME');
  }

  async readFrom(timeMs: number, use: (draft: DraftFile, offset: number) => Promise<void>): Promise<void> {
    let offset = 0;
    for (const { nearestUnits } of this.#summaries.values()) {
      const { timesMs, offsets } = nearestUnits;
      offset = Math.max(offset, offsets[firstIndex(timesMs, (each) => each >= timeMs) - 1] ?? 0);
    }
    const isSkipped = this.#skipped && timeMs > this.#skipped.fromMs && timeMs <= this.#skipped.toMs + SLOT_MS;
    try {
      await use(this.#draft, isSkipped ? await searchUnits(this.#draft, timeMs) : offset);
    } catch (error) {
      // The data ends inside a unit, or in what a power cut has left. The scan has stopped there too.
      if (!isError(error, 'DAMAGED')) throw error;
    }
  }

  /** Takes in what has been written since the last call. Calls must not overlap. */
  async grow(): Promise<void> {
    const { size } = await this.#handle.stat();
    if (size <= this.#source.size) return;
    this.#source.size = size;
    await this.#catchUp(true);
  }

  async #catchUp(mayGrow: boolean): Promise<void> {
    const { size } = this.#source;
    const isUnknown = this.#draft.metadata.rtpStreams.some(({ format }) => !format.encoding);
    if (isUnknown && size >= 1.25 * this.#describedBytes && this.#describedBytes < MAX_RECOGNITION_BYTES)
      await this.#describe();
    if (await this.#scan()) return;
    await this.#describe();
    if (await this.#scan()) return;
    const isStuck = this.#unreadBytes > SCANNED_BYTES.head;
    if (isStuck && !this.#hasReadJournal) {
      // The header has outgrown its room, so only the journal knows all the streams.
      this.#hasReadJournal = true;
      this.#adopt((await Recording.open(this.#source)).draft);
      if (await this.#scan()) return;
    }
    // A header that is about to be rewritten may yet explain the unit.
    if (isStuck || !mayGrow)
      this.#onDamage?.(`the packets after ${(this.#lastMs / 1000).toFixed(3)} s cannot be read, and are left out`);
  }

  async close(): Promise<void> {
    await this.#handle.close();
    await this.#source.close();
  }

  get #unreadBytes(): number {
    return this.#source.size - this.#draft.data.start - this.#offset;
  }

  /** The recorder keeps the header at the start of the file up to date, so the journal need not be read. */
  async #describe(): Promise<void> {
    let draft = await DraftFile.open(this.#source);
    this.#describedBytes = this.#source.size;
    if (this.#hasReadJournal && draft.metadata.streams.size < this.#draft.metadata.streams.size) return;
    if (draft.metadata.file) {
      draft.settle(draft.data.end - draft.data.start);
      await probeFormats(draft, {});
    } else {
      draft = (await Recording.open(this.#source)).draft;
    }
    this.#adopt(draft);
  }

  /** Keyframes depend on the formats, so the scan starts again if one has changed. */
  #adopt(draft: DraftFile): void {
    const keyIn = ({ metadata }: DraftFile, number: number): string | undefined => {
      const format = metadata.streams.get(number)?.rtp?.format;
      return format && formatKey(format);
    };
    if ([...this.#summaries.keys()].some((number) => keyIn(draft, number) !== keyIn(this.#draft, number))) {
      this.#summaries.clear();
      this.#points = new SeekPoints();
      this.#skipped = undefined;
      this.#offset = 0;
    }
    this.#draft = draft;
  }

  /** False if it has stopped at a unit that the header does not explain. */
  async #scan(): Promise<boolean> {
    const draft = this.#draft;
    if (draft.isLive) draft.data.end = Math.max(draft.data.start, this.#source.size);
    try {
      if (this.#offset === 0 && this.#unreadBytes > 2 * SCANNED_BYTES.tail) {
        await this.#scanUntil(SCANNED_BYTES.head);
        const unit = await unitAfter(draft, draft.data.end - draft.data.start - SCANNED_BYTES.tail);
        if (unit) [this.#skipped, this.#offset] = [{ fromMs: this.#lastMs, toMs: unit.sendTimeMs }, unit.offset];
      }
      await this.#scanUntil(Infinity);
      return true;
    } catch (error) {
      if (!isError(error, 'DAMAGED')) throw error;
      return error instanceof CutOff;
    }
  }

  async #scanUntil(endOffset: number): Promise<void> {
    const summaryOf = (number: number): StreamSummary =>
      this.#summaries.get(number) ??
      entry(this.#summaries, number, () => {
        return new StreamSummary(number, this.#points, (session) => storedOffers(this.#draft.metadata).get(session));
      });
    const wants = (number: number): boolean => summaryOf(number).wantsPackets;
    for await (const { units, packets, chunk } of this.#draft.borrowedBatches(this.#offset, wants)) {
      for (const unit of units) summaryOf(unit.stream).add(unit);
      for (const packet of packets) if (packet.kind === 'rtp') summaryOf(packet.stream.number).addPacket(packet);
      this.#lastMs = Math.max(this.#lastMs, units.at(-1)?.sendTimeMs ?? 0);
      this.#offset = chunk.offset + chunk.bytes.length;
      if (this.#offset >= endOffset) return;
    }
  }
}
