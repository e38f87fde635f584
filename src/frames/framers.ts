/** A framer turns one stream's packets, which it gets in order, into frames on a track. */
import {
  type AudioDepacketizer,
  type MediaFormat,
  type Sound,
  TRAIT,
  type VideoCodec,
  type VideoDepacketizer,
} from '../codecs/codec.js';
import { entry } from '../collections.js';
import { Span, unlessMalformed } from '../io/span.js';
import { traitsOf, VideoWatcher } from '../keyframes/video-watcher.js';
import type { ExtendedSeq } from '../rtp/sequence.js';
import type { MediaClock, StreamClock } from '../timing/media-clock.js';
import { SampleCounter } from '../timing/sample-counter.js';
import { durationOf, openDepacketizer, soundsOf } from './depacketizers.js';
import type { MediaPacket } from './packet.js';
import type { Position } from './sequence-unwrapper.js';
import type { MediaStream } from './source.js';
import { type AudioTrack, MAX_OVERLAP_US, type Track, type VideoTrack } from './track.js';

/** Finds the track for a stream's first frame. Undefined if there can be no more tracks. */
export type TrackFinder = (stream: MediaStream, format: MediaFormat, timeUs: number) => Track | undefined;

/** Takes one RTP stream's packets in order. It is a framer, or for a transport stream it feeds several. */
export interface FramerInput {
  /** A packet of its source is missing since its last one. */
  afterLoss: boolean;
  /** Of the earliest packet that it holds. */
  readonly oldestOffset: number;
  /** Takes a packet that has a payload. */
  push(packet: MediaPacket): void;
  end(): void;
  /** Gives up on a frame that has been open since before `cutoff`. */
  expire(cutoff: Position): void;
}

export abstract class Framer {
  readonly stream: MediaStream;
  readonly clock: StreamClock;
  /** How many tracks it may start. */
  readonly maxTracks: number = 1;
  track: Track | undefined;
  /** It made a frame that no track could take. */
  isRefused = false;
  /** Its next frame is no earlier than this. */
  floorUs: number;
  /** Of the earliest packet in the frame that it is putting together. */
  oldestOffset = Infinity;
  /** Added to its clock's times. */
  protected shiftUs: number;
  readonly #findTrack: TrackFinder;

  constructor(stream: MediaStream, findTrack: TrackFinder) {
    this.stream = stream;
    this.clock = stream.clock as StreamClock;
    this.shiftUs = stream.source.shiftUs;
    this.floorUs = this.clock.startUs + this.shiftUs;
    this.#findTrack = findTrack;
  }

  /** Sources that were sent faster than real time overlap by their clocks, so one that follows another is moved. */
  protected trackFor(format: MediaFormat | undefined, clockUs: number): Track | undefined {
    if (this.track || !format || this.isRefused) return this.track;
    const timeUs = clockUs + this.shiftUs;
    this.track = this.#findTrack(this.stream, format, timeUs);
    this.isRefused = !this.track;
    const overlapUs = (this.track?.endUs ?? timeUs) - timeUs;
    if (overlapUs > MAX_OVERLAP_US) this.shiftUs += overlapUs;
    return this.track;
  }
}

/** Streams that share a clock share its counter. */
export function openFramer(
  stream: MediaStream,
  counters: Map<MediaClock, SampleCounter>,
  findTrack: TrackFinder,
): (Framer & FramerInput) | undefined {
  const clock = stream.clock as MediaClock | undefined;
  const opened = openDepacketizer({ ...stream.stored, format: stream.format });
  if (!clock || opened.kind === 'refused') return undefined;
  if (opened.kind === 'video') return new VideoFramer(stream, findTrack, opened.codec, opened.depacketizer);
  const counter = entry(counters, clock, () => new SampleCounter(clock));
  return new AudioFramer(stream, findTrack, opened.depacketizer, counter);
}

class AudioFramer extends Framer implements FramerInput {
  afterLoss = false;
  readonly #depacketizer: AudioDepacketizer;
  readonly #counter: SampleCounter;
  /** Of the latest packet. */
  #clockUs = 0;
  #sendTimeMs = 0;
  /** Something is missing since the last frame, which may be several packets ago. */
  #followsHole = false;

  constructor(stream: MediaStream, findTrack: TrackFinder, depacketizer: AudioDepacketizer, counter: SampleCounter) {
    super(stream, findTrack);
    this.#depacketizer = depacketizer;
    this.#counter = counter;
  }

