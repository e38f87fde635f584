/** The first pass of finalizing (§3.4, §3.5): all that the complete header and the index need, from one read. */

import { randomUUID } from 'node:crypto';
import { type DataUnit, setCleanPoint, setPresentationTime } from '../asf/draft/data-unit.js';
import { DRAFT_DATA_ID, DRAFT_HEADER, type DraftHeader, FILE_FLAG, type FileProperties } from '../asf/draft/header.js';
import { encodeIndex } from '../asf/draft/index-object.js';
import { markerObjects } from '../asf/draft/markers.js';
import { selectionObjects } from '../asf/draft/selection.js';
import { fileTotals } from '../asf/draft/totals.js';
import { CutOff } from '../asf/draft/unit-reader.js';
import { encodeObject, OBJECT_HEAD_BYTES, objectHead } from '../asf/objects.js';
import { type SeekColumn, SeekPoints } from '../asf/seek-points.js';
import { markersOf } from '../asf-mapping/events.js';
import { STREAM_TYPE } from '../asf-mapping/format.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { relationsOf } from '../asf-mapping/relations.js';
import { storedOffers } from '../asf-mapping/repair-record.js';
import { entry, firstIndex, largest, sum } from '../collections.js';
import { isError } from '../errors.js';
import { damaged, NO_BYTES } from '../io/cursor.js';
import { type Damage, isBlank } from '../io/store.js';
import { LIMITS } from '../limits.js';
import type { RepairOffer } from '../repair/offer.js';
import type { Batch, DraftFile } from './draft-file.js';
import { EventSummary } from './event-summary.js';
import type { Sampler } from './formats/sampler.js';
import { StreamSummary } from './stream-summary.js';

/** A draft file as it will be when finished: `head`, its data after `amend`, and `index`. */
export interface DraftSummary {
  head: Buffer;
  index: Buffer;
  damage: Damage | undefined;
  /** The offsets of the units that `amend` marks as Clean Points, and whether it also corrects presentation times. */
  cleanPoints: Float64Array;
  needsRetiming: boolean;
  amend(batch: Batch): void;
}

export interface SummaryHooks {
  /** Sees every packet. The pass is quicker without it. */
  observe?: ((batch: Batch) => void) | undefined;
  /** With the share of the file that has been read. */
  onProgress?: ((done: number) => void) | undefined;
  /** May add to the complete header. */
  stamp?: () => void | Promise<void>;
  sampler?: Sampler;
}

