/** One or more recordings as one timeline. */
import { formatEndpoint } from '../address.js';
import { callOf } from '../asf-mapping/call-records.js';
import { type Mode, RECORD } from '../asf-mapping/format.js';
import { type StoredSession, toCount } from '../asf-mapping/records.js';
import type { RtpStream } from '../asf-mapping/streams.js';
import type { Call } from '../call.js';
import { entry, firstIndex, largest, sum } from '../collections.js';
import { inFile } from '../errors.js';
import { DiskFile, withFile } from '../io/file.js';
import { Recording } from '../reader/recording.js';
import type { Overrides } from '../recognition/given.js';
import type { Rotation } from '../rtp/orientation.js';
import { sourceKey } from '../rtp/packet.js';
import { formatKey, type PayloadFormat } from '../sdp/payload-format.js';
import type { ClockChoice } from '../timing/fit.js';
import { packetsOf } from './packets.js';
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
export interface PlaylistItem {
  info: RecordingInfo;
  offsetUs: number;
  /** The playlist's session for each of the file's, and its stream for each stream number. */
  sessions: number[];
  streams: Map<number, RtpStream>;
}

/** How far a file's duration may reach beyond its last packet. */
const MAX_LAST_FRAME_US = 2e6;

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
  /** Read the files synchronously, as `DiskFile.blocking` does. */
  blocking = false;
  readonly #items: PlaylistItem[];
  readonly #overrides: Overrides;

  /** The files may come in any order. */
  constructor(infos: readonly RecordingInfo[], overrides: Overrides = {}) {
    this.#overrides = overrides;
    const sessions = new Map<string, number>();
    const streams = new Map<string, PlaylistStream>();
    const placed = place(infos);
    this.#items = placed.map(({ info, offsetUs }) => {
      // A call has a new session on the same port when another party takes the port over.
      const uses = new Map<string, number>();
      const own = info.sessions.map((session) => {
        const place = formatEndpoint(session.rtp);
        uses.set(place, (uses.get(place) ?? 0) + 1);
        return entry(sessions, `${place} ${uses.get(place)}`, () => this.sessions.push(session) - 1);
      });
      const joined = info.streams.map((stream) => {
        const moved = { ...stream, session: own[stream.session] ?? 0 };
        const key =
          infos.length > 1
            ? `${sourceKey(moved)} ${stream.contributor} ${formatKey({ ...stream.format, parameters: '' })}`
            : `${stream.number}`;
        const offsetMs = Math.floor(offsetUs / 1000);
        const whole = entry(streams, key, () => {
          return {
            ...moved,
            number: infos.length > 1 ? streams.size + 1 : stream.number,
            startMs: offsetMs + stream.startMs,
            parameters: [],
            rotations: [],
          };
        });
        // Each file notes its rotations from upright.
        if (whole.rotations.length > 0) whole.rotations.push({ timeMs: offsetMs, degrees: 0 });
        whole.endMs = offsetMs + stream.endMs;
        for (const { timeMs, value } of stream.parameters) {
          if (value !== whole.parameters.at(-1)?.value) whole.parameters.push({ timeMs: offsetMs + timeMs, value });
        }
        for (const { timeMs, degrees } of stream.rotations)
          whole.rotations.push({ timeMs: offsetMs + timeMs, degrees });
        return [stream.number, whole] as const;
      });
      return { info, offsetUs, sessions: own, streams: new Map(joined) };
    });
    const first = placed[0]?.info;
    this.streams = [...streams.values()];
    this.title = first?.title;
    this.mode = first?.mode ?? 'capture';
    this.clock = first?.clock ?? 'auto';
    this.bytes = sum(infos, ({ bytes }) => bytes);
    this.startUs = first?.startUs ?? 0;
    this.durationMs = Math.round(largest(placed, ({ info, offsetUs }) => offsetUs / 1000 + info.durationMs));
    this.warnings = [...new Set(infos.flatMap(({ warnings }) => warnings))];
  }

  static async open(paths: readonly string[], overrides: Overrides = {}): Promise<Playlist> {
    const infos: RecordingInfo[] = [];
    for (const path of new Set(paths))
      infos.push(await withFile(path, async (file) => infoOf(path, await Recording.open(file, overrides))));
    return new Playlist(infos, overrides);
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

  packets(range: TimeRange = {}): PacketStream {
    const last = this.#items.at(-1);
    let timeUs = 0;
    return this.read(range, async function* (recording, item, own) {
      const { offsetUs, sessions, streams } = item;
      for await (const batch of packetsOf(recording, { ...own, goesOn: item !== last })) {
        // A live file may have gained streams since the playlist was built.
        const known = batch.filter(
          ({ session, stream }) => session < sessions.length && (!stream || streams.has(stream.number)),
        );
        for (const packet of known) {
          timeUs = Math.max(timeUs, packet.timeUs + offsetUs);
          packet.timeUs = timeUs;
          packet.arrivalUs += offsetUs;
          packet.session = sessions[packet.session] as number;
          packet.stream &&= streams.get(packet.stream.number);
        }
        yield known;
      }
    });
  }

  /** Opens the files that a range touches, one at a time. `readItem` gets the range in that file's own time. */
  async *read<T>(
    { startMs = 0, endMs = Infinity }: TimeRange,
    readItem: (recording: Recording, item: PlaylistItem, range: { startMs: number; endMs: number }) => AsyncIterable<T>,
  ): AsyncGenerator<T> {
    for (const [i, item] of this.#items.entries()) {
      const { path } = item.info;
      const offsetMs = Math.floor(item.offsetUs / 1000);
      const isBefore = (this.#items[i + 1]?.offsetUs ?? Infinity) <= startMs * 1000 && startMs > 0;
      if (isBefore || offsetMs >= endMs) continue;
      const file = await DiskFile.open(path);
      file.blocking = this.blocking;
      try {
        const range = { startMs: Math.max(0, startMs - offsetMs), endMs: endMs - offsetMs };
        yield* readItem(await Recording.open(file, this.#overrides), item, range);
      } catch (error) {
        throw inFile(path, error);
      } finally {
        await file.close();
      }
    }
  }
}

/** Segments of one run are placed by its own clock, so a step of the wall clock between them moves nothing. */
function place(infos: readonly RecordingInfo[]): { info: RecordingInfo; offsetUs: number }[] {
  const zeros = new Map<string, number>();
  const byRun = infos.toSorted((a, b) => (a.run?.startUs ?? 0) - (b.run?.startUs ?? 0));
  const timed = byRun.map((info) => {
    const { run, startUs } = info;
    return { info, timeUs: run ? entry(zeros, run.id, () => startUs - run.startUs) + run.startUs : startUs };
  });
  timed.sort((a, b) => a.timeUs - b.timeUs);
  let shiftUs = -(timed[0]?.timeUs ?? 0);
  return timed.map(({ info, timeUs }, i) => {
    const before = timed[i - 1];
    // Overlapping files from different runs are played one after the other. An overlap that is only the last frame's
    // duration is ignored.
    if (before && (!info.run || info.run.id !== before.info.run?.id)) {
      const overlapUs = before.timeUs + 1000 * before.info.durationMs - timeUs;
      if (overlapUs > Math.min(MAX_LAST_FRAME_US, 500 * before.info.durationMs)) shiftUs += overlapUs;
    }
    return { info, offsetUs: timeUs + shiftUs };
  });
}
