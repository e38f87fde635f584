/** The second pass of finalizing, for a playable file: frames, the replay map, the checksums and the indexes. */

import { randomUUID } from 'node:crypto';
import { encodeObject } from '../asf/objects.js';
import { encodeHead } from '../asf/playable/file.js';
import {
  extensionOf,
  FILE_FLAG,
  MAX_STREAMS,
  PLAYABLE_HEADER,
  streamsOf,
  TICKS_PER_MS,
} from '../asf/playable/header.js';
import { PAYLOAD_HEAD_BYTES } from '../asf/playable/packet-writer.js';
import type { RateMeter } from '../asf/rate-meter.js';
import { markersOf } from '../asf-mapping/events.js';
import { PACKET_FLAG } from '../asf-mapping/format.js';
import { parityPercentOf } from '../asf-mapping/integrity-records.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { payloadOf, type StoredRtp } from '../asf-mapping/packet-reader.js';
import { clamp, largest, sum } from '../collections.js';
import { eventsOf } from '../frames/events.js';
import { headerOf, mediaBatch } from '../frames/input.js';
import { outcomesOf } from '../frames/outcomes.js';
import type { MediaStream } from '../frames/source.js';
import type { Timeline } from '../frames/timeline.js';
import type { Frame, Track } from '../frames/track.js';
import { Translator } from '../frames/translator.js';
import { INTEGRITY_MARK } from '../integrity/layout.js';
import { Sealer } from '../integrity/sealer.js';
import { Appender, type ByteStore } from '../io/store.js';
import type { MixPlan } from '../mix/plan.js';
import type { MixTrack } from '../mix/track.js';
import type { Batch } from '../reader/draft-file.js';
import type { Outcome } from '../replay-map/format.js';
import { MapWriter } from '../replay-map/writer.js';
import type { Marker } from './call-tags.js';
import { HeadStart } from './head-start.js';
import { Muxer, PREROLL_MS } from './muxer.js';
import {
  endMsOf,
  languagesOf,
  maxTrackBytes,
  mixLabel,
  recordingHeader,
  streamLabel,
  type TrackLabel,
  tracksHeader,
  type WrittenTrack,
} from './playable-header.js';

/** The finished draft file, piece by piece: bytes that hold no packets, and batches that do. */
export type DraftPieces = AsyncIterable<Buffer | Batch>;

/** What a header has besides its tracks, its languages and what `recordingHeader` gives. */
const FIXED_HEAD_BYTES = 544;

/**
 * Larger packets cost less, but a packet holds at most 63 payloads and the last one is padded. So small frames, or
 * few of them, get smaller packets.
 */
function packetBytesFor(streams: readonly MediaStream[]): number {
  const bytes = sum(streams, ({ payloadBytes }) => payloadBytes);
  const frameBytes =
    bytes /
      Math.max(
        1,
        sum(streams, ({ frames }) => frames),
      ) +
    PAYLOAD_HEAD_BYTES;
  return clamp(256 * Math.floor(Math.min(48 * frameBytes, bytes / 32) / 256), 1024, 8192);
}

export class PlayableWriter {
  readonly #metadata: RecordingMetadata;
  readonly #translator: Translator;
  readonly #markers: Marker[];
  readonly #timeline: Timeline;
  /** Added to every time, so that the file starts at 0. */
  readonly #leadUs: number;
  readonly #leadMs: number;
  #mix: MixTrack | undefined;

  constructor(metadata: RecordingMetadata, timeline: Timeline) {
    this.#metadata = metadata;
    this.#translator = new Translator(timeline, MAX_STREAMS);
    this.#markers = markersOf(metadata, eventsOf(timeline, metadata));
    this.#timeline = timeline;
    this.#leadUs = -timeline.startUs;
    this.#leadMs = Math.round(this.#leadUs / 1000);
  }