/** Leaves `file` with its complete header, and with just the data that is sound. */
export async function summarize(
  file: DraftFile,
  { observe, onProgress, stamp, sampler }: SummaryHooks = {},
): Promise<DraftSummary> {
  const points = new SeekPoints();
  const streams = new Map<number, StreamSummary>();
  const events = new EventSummary();
  let offers: Map<number, RepairOffer> | undefined;
  const offerOf = (session: number): RepairOffer | undefined => {
    offers ??= storedOffers(file.metadata);
    return offers.get(session);
  };
  const summaryOf = (number: number): StreamSummary =>
    entry(streams, number, () => new StreamSummary(number, points, offerOf));
  // Not part of the asynchronous loop, which V8 would compile again and again around it.
  const add = ({ units, packets }: Batch): void => {
    for (const unit of units) (streams.get(unit.stream) ?? summaryOf(unit.stream)).add(unit);
    for (const packet of packets) {
      if (packet.kind === 'rtp') streams.get(packet.stream.number)?.addPacket(packet);
      events.add(packet);
    }
  };
  const wants = (number: number): boolean =>
    (streams.get(number)?.wantsPackets ?? true) || events.wants(number) || sampler?.wants(number) === true;
  let dataBytes = 0;
  let damage: Damage | undefined;
  try {
    for await (const batch of file.borrowedBatches(0, observe ? undefined : wants)) {
      add(batch);
      sampler?.observe(batch.packets);
      observe?.(batch);
      onProgress?.(batch.chunk.position / file.source.size);
      dataBytes += batch.chunk.bytes.length;
    }
  } catch (error) {
    if (!isError(error, 'DAMAGED')) throw error;
    const position = file.data.start + dataBytes;
    // A kill leaves part of a unit, and a power cut may leave zeros. Neither held a whole packet.
    const isTail = error instanceof CutOff || (await isBlank(file.source, position, file.data.end));
    if (!isTail) damage = { cause: error.message, unreadBytes: file.data.end - position };
  }
  const { metadata } = file;
  if (!metadata.file) throw damaged('neither the header nor the journal describes the file', 0);
  const isUnchanged =
    !file.isLive &&
    metadata.file.totalUnits ===
      Math.min(
        sum(streams.values(), ({ meter }) => meter.count),
        2 ** 32 - 1,
      );
  file.settle(dataBytes);
  metadata.apply({ descriptions: [[...streams.values()].flatMap(({ records }) => records).slice(0, LIMITS.streams)] });
  if (metadata.version > 0 && !metadata.keepsRtcp) metadata.apply({ descriptions: [events.sdesRecords] });
  await stamp?.();

  const header = completeHeader(
    metadata,
    { ...metadata.file, ...(!isUnchanged && { fileId: randomUUID() }) },
    summaryOf,
  );
  const busiest = busiestColumns([...streams.values()]);
  const columns = busiest.toSorted((a, b) => a.specifier.stream - b.specifier.stream);
  const { intervalMs, count } = points.grid(header.file[0].sendDurationMs, columns.length);
  header.indexParameters =
    columns.length > 0 ? [{ intervalMs, specifiers: columns.map(({ specifier }) => specifier) }] : [];
  if (metadata.version > 0) {
    const markers = markersOf(
      metadata,
      events.list(metadata, (number) => summaryOf(number).meter),
    );
    header.markers = markerObjects(markers, busiest, header.file[0].playDurationMs);
  }
  metadata.apply(header);

  const errors = new Map<number, number>();
  for (const { properties, packetExtension } of metadata.streams.values()) {
    const error = packetExtension < 0 ? 0 : summaryOf(properties.number).presentationError(properties);
    if (error !== 0) errors.set(properties.number, error);
  }
  const cleanPoints = Float64Array.from([...streams.values()].flatMap((stream) => stream.cleanPoints.offsets)).sort();
  return {
    head: Buffer.concat([encodeObject(DRAFT_HEADER, header), objectHead(DRAFT_DATA_ID, OBJECT_HEAD_BYTES + dataBytes)]),
    index: columns.length > 0 ? encodeIndex(columns, intervalMs, count) : NO_BYTES,
    damage,
    cleanPoints,
    needsRetiming: errors.size > 0,
    amend({ chunk, units }: Batch): void {
      const [start, end] = [chunk.offset, chunk.offset + chunk.bytes.length];
      for (let i = firstIndex(cleanPoints, (offset) => offset >= start); (cleanPoints[i] ?? end) < end; i++) {
        setCleanPoint(units[firstIndex(units, ({ offset }) => offset >= (cleanPoints[i] as number))] as DataUnit);
      }
      if (errors.size === 0) return;
      for (const unit of units) {
        const error = errors.get(unit.stream);
        if (error) setPresentationTime(unit, (unit.presentationTime - error) >>> 0);
      }
    },
  };
}

/** Another writer's file keeps the objects that say how its streams relate. */
function completeHeader(
  metadata: RecordingMetadata,
  file: FileProperties,
  summaryOf: (stream: number) => StreamSummary,
): DraftHeader & { file: [FileProperties] } {
  const header = metadata.toHeader();
  const streams = (header.streams ?? []).map((properties) => summaryOf(properties.number).complete(properties));
  const meters = streams.map(({ number }) => summaryOf(number).meter);
  const media = streams.filter(({ type }) => type === STREAM_TYPE.rtp);
  const relations = metadata.version > 0 ? relationsOf(metadata) : undefined;
  const totals = fileTotals(streams, meters, relations?.alternatives ?? []);
  const playDurationMs = largest(media.length > 0 ? media : streams, ({ endTimeMs }) => endTimeMs);
  return {
    ...header,
    ...(relations && selectionObjects(streams, relations)),
    file: [{ ...file, ...totals, playDurationMs, flags: (file.flags & ~FILE_FLAG.live) >>> 0 }],
    streams,
  };
}

/** A seek needs only a recent entry of any stream, so it is enough to index the busiest streams. They come first. */
function busiestColumns(streams: StreamSummary[]): SeekColumn[] {
  return streams
    .sort((a, b) => b.meter.bytes - a.meter.bytes)
    .slice(0, LIMITS.indexedStreams)
    .flatMap(({ nearestUnits, cleanPoints }) => [nearestUnits, cleanPoints])
    .filter((column) => column.offsets.length > 0);
}
