/** The second pass over a recording (§3.1's translation): packets in, frames of all tracks out in the order of time. */
import type { MediaFormat } from '../codecs/codec.js';
import { groupBy } from '../collections.js';
import type { Outcome } from '../map/format.js';
import type { Catalog } from '../recording/catalog.js';
import type { Batch } from '../recording/draft-file.js';
import { PACKET_FLAG } from '../recording/format.js';
import { align } from '../rtp/lip-sync.js';
import type { SourceHistory, StreamHistory } from './history.js';
import { type Lane, openLane, refusalOf } from './lanes.js';
import { Sorter } from './sorter.js';
import type { Timeline } from './timeline.js';
import { AudioTrack, type Budget, type Frame, type Track, VideoTrack } from './track.js';

/** How long a missing packet is waited for, and how long a frame waits for the other tracks. */
const REORDER_MS = 5000;
const INTERLEAVE_MS = 10_000;
/** Nothing waits while more of the file than this is read. */
const HOLD_BYTES = 12 * 1024 * 1024;

/** A source is aligned from this long before it starts, so that its participant's others need not move then. */
const ALIGN_AHEAD_US = 60e6;
const ALIGN_INTERVAL_MS = 1000;
/** Sources that overlap by no more than this follow one another. */
const OVERLAP_US = 100_000;

/** Silence may take this much, and this many times the size of the packets. */
const SILENCE = { bytes: 16 * 1024 * 1024, factor: 20 } as const;

/** CNAMEs that a sender draws anew each time it starts: GStreamer's, and those of RFC 7022. */
const RANDOM_CNAME = /^(user\d+@host-[0-9a-f]+|[\w+/]{16}|\{?[0-9a-f-]{36}\}?)$/;

export class Translator {
  readonly tracks: Track[] = [];
  readonly #catalog: Catalog;
  readonly #mostTracks: number;
  /** By stream number. */
  readonly #routes: ({ sorter: Sorter; lane: Lane | undefined } | undefined)[] = [];
  /** Those whose last packet is still to come. */
  readonly #active = new Map<SourceHistory, Sorter>();
  readonly #roles = new Map<Track, string>();
  readonly #budget: Budget = { bytes: SILENCE.bytes };
  #alignedMs = -Infinity;

