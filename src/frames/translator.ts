/** The second pass over a recording (§3.1's translation): packets in, frames of all tracks out in the order of time. */

import type { MediaClock } from '../timing/media-clock.js';
import type { SampleCounter } from '../timing/sample-counter.js';
import { Demultiplexer, REORDER_WAIT } from './demultiplexer.js';
import { type Framer, type FramerInput, openFramer, type TrackFinder } from './framers.js';
import type { MediaBatch } from './input.js';
import type { MediaPacket } from './packet.js';
import { ReorderBuffer } from './reorder-buffer.js';
import type { Position, SequenceUnwrapper } from './sequence-unwrapper.js';
import type { MediaSource, MediaStream } from './source.js';
import type { Timeline } from './timeline.js';
import { AudioTrack, type Frame, type Track } from './track.js';
import { TrackList } from './track-list.js';
import { TransportInput } from './transport/input.js';

/**
 * A frame is made at most this long after its packets were due, which is a wait for a hole and a wait for the next
 * frame.
 */
const FRAMING_US = 2000 * REORDER_WAIT.ms + 2e6;
/** No frame waits for the other tracks while more of the file than this is read. */
const INTERLEAVE_BYTES = 48 * 1024 * 1024;

/** A source that still has packets to come. */
interface ActiveSource {
  inputs: Map<MediaStream, FramerInput>;
  framers: Framer[];
  /** From its first packet on. */
  buffer: ReorderBuffer | undefined;
}

/** Elementary streams get their packets from their transport stream. */
function activate(
  streams: MediaStream[],
  counters: Map<MediaClock, SampleCounter>,
  findTrack: TrackFinder,
): ActiveSource {
  const active: ActiveSource = { inputs: new Map(), framers: [], buffer: undefined };
  for (const stream of streams.filter(({ place }) => !place)) {
    const input = stream.transport
      ? new TransportInput(stream.transport, findTrack)
      : openFramer(stream, counters, findTrack);
    if (!input) continue;
    active.inputs.set(stream, input);
    active.framers.push(...(input instanceof TransportInput ? input.framers : [input]));
  }
  return active;
}

export class Translator {
  /** Of the streams that may turn out to play. */
  readonly framers: Framer[] = [];
  /** Every frame before this time has been given out. */
  completeUntilUs = -Infinity;
  readonly #tracks: TrackList;
  readonly #active = new Map<MediaSource, ActiveSource>();
  readonly #demultiplexer: Demultiplexer;
  /** There is one source, so it follows no other. */
  readonly #isAlone: boolean;

  /** The timeline has ended. The batches must be those that it observed. */
  constructor(timeline: Timeline, maxTracks: number, isWanted: (stream: MediaStream) => boolean = () => true) {
    this.#tracks = new TrackList(timeline.sources, maxTracks, (source) => !this.#active.has(source));
    this.#isAlone = timeline.sources.length === 1;
    const counters = new Map<MediaClock, SampleCounter>();
    for (const source of timeline.sources) {
      const streams = [...source.streams.values()].filter(isWanted);
      const active = activate(streams, counters, (...first) => this.#tracks.trackFor(...first));
      this.framers.push(...active.framers);
      if (active.framers.length > 0) this.#active.set(source, active);
    }
    this.#demultiplexer = new Demultiplexer({
      sourceOf: (id) => timeline.sourceOf(id),
      open: (source, unwrapper) => this.#open(source, unwrapper),
      tick: (source, cutoff) => this.#tick(source, cutoff),
    });
  }

  get tracks(): readonly Track[] {
    return this.#tracks.all;
  }

  /** Of the earliest packet whose bytes are still needed, or else Infinity. */
  get oldestOffset(): number {
    let oldest = Infinity;
    for (const { buffer, inputs, framers } of this.#active.values()) {
      oldest = Math.min(oldest, buffer?.oldestOffset ?? Infinity);
      for (const { oldestOffset } of [...inputs.values(), ...framers]) oldest = Math.min(oldest, oldestOffset);
    }
    for (const { queue } of this.tracks) for (const { offset } of queue) oldest = Math.min(oldest, offset);
    for (const { waiting } of this.#tracks.shared) for (const { offset } of waiting) oldest = Math.min(oldest, offset);
    return oldest;
  }

  /** The frames that are due once this much has been read. */
  push({ packets, header, bytes }: MediaBatch): Iterable<Frame> {
    this.#tracks.allowSilenceFor(bytes);
    for (const packet of packets) if (packet.kind === 'rtp') this.#demultiplexer.push(packet, header);
    return this.#drain(this.#dueUs(this.#demultiplexer.position));
  }

  /** The rest of the frames. */
  end(): Iterable<Frame> {
    this.#demultiplexer.end();
    for (const source of this.#active.keys()) this.#close(source);
    return this.#drain(Infinity);
  }

  #open(source: MediaSource, unwrapper: SequenceUnwrapper): (packet: MediaPacket) => void {
    const active = this.#active.get(source);
    if (!active) return () => {};
    const { inputs } = active;
    const buffer = new ReorderBuffer(
      unwrapper,
      this.#isAlone ? source.lowest : undefined,
      source.latePackets,
      (packet, afterLoss) => {
        if (afterLoss) for (const input of inputs.values()) input.afterLoss = true;
        if (packet.payload.length > 0) inputs.get(packet.stream)?.push(packet);
        if (packet.extendedSeq === source.highest) this.#finish(source);
      },
    );
    active.buffer = buffer;
    return (packet) => buffer.push(packet);
  }

  #tick(source: MediaSource, cutoff: Position): void {
    const { buffer, inputs } = this.#active.get(source) ?? {};
    buffer?.release();
    // A stream that is behind a hole is not idle, so only its bytes can be too old.
    for (const input of inputs?.values() ?? []) input.expire(buffer?.isEmpty ? cutoff : { ...cutoff, sendTimeMs: 0 });
  }

  #close(source: MediaSource): void {
    this.#active.get(source)?.buffer?.release(Infinity);
    this.#finish(source);
  }

  #finish(source: MediaSource): void {
    for (const input of this.#active.get(source)?.inputs.values() ?? []) input.end();
    this.#active.delete(source);
  }

  /** Frames are due when no stream will make an earlier one, or when they have waited for too much of the file. */
  #dueUs({ sendTimeMs, offset }: Position): number {
    let dueUs = Infinity;
    for (const [source, { framers, buffer }] of this.#active) {
      for (const { floorUs, track, stream, clock, isRefused, oldestOffset } of framers) {
        const hasMore = (buffer?.delivered ?? -Infinity) < stream.lastSeq;
        if (isRefused || !(hasMore || oldestOffset < Infinity)) continue;
        const passedUs = sendTimeMs * 1000 - source.maxHeldUs - clock.maxDelayUs - FRAMING_US;
        dueUs = Math.min(dueUs, Math.max(floorUs, passedUs));
        if (track instanceof AudioTrack && hasMore && floorUs < passedUs) track.keepPace(passedUs);
      }
    }
    this.completeUntilUs = dueUs;
    for (const { queue } of this.tracks) {
      for (const frame of queue) if (frame.offset < offset - INTERLEAVE_BYTES) dueUs = Math.max(dueUs, frame.decodeUs);
    }
    for (const { waiting } of this.#tracks.shared) {
      for (const sound of waiting) if (sound.offset < offset - INTERLEAVE_BYTES) dueUs = Math.max(dueUs, sound.clockUs);
    }
    return dueUs;
  }

  *#drain(dueUs: number): Generator<Frame> {
    for (const track of this.#tracks.shared) track.release(dueUs);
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
}