  push(packet: MediaPacket): void {
    const { afterLoss } = this;
    const sounds = soundsOf(this.#depacketizer, packet, afterLoss);
    this.afterLoss = !sounds;
    this.#followsHole ||= afterLoss;
    this.#sendTimeMs = packet.sendTimeMs;
    this.oldestOffset = Math.min(this.oldestOffset, packet.offset);
    const durationUs = sounds ? durationOf(this.#depacketizer, packet, sounds) : 0;
    if (!sounds || durationUs === 0) return;
    this.#clockUs = this.#counter.next(packet.extendedSeq, packet.timestamp, durationUs, this.#followsHole);
    this.#followsHole = false;
    this.#place(sounds);
    if (sounds.length > 0) this.oldestOffset = packet.offset;
  }

  /** A depacketizer drops its fragments after a loss. */
  expire({ sendTimeMs, offset }: Position): void {
    if (this.oldestOffset === Infinity || (this.oldestOffset >= offset && this.#sendTimeMs >= sendTimeMs)) return;
    this.afterLoss = true;
    this.oldestOffset = Infinity;
  }

  end(): void {
    this.#place(this.#depacketizer.end?.() ?? []);
    this.oldestOffset = Infinity;
  }

  #place(sounds: readonly Sound[]): void {
    const { stretch } = this.#counter;
    for (const sound of sounds) {
      const clockUs = this.#clockUs + (stretch * sound.offsetSamples * 1e6) / sound.format.sampleRateHz;
      const track = this.trackFor(sound.format, clockUs) as AudioTrack | undefined;
      this.floorUs = clockUs + this.shiftUs;
      track?.add(sound, this.floorUs, stretch, this.oldestOffset, this.stream);
    }
  }
}

const MAX_FRAME_PACKETS = 65_536;
/** How much more of the file is read while a frame waits for its last packet than while any other packet waits. */
export const MAX_FRAME_SPREAD_BYTES = 32 * 1024 * 1024;

/** The packets so far of a frame. One that `lost` any is left out, and decoders recover at the next keyframe. */
interface OpenFrame {
  first: MediaPacket;
  last: MediaPacket;
  payloads: Span[];
  state: 'whole' | 'lost';
}

/** A frame ends when the timestamp changes, or at a marker that a frame's start follows: senders get markers wrong. */
class VideoFramer extends Framer implements FramerInput {
  declare readonly clock: MediaClock;
  afterLoss = true;
  readonly #codec: VideoCodec;
  readonly #depacketizer: VideoDepacketizer;
  #open: OpenFrame | undefined;
  #usesMarkers = false;
  /** How many of its stream's later formats have taken effect. */
  #adopted = 0;
  /** The first picture that had the latest timestamp. */
  #stamp = { timestamp: -1, arrivalUs: 0 };

  constructor(stream: MediaStream, findTrack: TrackFinder, codec: VideoCodec, depacketizer: VideoDepacketizer) {
    super(stream, findTrack);
    this.#codec = codec;
    this.#depacketizer = depacketizer;
  }

  push(packet: MediaPacket): void {
    const { payload } = packet;
    let open = this.#open;
    if (open) {
      const isNext = packet.timestamp !== open.last.timestamp || (open.last.marker && this.#starts(payload));
      if (this.afterLoss && !(isNext && open.last.marker)) open.state = 'lost';
      if (isNext) this.#close(open);
    }
    this.#open ??= {
      first: packet,
      last: packet,
      payloads: [],
      state: !this.afterLoss || this.#starts(payload) ? 'whole' : 'lost',
    };
    open = this.#open;
    open.last = packet;
    this.oldestOffset = Math.min(this.oldestOffset, packet.offset);
    if (open.payloads.length >= MAX_FRAME_PACKETS) open.state = 'lost';
    else open.payloads.push(payload);
    this.#usesMarkers ||= packet.marker;
    this.afterLoss = false;
  }

  /** A still picture must not wait for the next, which may be minutes away. The rest of one may be stuck in a stall. */
  expire({ sendTimeMs, offset }: Position): void {
    const open = this.#open;
    if (!open || (open.last.sendTimeMs >= sendTimeMs && this.oldestOffset >= offset)) return;
    if (open.last.marker || !this.#usesMarkers || this.oldestOffset < offset - MAX_FRAME_SPREAD_BYTES)
      this.#closeOpen();
  }

  end(): void {
    this.#closeOpen();
  }

  #closeOpen(): void {
    const open = this.#open;
    if (!open) return;
    if (this.#usesMarkers && !open.last.marker) open.state = 'lost';
    this.#close(open);
    this.afterLoss = true;
  }

  #starts(payload: Span): boolean {
    return (traitsOf(this.#codec, payload) & TRAIT.start) !== 0;
  }

  #close({ first, last, payloads, state }: OpenFrame): void {
    this.#open = undefined;
    const depacketizer = this.#depacketizer;
    if (this.#adopted < this.stream.laterFormats.length) this.#adoptFormats(first.extendedSeq, payloads);
    const pictures = state === 'whole' ? unlessMalformed(() => depacketizer.assemble(payloads)) : undefined;
    if (!pictures) unlessMalformed(() => depacketizer.salvage?.(payloads));
    for (const { parts, format } of pictures ?? []) {
      const clockUs = (this.clock.timeOf(last.extendedSeq, last.timestamp) as number) + this.#stalledUs(first);
      const track = this.trackFor(format, clockUs) as VideoTrack | undefined;
      track?.add(parts, format !== undefined, clockUs + this.shiftUs, this.oldestOffset, this.clock.reorderDepth);
      this.floorUs = track?.queue.last?.decodeUs ?? clockUs + this.shiftUs;
    }
    this.oldestOffset = Infinity;
  }

  /** The parameter sets that a later session declares hold from its first keyframe, unless others come in band. */
  #adoptFormats(extendedSeq: ExtendedSeq, payloads: readonly Span[]): void {
    const due = this.stream.laterFormats.slice(this.#adopted).filter((later) => later.extendedSeq <= extendedSeq);
    if (due.length === 0 || !payloads.some((each) => traitsOf(this.#codec, each) & (TRAIT.key | TRAIT.setup))) return;
    this.#adopted += due.length;
    const sets = due.flatMap(({ format }) => VideoWatcher.for(format)?.parameterPayloads ?? []);
    for (const bytes of sets) this.#depacketizer.salvage?.([new Span(bytes)]);
  }

  /** While the sender's clock stands still, arrival is all that tells its pictures apart. */
  #stalledUs({ timestamp, arrivalUs }: MediaPacket): number {
    if (timestamp !== this.#stamp.timestamp) this.#stamp = { timestamp, arrivalUs };
    return Math.max(0, arrivalUs - this.#stamp.arrivalUs);
  }
}