  get outcomes(): Outcome[] {
    return outcomesOf(this.#metadata.rtpStreams, this.#timeline, this.#translator.framers, MAX_STREAMS);
  }

  /** The mix's number comes after any that a source's track can get, so that those are the same without it. */
  async addMix(plan: MixPlan, maxBytes: number): Promise<void> {
    const number = Math.min(sum(this.#translator.framers, ({ maxTracks }) => maxTracks) + 1, MAX_STREAMS);
    this.#mix = new (await import('../mix/track.js')).MixTrack(number, plan, this.#timeline, maxBytes);
  }

  /** Returns the file's size, or undefined if there turned out to be nothing to play. */
  async write(
    pieces: (spares: Buffer[]) => DraftPieces,
    file: ByteStore,
    scratch: ByteStore,
  ): Promise<number | undefined> {
    const translator = this.#translator;
    const candidates = translator.framers.map(({ stream }) => stream);
    const header = headerOf(this.#metadata);
    if (candidates.length === 0) return undefined;
    const [headBytes, packetBytes] = [this.#maxHeadBytes(), packetBytesFor(candidates)];
    const expectedBytes = sum(candidates, ({ payloadBytes }) => payloadBytes);
    const sink = new Sealer(file, expectedBytes, { parityPercent: parityPercentOf(this.#metadata), packetBytes });
    sink.cut(headBytes);
    const output = new Appender(sink, headBytes);
    const map = new MapWriter(scratch);
    const muxer = new Muxer(packetBytes, map, this.#leadUs);
    let storing: Buffer | undefined;
    const store = async (full: Buffer[]): Promise<void> => {
      for (const piece of full) {
        await output.append(piece);
        if (storing) muxer.packets.recycle(storing);
        storing = piece;
      }
    };
    const mix = this.#mix;
    const headStart = mix && new HeadStart(muxer, mix.track, candidates);
    const writeFrames = async (own: Iterable<Frame>, isLast = false): Promise<void> => {
      if (mix) await mix.admit(translator.tracks);
      const frames = mix && headStart ? headStart.reorder(mix.weave(own, isLast), isLast) : own;
      for (const due = frames[Symbol.iterator](); muxer.writeUntilOutput(due); ) await store(muxer.packets.take());
    };
    const spares: Buffer[] = [];
    try {
      for await (const piece of pieces(spares)) {
        if (Buffer.isBuffer(piece)) {
          map.add(Buffer.from(piece));
        } else {
          addBatch(map, piece);
          await writeFrames(translator.push(mediaBatch(header, piece)));
          const { chunk } = piece;
          const oldestOffset = Math.min(translator.oldestOffset, headStart?.oldestOffset ?? Infinity);
          spares.push(...(await map.release(chunk.offset + chunk.bytes.length - oldestOffset)));
        }
      }
      await writeFrames(translator.end(), true);
      if (translator.tracks.length === 0) return undefined;
      await store(muxer.packets.take(true));
      const dataEnd = output.position;
      sink.cut(dataEnd);
      await map.writeTo(output, this.outcomes, (position) => sink.cut(position));
      await output.settle();
      const { headWith, index } = this.#finish(muxer, packetBytes, headBytes);
      const { indexAt, fileBytes } = sink.reserve(output.position, index.length);
      await sink.write(index, indexAt);
      await sink.write(headWith(fileBytes - dataEnd), 0);
      await sink.seal();
      return fileBytes;
    } finally {
      mix?.close();
      await Promise.allSettled([output.settle(), map.settle()]);
    }
  }

  /** The header is written last, into room that is set aside for as many tracks as there can be. */
  #maxHeadBytes(): number {
    const metadata = this.#metadata;
    const tracks = this.#translator.framers
      .flatMap(({ stream, maxTracks }) => Array<number>(maxTracks).fill(maxTrackBytes(streamLabel(metadata, stream))))
      .sort((a, b) => b - a);
    return (
      FIXED_HEAD_BYTES +
      (this.#mix ? maxTrackBytes(mixLabel(this.#mix.plan)) : 0) +
      encodeObject(
        PLAYABLE_HEADER,
        recordingHeader(metadata, this.#markers, 0, () => 0),
      ).length +
      sum(languagesOf(metadata), ({ length }) => 3 + 2 * length) +
      sum(tracks.slice(0, MAX_STREAMS), (bytes) => bytes)
    );
  }

  #finish(
    muxer: Muxer,
    packetBytes: number,
    headBytes: number,
  ): { headWith(trailingBytes: number): Buffer; index: Buffer } {
    const metadata = this.#metadata;
    const written = (track: Track, label: TrackLabel): WrittenTrack => ({
      track,
      label,
      meter: muxer.meters[track.number] as RateMeter,
      endUs: track.endUs + this.#leadUs,
    });
    const tracks = this.#translator.tracks.map((track) =>
      written(track, streamLabel(metadata, track.streams[0] as MediaStream)),
    );
    const mix = this.#mix && muxer.meters[this.#mix.track.number] && written(this.#mix.track, mixLabel(this.#mix.plan));
    const { header, maximumBitrate } = tracksHeader(metadata, tracks, mix);
    const [fileId, endMs] = [randomUUID(), largest(mix ? [mix, ...tracks] : tracks, endMsOf)];
    const { parameters, bytes: index } = muxer.indexer.finish(streamsOf(header), fileId, endMs + PREROLL_MS);
    // A BYE may come after the last frame, and players take a marker beyond the end for an error.
    const markers = this.#markers.map(({ timeMs, text }) => ({ text, timeMs: Math.min(timeMs, endMs - this.#leadMs) }));
    const whole = {
      ...header,
      ...recordingHeader(metadata, markers, this.#leadMs, (timeMs) => muxer.indexer.offsetAt(timeMs)),
      extension: [{ content: { ...extensionOf(header), indexParameters: [parameters], unknown: [INTEGRITY_MARK] } }],
    };
    const properties = {
      fileId,
      fileBytes: 0,
      creationDate: metadata.file?.creationDate ?? 0n,
      packets: muxer.packets.packets,
      playTicks: (endMs + PREROLL_MS) * TICKS_PER_MS,
      sendTicks: endMs * TICKS_PER_MS,
      prerollMs: PREROLL_MS,
      flags: FILE_FLAG.seekable,
      minPacketBytes: packetBytes,
      packetBytes,
      maximumBitrate,
    };
    return { headWith: (trailingBytes) => encodeHead(whole, properties, trailingBytes, headBytes), index };
  }
}

/** A contributor's copy follows the mixer's packet, and need not be stored again. */
function addBatch(map: MapWriter, { chunk, packets }: Batch): void {
  map.add(chunk.buffer, chunk.bytes.length);
  let original: StoredRtp | undefined;
  for (const packet of packets) {
    if (packet.kind !== 'rtp') continue;
    if (!(packet.packetFlags & PACKET_FLAG.copy)) {
      original = packet;
    } else if (
      original?.object.bytes === packet.object.bytes &&
      payloadOf(original).view.equals(payloadOf(packet).view)
    ) {
      map.repeat(payloadOf(packet), original.object.dataStart);
    }
  }
}
