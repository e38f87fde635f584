/** One or more recordings as one timeline. */
import { callOf } from '../asf-mapping/call-records.js';
import { type Mode, RECORD } from '../asf-mapping/format.js';
import { type StoredSession, toCount } from '../asf-mapping/records.js';
import type { RtpStream } from '../asf-mapping/streams.js';
import type { Call } from '../call.js';
import { entry, firstIndex, largest, sum } from '../collections.js';
import { inFile } from '../errors.js';
import { DiskFile, withOpened } from '../io/file.js';
import { type OpenOptions, Recording } from '../reader/recording.js';
import type { Rotation } from '../rtp/orientation.js';
import { sourceKey } from '../rtp/packet.js';
import { formatKey, type PayloadFormat } from '../sdp/payload-format.js';
import type { ClockChoice } from '../timing/fit.js';
import { itemPackets } from './item-packets.js';
import { type Block, blockOf, endUsOf, type PlacedFile, type Position, place, playlistUs } from './placement.js';
import type { PacketStream, TimeRange } from './timed-packet.js';

export interface PlaylistStream extends RtpStream {
  startMs: number;
  endMs: number;
  /** Its `a=fmtp` parameters from each time on, with those that came in band. */
  parameters: { timeMs: number; value: string }[];
  rotations: { timeMs: number; degrees: Rotation }[];
}

/** The facts about a file that are needed to place it on a timeline. */
export interface RecordingInfo {
  path: string;
  title: string | undefined;
  call: Call | undefined;
  mode: Mode;
  clock: ClockChoice;
  keepsRtcp: boolean;
  bytes: number;
  /** The wall clock at its time zero. */
  startUs: number;
  durationMs: number;
  /** For a daemon's segment: the run that it is from, and its time zero on that run's own clock. */
  run: { id: string; startUs: number } | undefined;
  sessions: StoredSession[];
  streams: PlaylistStream[];
  warnings: string[];
}

export function infoOf(
  path: string,
  { metadata, size, durationMs, warnings }: Pick<Recording, 'metadata' | 'size' | 'durationMs' | 'warnings'>,
): RecordingInfo {
  const [, id, startUs] = /^(\S+) (-?\d{1,16})$/.exec(metadata.own('run') ?? '') ?? [];
  const run = id === undefined ? undefined : { id, startUs: Number(startUs) };
  const { mode, sessions } = metadata;
  const streams = metadata.rtpStreams.map((stream) => {
    const { startTimeMs: startMs = 0, endTimeMs: endMs = 0 } = metadata.streams.get(stream.number)?.properties ?? {};
    const changes = metadata
      .ownList('parameters', stream.number)
      .map((text) => ({ timeMs: toCount(text.split(' ')[0]), value: text.replace(/^\S* /, '') }));
    // The parameters that came with the first keyframe apply from the stream's start.
    return {
      ...stream,
      startMs,
      endMs,
      rotations: metadata.rotations(stream.number),
      parameters: [{ timeMs: startMs, value: changes[0]?.value ?? stream.format.parameters }, ...changes.slice(1)],
    };
  });
  return {
    path,
    title: metadata.value(RECORD.title),
    call: callOf(metadata),
    mode,
    clock: metadata.clock,
    keepsRtcp: metadata.keepsRtcp,
    bytes: size,
    startUs: metadata.startUs,
    durationMs,
    run,
    sessions,
    streams,
    warnings,
  };
}

/** A file and its position in the playlist. */
export interface PlaylistItem extends Position, Pick<PlacedFile, 'info' | 'copy'> {
  /** The playlist's session for each of the file's, and its stream for each stream number. */
  sessions: number[];
  streams: Map<number, RtpStream>;
}

export class Playlist {
  readonly sessions: StoredSession[] = [];
  /** Numbered anew from 1, unless there is only one file. A source that goes on across files keeps its stream. */
  readonly streams: PlaylistStream[];
  readonly title: string | undefined;
  readonly mode: Mode;
  readonly clock: ClockChoice;
  /** Of all its files. */
  readonly bytes: number;
  readonly startUs: number;
  readonly durationMs: number;
  readonly warnings: string[];
  /** How many copies of a session are merged. 1 if the files only follow one another. */
  readonly copies: number;
  /** Read the files synchronously, as `DiskFile.blocking` does. */
  blocking = false;
  readonly #items: PlaylistItem[];
  readonly #options: OpenOptions;

