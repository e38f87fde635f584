/** Indexed files on one timeline. Times are those of the presentation, which leaves out long breaks between files. */
import type { RtpStream } from '../../asf-mapping/streams.js';
import { entry, firstIndex, largest } from '../../collections.js';
import { AsfrecError } from '../../errors.js';
import type { MediaBatch } from '../../frames/input.js';
import { coverOf, isOneRun } from '../../replay/cover.js';
import { joinedHeader, moveInto } from '../../replay/media-batches.js';
import type { Block } from '../../replay/placement.js';
import { Playlist, type PlaylistItem } from '../../replay/playlist.js';
import { type IndexedFile, type Period, SLOT_MS, type StreamIndex } from './indexed-file.js';

/** A break between two files that is longer than `max` is shortened to `kept`. */
const BREAK_US = { max: 10e6, kept: 1e6 } as const;
/** Another copy takes over this long before a file ends, since a recorder that dies leaves its last frames unfinished. */
const TAKEOVER_MS = 1000;
/** What is read for one segment is held in memory. */
const MAX_WINDOW_BYTES = 256 * 1024 * 1024;

export interface JoinedStream extends RtpStream {
  startMs: number;
  endMs: number;
  /** Its SDES NAME. */
  name: string | undefined;
}

interface Placed {
  file: IndexedFile;
  item: PlaylistItem;
  startMs: number;
  /** The part of it that is played, which is all unless a copy overlaps it. */
  played: Period;
  /** From the presentation's time to the playlist's. */
  shiftMs: number;
}

export class JoinedFiles {
  readonly playlist: Playlist;
  readonly streams: JoinedStream[];
  readonly endMs: number;
  readonly toleranceMs: number;
  readonly #placed: Placed[] = [];

  /** Files that are also in `earlier` keep their times, so a live presentation can gain and drop files. */
  constructor(files: readonly IndexedFile[], earlier?: JoinedFiles, cover?: Block) {
    const byInfo = new Map(files.map((file) => [file.info, file]));
    this.playlist = cover
      ? new Playlist(
          cover.files.map(({ info }) => info),
          {},
          [cover],
        )
      : new Playlist([...byInfo.keys()]);
    const streams = new Map<number, JoinedStream>();
    const placedBefore = earlier ? earlier.#placed : [];
    let [shiftUs, endUs] = [0, -Infinity];
    for (const item of this.playlist.items) {
      const file = byInfo.get(item.info) as IndexedFile;
      const knownUs = placedBefore.find((each) => each.file === file)?.item.offsetUs;
      const breakUs = item.offsetUs - shiftUs - endUs;
      if (knownUs !== undefined) shiftUs = item.offsetUs - knownUs;
      else if (breakUs > BREAK_US.max && breakUs < Infinity) shiftUs += breakUs - BREAK_US.kept;
      const offsetUs = item.offsetUs - shiftUs;
      const startMs = Math.floor(offsetUs / 1000);
      const played = { fromMs: startMs, toMs: Infinity };
      const before = this.#placed.at(-1);
      if (cover && before && !isOneRun(before.item.info, item.info)) {
        played.fromMs = Math.max(startMs, before.played.fromMs, Math.floor(endUs / 1000) - TAKEOVER_MS);
        before.played.toMs = played.fromMs;
      }
      endUs = Math.max(endUs, offsetUs + 1000 * item.info.durationMs);
      this.#placed.push({ file, item: { ...item, offsetUs }, startMs, played, shiftMs: shiftUs / 1000 });
      for (const own of item.info.streams) {
        const joined = item.streams.get(own.number) as RtpStream;
        const times = { startMs: Math.max(played.fromMs, startMs + own.startMs), endMs: startMs + own.endMs };
        const stream = entry(streams, joined.number, () => ({ ...joined, ...times, name: undefined }));
        stream.endMs = times.endMs;
        stream.name ??= file.nameOf(own.number);
      }
    }
    this.streams = [...streams.values()];
    this.endMs = Math.max(0, Math.ceil(endUs / 1000));
    this.toleranceMs = largest(files, ({ toleranceMs }) => toleranceMs);
  }

  /** Several recorders' copies of a session. Each moment is played from one of them. */
  static ofCopies(files: readonly IndexedFile[]): JoinedFiles {
    return new JoinedFiles(files, undefined, coverOf(files.map(({ info }) => info)));
  }