  constructor(catalog: Catalog, timeline: Timeline, mostTracks: number) {
    this.#catalog = catalog;
    this.#mostTracks = mostTracks;
    for (const [source, histories] of groupBy(timeline.streams.values(), (history) => history.source)) {
      const lanes = histories.map((history) => openLane(history, timeline, (...found) => this.#trackFor(...found)));
      const sorter = new Sorter(
        source,
        lanes.filter((lane) => lane !== undefined),
      );
      if (sorter.lanes.length === 0) continue;
      this.#active.set(source, sorter);
      for (const [i, { stream }] of histories.entries()) this.#routes[stream.number] = { sorter, lane: lanes[i] };
    }
  }

  /** The streams that may turn out to play. */
  get candidates(): StreamHistory[] {
    return this.#routes.flatMap((route) => route?.lane?.history ?? []);
  }

  /** Of the earliest packet whose bytes are still needed, or else Infinity. */
  get oldestOffset(): number {
    let oldest = Infinity;
    for (const sorter of this.#active.values()) oldest = Math.min(oldest, sorter.oldestOffset);
    for (const { queue } of this.tracks) for (const { offset } of queue) oldest = Math.min(oldest, offset);
    return oldest;
  }

  /** The frames that are due once this much has been read. */
  push({ packets, units, chunk }: Batch): Iterable<Frame> {
    this.#align(units[0]?.sendTimeMs ?? 0);
    this.#budget.bytes += SILENCE.factor * chunk.bytes.length;
    for (const packet of packets) {
      const route =
        packet.kind === 'rtp' && !(packet.packetFlags & PACKET_FLAG.copy) && this.#routes[packet.stream.number];
      if (!route) continue;
      const { sorter } = route;
      sorter.push(packet, route.lane);
      if (packet.object.offset === sorter.history.lastOffset) {
        sorter.end();
        this.#active.delete(sorter.history);
      }
    }
    const [nowMs, offset] = [units.at(-1)?.sendTimeMs ?? 0, chunk.offset - HOLD_BYTES];
    for (const sorter of this.#active.values()) sorter.expire({ sendTimeMs: nowMs - REORDER_MS, offset });
    return this.#drain(this.#dueUs((nowMs - INTERLEAVE_MS) * 1000, offset));
  }

  /** The rest of the frames. */
  end(): Iterable<Frame> {
    for (const sorter of this.#active.values()) sorter.end();
    return this.#drain(Infinity);
  }

  /** What has become of each stream. */
  outcomes(): Outcome[] {
    return this.#catalog.rtpStreams.map((stream) => {
      const lane = this.#routes[stream.number]?.lane;
      if (lane?.track) return { stream: stream.number, playsAs: lane.track.number, reason: '' };
      const isVideo = stream.format.media === 'video';
      const found = lane?.isRefused
        ? `the file already has ${this.#mostTracks} streams`
        : isVideo
          ? 'it has no whole keyframe with its parameters'
          : 'it has no whole frame';
      return { stream: stream.number, playsAs: 0, reason: refusalOf(stream) ?? found };
    });
  }

  #align(nowMs: number): void {
    if (nowMs - this.#alignedMs < ALIGN_INTERVAL_MS) return;
    this.#alignedMs = nowMs;
    const near = [...this.#active.keys()].filter(
      ({ streams }) => (streams[0]?.firstUs ?? 0) < nowMs * 1000 + ALIGN_AHEAD_US,
    );
    align(near, nowMs * 1000);
  }

  /** Frames are due when no lane will make an earlier one, or when they have waited long enough. */
  #dueUs(waitedUs: number, waitedOffset: number): number {
    let dueUs = Infinity;
    for (const { lanes } of this.#active.values()) {
      for (const { floorUs, track, history, isRefused } of lanes) {
        if (!isRefused && history.lastUs >= waitedUs) dueUs = Math.min(dueUs, Math.max(floorUs, waitedUs));
        if (track instanceof AudioTrack && floorUs < waitedUs && history.lastUs > waitedUs) track.fillUntil(waitedUs);
      }
    }
    for (const { queue } of this.tracks) {
      for (const { offset, decodeUs } of queue) if (offset < waitedOffset) dueUs = Math.max(dueUs, decodeUs);
    }
    return dueUs;
  }

  *#drain(dueUs: number): Generator<Frame> {
    const tracks = this.tracks.filter(({ queue }) => queue.length > 0);
    for (;;) {
      let next: Track | undefined;
      let nextUs = Infinity;
      for (const track of tracks) {
        const decodeUs = track.queue.first?.decodeUs ?? Infinity;
        if (decodeUs < nextUs) {
          next = track;
          nextUs = decodeUs;
        }
      }
      if (!next || nextUs > dueUs) return;
      yield next.take();
    }
  }

  /** A stream goes on the track of one that had its role and has ended. */
  #trackFor(history: StreamHistory, format: MediaFormat, arrivalUs: number): Track | undefined {
    const role = this.#roleOf(history, format);
    const isOver = ({ source, lastUs }: StreamHistory): boolean =>
      source === history.source ||
      (!this.#active.has(source) && lastUs <= arrivalUs + OVERLAP_US && lastUs < history.lastUs - OVERLAP_US);
    let track = this.tracks.find(
      (each) => this.#roles.get(each) === role && isOver(each.streams.at(-1) as StreamHistory),
    );
    if (!track && this.tracks.length < this.#mostTracks) {
      const number = this.tracks.length + 1;
      track = format.kind === 'video' ? new VideoTrack(number, format) : new AudioTrack(number, format, this.#budget);
      this.tracks.push(track);
      this.#roles.set(track, role);
    }
    track?.streams.push(history);
    return track;
  }

  /** The session, the format, and who the sender says it is. */
  #roleOf({ stream }: StreamHistory, format: MediaFormat): string {
    const sdes = this.#catalog.sdes(stream.number);
    const name = sdes.get('NAME') ?? sdes.get('CNAME')?.replace(RANDOM_CNAME, '') ?? '';
    const shape = format.kind === 'audio' ? [format.sampleRateHz, format.channels] : [];
    return [stream.session, format.name, ...shape, format.codecData.toString('hex'), name].join(' ');
  }
}