  /** The files may come in any order. They are played one after the other, unless `blocks` says which are copies. */
  constructor(infos: readonly RecordingInfo[], options: OpenOptions = {}, blocks: Block[] = infos.map(blockOf)) {
    this.#options = options;
    const sessions = new Map<string, number>();
    const streams = new Map<string, PlaylistStream>();
    const latestOfType = new Map<string, PlaylistStream>();
    const placed = place(blocks);
    this.copies = 1 + largest(placed, ({ copy }) => copy);
    this.#items = placed.map((file) => {
      const own = file.sessions.map(({ key, session }) => entry(sessions, key, () => this.sessions.push(session) - 1));
      const joined = file.info.streams.map((stream) => {
        const moved = { ...stream, session: own[stream.session] ?? 0 };
        const source = `${sourceKey(moved)} ${stream.contributor}`;
        const key =
          infos.length > 1 ? `${source} ${formatKey({ ...stream.format, parameters: '' })}` : `${stream.number}`;
        const startMs = timeMsIn(file, stream.startMs);
        // Two recorders may have been told different things about one payload type, and a short segment may have too
        // few packets to be recognised.
        const type = `${source} ${stream.format.payloadType}`;
        const latest = latestOfType.get(type);
        const isCopy = this.copies > 1 && latest !== undefined && latest.endMs > startMs;
        const isSame = latest && (isCopy || !latest.format.encoding || !stream.format.encoding);
        const whole =
          isSame && infos.length > 1
            ? latest
            : entry(streams, key, () => {
                const number = infos.length > 1 ? streams.size + 1 : stream.number;
                return { ...moved, number, startMs, endMs: 0, parameters: [], rotations: [] };
              });
        latestOfType.set(type, whole);
        if (whole === latest && !whole.format.encoding)
          Object.assign(whole, { format: stream.format, rate: stream.rate, endMs: 0, parameters: [] });
        const part = stream.format.encoding || !whole.format.encoding ? stream : { ...stream, parameters: [] };
        extend(whole, part, file, isCopy ? whole.endMs : 0);
        return [stream.number, whole] as const;
      });
      return { ...file, sessions: own, streams: new Map(joined) };
    });
    const first = placed.find(({ copy }) => copy === 0)?.info;
    this.streams = [...streams.values()];
    this.title = first?.title;
    this.mode = first?.mode ?? 'capture';
    this.clock = first?.clock ?? 'auto';
    this.bytes = sum(infos, ({ bytes }) => bytes);
    this.startUs = placed[0]?.info.startUs ?? 0;
    this.durationMs = Math.round(largest(placed, endUsOf) / 1000);
    this.warnings = [...new Set(infos.flatMap(({ warnings }) => warnings))];
  }

  static async open(paths: readonly string[], options: OpenOptions = {}): Promise<Playlist> {
    const infos: RecordingInfo[] = [];
    for (const path of new Set(paths))
      infos.push(
        await withOpened(path, async (file) => infoOf(path, await Recording.open(file, options)), options.open),
      );
    return Playlist.of(infos, options);
  }

  /** Finds the files that are copies of one session, and merges them on the clock of the first that is named. */
  static async of(infos: readonly RecordingInfo[], options: OpenOptions = {}): Promise<Playlist> {
    const runs = new Set(infos.map((info) => info.run?.id ?? info));
    const starts = new Set(infos.map((info) => info.run?.startUs ?? info));
    if (runs.size <= 1 && starts.size === infos.length) return new Playlist(infos, options);
    const { findCopies } = await import('./merge/copies.js');
    return new Playlist(infos, options, await findCopies(infos, options.open));
  }

  /** In the order in which they play. */
  get items(): readonly PlaylistItem[] {
    return this.#items;
  }

  /** A stream's format with the parameters that hold at a time. */
  formatAt(stream: RtpStream, timeMs: number): PayloadFormat {
    const { parameters = [] } = this.streams.find(({ number }) => number === stream.number) ?? {};
    const { value = stream.format.parameters } =
      parameters.findLast((change) => change.timeMs <= timeMs) ?? parameters[0] ?? {};
    return { ...stream.format, parameters: value };
  }

  rotationAt({ number, firstRotation }: RtpStream, timeMs: number): Rotation {
    const { rotations = [] } = this.streams.find((stream) => stream.number === number) ?? {};
    return rotations.findLast((change) => change.timeMs <= timeMs)?.degrees ?? firstRotation;
  }

  /** The rotation that a stream has for most of a range. */
  rotationOf(stream: number, startMs: number, endMs: number): Rotation {
    const own = this.streams.find(({ number }) => number === stream);
    const changes = [{ timeMs: own?.startMs ?? 0, degrees: 0 as Rotation }, ...(own?.rotations ?? [])];
    const lengths = new Map<Rotation, number>();
    for (const [i, { timeMs, degrees }] of changes.entries()) {
      const lengthMs = Math.min(endMs, changes[i + 1]?.timeMs ?? own?.endMs ?? 0) - Math.max(startMs, timeMs);
      lengths.set(degrees, (lengths.get(degrees) ?? 0) + Math.max(0, lengthMs));
    }
    return [...lengths].reduce((longest, each) => (each[1] >= longest[1] && each[1] > 0 ? each : longest))[0];
  }

  /** The wall clock, in milliseconds from the Unix epoch, at a time of the playlist. */
  wallClockAt(timeMs: number): number {
    const item = this.#items[Math.max(0, firstIndex(this.#items, ({ offsetUs }) => offsetUs > timeMs * 1000) - 1)];
    return timeMs + ((item?.info.startUs ?? 0) - (item?.offsetUs ?? 0)) / 1000;
  }

  /** The inverse of `wallClockAt`. A time before the start gives 0. */
  timeAt(wallClockMs: number): number {
    const item = this.#items.findLast(({ info }) => info.startUs <= wallClockMs * 1000);
    return item ? wallClockMs + (item.offsetUs - item.info.startUs) / 1000 : 0;
  }

  async *packets(range: TimeRange = {}): PacketStream {
    if (this.copies > 1) return yield* (await import('./merge/packets.js')).mergedPackets(this, range);
    const last = this.#items.at(-1);
    let timeUs = 0;
    for await (const batch of this.read(range, (recording, item, own) =>
      itemPackets(recording, item, { ...own, goesOn: item !== last }),
    )) {
      for (const packet of batch) {
        timeUs = Math.max(timeUs, packet.timeUs);
        packet.timeUs = timeUs;
      }
      yield batch;
    }
  }

  /**
   * Opens the files of one copy that a range touches, one at a time. `readItem` gets the range in that file's own time.
   */
  async *read<T>(
    { startMs = 0, endMs = Infinity }: TimeRange,
    readItem: (recording: Recording, item: PlaylistItem, range: { startMs: number; endMs: number }) => AsyncIterable<T>,
    copy = 0,
  ): AsyncGenerator<T> {
    const items = this.#items.filter((item) => item.copy === copy);
    for (const [i, item] of items.entries()) {
      const { path } = item.info;
      const offsetMs = Math.floor(item.offsetUs / 1000);
      const isBefore = (items[i + 1]?.offsetUs ?? Infinity) <= startMs * 1000 && startMs > 0;
      if (isBefore || offsetMs >= endMs) continue;
      const file = await (this.#options.open ?? DiskFile.open)(path);
      file.blocking = this.blocking;
      try {
        const range = { startMs: Math.max(0, ownMsIn(item, startMs)), endMs: ownMsIn(item, endMs) };
        yield* readItem(await Recording.open(file, this.#options), item, range);
      } catch (error) {
        throw inFile(path, error);
      } finally {
        await file.close();
      }
    }
  }
}

const timeMsIn = (file: Position, ownMs: number): number => Math.floor(playlistUs(file, 1000 * ownMs) / 1000);

/** The inverse of `timeMsIn`. Drift changes so slowly that one step of correction is enough. */
function ownMsIn(file: Position, timeMs: number): number {
  const roughMs = timeMs - Math.floor(file.offsetUs / 1000);
  return file.drift.length > 0 && Number.isFinite(timeMs) ? roughMs + timeMs - timeMsIn(file, roughMs) : roughMs;
}

/** Adds a file's part of a stream. Another copy has already described it up to `knownMs`. */
function extend(whole: PlaylistStream, part: PlaylistStream, file: Position, knownMs: number): void {
  const unknown = <T extends { timeMs: number }>(changes: T[]): T[] =>
    changes
      .map((change) => ({ ...change, timeMs: timeMsIn(file, change.timeMs) }))
      .filter(({ timeMs }) => timeMs >= knownMs);
  // Each file notes its rotations from upright.
  const upright = whole.rotations.length > 0 ? [{ timeMs: 0, degrees: 0 as Rotation }] : [];
  whole.rotations.push(...unknown([...upright, ...part.rotations]));
  whole.endMs = Math.max(knownMs, timeMsIn(file, part.endMs));
  for (const change of unknown(part.parameters))
    if (change.value !== whole.parameters.at(-1)?.value) whole.parameters.push(change);
}
