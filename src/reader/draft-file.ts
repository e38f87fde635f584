import { type MediaObject, ObjectAssembler } from '../asf/draft/assembler.js';
import type { DataUnit, UnitFormat } from '../asf/draft/data-unit.js';
import { DRAFT_DATA_ID, DRAFT_HEADER, FILE_FLAG } from '../asf/draft/header.js';
import { DRAFT_INDEX_ID, DraftIndex } from '../asf/draft/index-object.js';
import { CutOff, type DataRange, type ReadChunk, type ReadOptions, readUnits } from '../asf/draft/unit-reader.js';
import { decode } from '../asf/fields.js';
import { bodyOf, type Extent, extentAt, extentsFrom, OBJECT_HEAD_BYTES } from '../asf/objects.js';
import { OWN_STREAM } from '../asf-mapping/format.js';
import { RecordingMetadata } from '../asf-mapping/metadata.js';
import { dataOf, PacketReader, type StoredPacket } from '../asf-mapping/packet-reader.js';
import type { Stream } from '../asf-mapping/streams.js';
import { isError } from '../errors.js';
import { damaged } from '../io/cursor.js';
import { withBlankHoles } from '../io/damage.js';
import type { ByteSource } from '../io/store.js';
import { type Gap, readUnitsPastDamage } from './gaps.js';

/** A stretch of a file's Data Units, and the packets that they complete. */
export interface Batch {
  chunk: ReadChunk;
  units: DataUnit[];
  packets: StoredPacket[];
}

export interface BatchOptions extends ReadOptions {
  /** Whether to make the packets of the stream with this number. Every unit is given either way. */
  wants?: ((stream: number) => boolean) | undefined;
}

/** A file in the draft format, finished or live. */
export class DraftFile {
  readonly metadata: RecordingMetadata;
  readonly data: DataRange;
  /** Its header is not complete. It is read from the journal by the first pass over the data. */
  readonly isLive: boolean;
  readonly source: ByteSource;
  /** If set, reading goes on after damage, and this is told what was left out. Otherwise damage throws. */
  onGap: ((gap: Gap) => void) | undefined;
  #followsJournal: boolean;
  #hasGaps = false;

  private constructor(source: ByteSource, metadata: RecordingMetadata, data: DataRange, isLive: boolean) {
    this.source = source;
    this.metadata = metadata;
    this.data = data;
    this.isLive = this.#followsJournal = isLive;
  }

  /** With `repair`, a finished file may be cut off or have a damaged header, as a live one always may. */
  static async open(source: ByteSource, repair = false): Promise<DraftFile> {
    const header = await extentAt(source, 0, 'the header');
    const body = await bodyOf(source, header, 'the header');
    const start = header.size + OBJECT_HEAD_BYTES;
    const data =
      start <= source.size ? await extentAt(source, header.size, 'the data') : { id: DRAFT_DATA_ID, size: 0 };
    if (data.id !== DRAFT_DATA_ID) throw damaged('the Data Object is missing', header.size);

    let metadata: RecordingMetadata;
    try {
      metadata = new RecordingMetadata(DRAFT_HEADER.body.read(body));
      if (!metadata.file) throw damaged('the header has no File Properties Object', 0);
    } catch (error) {
      if (!(isError(error, 'DAMAGED') && (repair || data.size === 0) && (await opensWithJournal(source, start))))
        throw error;
      metadata = new RecordingMetadata();
    }
    const isLive = ((metadata.file?.flags ?? FILE_FLAG.live) & FILE_FLAG.live) !== 0;
    const end = data.size < OBJECT_HEAD_BYTES ? source.size : header.size + data.size;
    if (end > source.size && !isLive && !repair) throw new CutOff(source.size);
    return new DraftFile(source, metadata, { start, end: Math.max(start, Math.min(end, source.size)) }, isLive);
  }

  /** For a file whose header is lost. */
  static fromJournal(source: ByteSource, data: DataRange): DraftFile {
    return new DraftFile(source, new RecordingMetadata(), data, true);
  }

  /** Call this after a full pass: the header is now complete, and only `dataBytes` of the data are valid. */
  settle(dataBytes: number): void {
    this.#followsJournal = false;
    if (!this.#hasGaps) this.data.end = this.data.start + dataBytes;
  }

  async index(): Promise<DraftIndex | undefined> {
    const extent = (await this.trailing()).find(({ id }) => id === DRAFT_INDEX_ID);
    return extent && DraftIndex.open(this.source, extent);
  }

  /** The objects after the data. */
  async trailing(): Promise<Extent[]> {
    return this.isLive ? [] : extentsFrom(withBlankHoles(this.source), this.data.end);
  }

  /** Like `batches`, for a caller that keeps nothing of a batch beyond the next one. */
  async *borrowedBatches(offset = 0, wants?: BatchOptions['wants']): AsyncGenerator<Batch> {
    const spares: Buffer[] = [];
    let previous: Batch | undefined;
    for await (const batch of this.batches({ offset, spares, wants })) {
      yield batch;
      if (previous) spares.push(previous.chunk.buffer);
      previous = batch;
    }
  }

  /** Reads from a Data Unit's offset to the end. */
  async *batches({ wants, ...options }: BatchOptions = {}): AsyncGenerator<Batch> {
    const { streams } = this.metadata;
    let [assembler, reader] = [new ObjectAssembler(), new PacketReader()];
    const lengthBytes = (this.metadata.file?.flags ?? 0) & FILE_FLAG.hugeDataUnits ? 4 : 2;
    let stream: Stream | undefined;
    const layoutOf = (number: number): Stream['layout'] | undefined => {
      if (stream?.properties.number !== number) stream = streams.get(number);
      return stream?.layout;
    };

    let units: DataUnit[] = [];
    let packets: StoredPacket[] = [];
    const take = (object: MediaObject): void => {
      if (object.stream === OWN_STREAM.journal && this.#followsJournal) {
        this.metadata.apply(decode(DRAFT_HEADER.body, Buffer.from(dataOf(object)), this.data.start + object.offset));
        stream = undefined;
        return;
      }
      if (wants && !wants(object.stream)) return;
      const packet = stream && reader.read(object, stream);
      if (packet) packets.push(packet);
    };
    const visit = (unit: DataUnit): void => {
      assembler.push(unit, take);
      units.push(unit);
    };
    const onGap = (gap: Gap): void => {
      // Nothing from before the gap may be completed by what follows it.
      [assembler, reader] = [new ObjectAssembler(), new PacketReader()];
      this.#hasGaps = true;
      this.onGap?.(gap);
    };
    const { source, data, metadata } = this;
    const format: UnitFormat = { lengthBytes, layoutOf };
    const lastMs = this.#followsJournal ? Infinity : (metadata.file?.sendDurationMs ?? 0);
    // In another writer's file, sequence numbers are known only by counting from the start.
    const mayResume = metadata.version > 0 || !metadata.file || metadata.rtpStreams.length === 0;
    const chunks =
      this.onGap && lengthBytes === 2 && mayResume
        ? readUnitsPastDamage(source, data, { ...options, lastMs, onGap }, format, visit)
        : readUnits(source, data, options, format, visit);
    for await (const chunk of chunks) {
      yield { chunk, units, packets };
      [units, packets] = [[], []];
    }
  }
}

async function opensWithJournal(source: ByteSource, dataStart: number): Promise<boolean> {
  const head = await source.read(dataStart, 4);
  return head.length === 4 && head.readUInt16LE(2) === OWN_STREAM.journal;
}