  /** The files that are still needed to read from a time on. */
  filesFrom(timeMs: number): IndexedFile[] {
    return this.#placed.slice(this.#indexAt(timeMs)).map(({ file }) => file);
  }

  playlistTimeAt(timeMs: number): number {
    return timeMs + (this.#placed[this.#indexAt(timeMs)]?.shiftMs ?? 0);
  }

  wallClockAt(timeMs: number): number {
    return this.playlist.wallClockAt(this.playlistTimeAt(timeMs));
  }

  /** The inverse of `wallClockAt`. A time in a break gives the start of the next file. */
  timeAt(wallClockMs: number): number {
    const index = this.#placed.findLastIndex(({ item }) => item.info.startUs <= wallClockMs * 1000);
    const placed = this.#placed[index];
    if (!placed) return 0;
    const timeMs = placed.startMs + wallClockMs - placed.item.info.startUs / 1000;
    return Math.round(Math.min(timeMs, this.#placed[index + 1]?.played.fromMs ?? this.endMs));
  }

  /** Of these streams as if they were one. */
  indexOf(streams: readonly JoinedStream[]): StreamIndex {
    const numbers = new Set(streams.map(({ number }) => number));
    const parts = this.#placed.flatMap(({ file, item, startMs, played }) =>
      [...item.streams].flatMap(([own, { number }]) =>
        numbers.has(number) ? { ...file.indexOf(own), startMs, played } : [],
      ),
    );
    const merged = (list: keyof StreamIndex, lengthMs: number): number[] =>
      parts
        .flatMap(({ [list]: timesMs, startMs, played }) =>
          timesMs.map((ms) => startMs + ms).filter((ms) => ms + lengthMs >= played.fromMs && ms < played.toMs),
        )
        .sort((a, b) => a - b);
    return { activeMs: merged('activeMs', SLOT_MS), keyframesMs: merged('keyframesMs', 0) };
  }

  /** Exactly the packets of some rising periods, so that a file which has grown gives the same ones. */
  async read(periods: readonly Period[], wants: (stream: RtpStream) => boolean): Promise<MediaBatch[]> {
    const { playlist } = this;
    const formatMs = this.playlistTimeAt(periods[0]?.fromMs ?? 0);
    const streams = new Map(
      playlist.streams
        .filter(wants)
        .map((each) => [each.number, { ...each, format: playlist.formatAt(each, formatMs) }]),
    );
    const batches: MediaBatch[] = [];
    let readBytes = 0;
    for (const period of periods) {
      for (const { file, item, startMs, played } of this.#placed.slice(this.#indexAt(period.fromMs))) {
        if (played.fromMs >= period.toMs) break;
        const [fromMs, toMs] = [Math.max(period.fromMs, played.fromMs), Math.min(period.toMs, played.toMs)];
        const byOwnNumber: (RtpStream | undefined)[] = [];
        for (const [own, { number }] of item.streams) byOwnNumber[own] = streams.get(number);
        const isWanted = (own: number): boolean => byOwnNumber[own] !== undefined || !item.streams.has(own);
        await file.readFrom(fromMs - startMs, async (draft, offset) => {
          const [header, shiftBytes] = [joinedHeader(draft, item), readBytes - offset];
          for await (const { packets, units, chunk } of draft.batches({ offset, wants: isWanted })) {
            const isLast = startMs + (units.at(-1)?.sendTimeMs ?? 0) >= toMs;
            const kept = packets.filter((packet) => {
              const timeMs = startMs + packet.object.sendTimeMs;
              return timeMs >= fromMs && timeMs < toMs && moveInto(packet, item, byOwnNumber, shiftBytes);
            });
            batches.push({ header, packets: kept, bytes: chunk.bytes.length });
            readBytes += chunk.bytes.length;
            if (readBytes > MAX_WINDOW_BYTES)
              throw new AsfrecError('UNSUPPORTED', `a segment would need over ${MAX_WINDOW_BYTES >> 20} MiB of it`);
            if (isLast) return;
          }
        });
      }
    }
    return batches;
  }

  #indexAt(timeMs: number): number {
    return Math.max(0, firstIndex(this.#placed, ({ played }) => played.fromMs > timeMs) - 1);
  }
}
