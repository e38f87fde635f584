/** A lane turns one stream's packets, which it gets in order, into frames on a track. */
import {
  type AudioDepacketizer,
  type MediaFormat,
  type Sound,
  TRAIT,
  type VideoCodec,
  type VideoDepacketizer,
} from '../codecs/codec.js';
import { codecOf } from '../codecs/table.js';
import { traitsOf } from '../codecs/watcher.js';
import { MALFORMED, type Span, unlessMalformed } from '../io/span.js';
import { payloadOf, type StoredRtp } from '../recording/packet-reader.js';
import type { RtpStream } from '../recording/streams.js';
import type { StreamHistory } from './history.js';
import type { Timeline } from './timeline.js';
import type { AudioTrack, Track, VideoTrack } from './track.js';

/** Finds the track for a stream's first frame. Undefined if there can be no more tracks. */
export type TrackFinder = (history: StreamHistory, format: MediaFormat, arrivalUs: number) => Track | undefined;

/** What has waited since before either of these has waited long enough. */
export interface Cutoff {
  sendTimeMs: number;
  offset: number;
}

export abstract class Lane {
  readonly history: StreamHistory;
  track: Track | undefined;
  /** It made a frame that no track could take. */
  isRefused = false;
  /** A packet of its source is missing since its last one. */
  afterLoss = false;
  /** Its next frame is not likely to be earlier than this. */
  floorUs: number;
  /** Of the earliest packet in the frame that it is putting together. */
  oldestOffset = Infinity;
  protected readonly timeline: Timeline;
  readonly #findTrack: TrackFinder;

  constructor(history: StreamHistory, timeline: Timeline, findTrack: TrackFinder) {
    this.history = history;
    this.timeline = timeline;
    this.floorUs = timeline.timeOf(history, history.firstTimestamp, history.firstUs);
    this.#findTrack = findTrack;
  }

  /** Takes a packet that has a payload. */
  abstract push(packet: StoredRtp): void;
  abstract end(): void;
  abstract expire(cutoff: Cutoff): void;

  protected trackFor(format: MediaFormat | undefined, arrivalUs: number): Track | undefined {
    if (!this.track && format && !this.isRefused) {
      this.track = this.#findTrack(this.history, format, arrivalUs);
      this.isRefused = !this.track;
    }
    return this.track;
  }
}

const NOT_MEDIA: Record<string, string> = {
  'TELEPHONE-EVENT': 'its digits are markers',
  RED: 'RED is unwrapped only in structure mode',
  RTX: 'retransmissions are used only for repair, in structure mode',
  ULPFEC: 'parity is used only for repair, in structure mode',
  CN: 'comfort noise is played as silence',
  '': 'nothing describes its payload type',
};

/** Why a stream cannot be translated, as far as its description shows. */
export function refusalOf({
  format,
  encrypted,
  contributor,
}: Pick<RtpStream, 'format' | 'encrypted' | 'contributor'>): string | undefined {
  if (encrypted) return 'it is encrypted';
  if (contributor) return "it is a copy of a mixer's stream";
  const opened = codecOf(format)?.open(format) ?? NOT_MEDIA[format.encoding] ?? `${format.encoding} is not translated`;
  return typeof opened === 'string' ? opened : undefined;
}

export function openLane(history: StreamHistory, timeline: Timeline, findTrack: TrackFinder): Lane | undefined {
  const { format } = history.stream;
  const codec = history.clock && codecOf(format);
  if (codec?.kind === 'video') {
    const depacketizer = codec.open(format);
    return typeof depacketizer === 'string'
      ? undefined
      : new VideoLane(history, timeline, findTrack, codec, depacketizer);
  }
  const depacketizer = codec?.open(format);
  return typeof depacketizer === 'object' ? new AudioLane(history, timeline, findTrack, depacketizer) : undefined;
}

class AudioLane extends Lane {
  readonly #depacketizer: AudioDepacketizer;
  #latest: StoredRtp | undefined;

  constructor(history: StreamHistory, timeline: Timeline, findTrack: TrackFinder, depacketizer: AudioDepacketizer) {
    super(history, timeline, findTrack);
    this.#depacketizer = depacketizer;
  }

  push(packet: StoredRtp): void {
    const { afterLoss } = this;
    this.afterLoss = false;
    this.#latest = packet;
    this.oldestOffset = Math.min(this.oldestOffset, packet.object.offset);
    try {
      this.#place(
        this.#depacketizer.push({
          payload: payloadOf(packet),
          timestamp: packet.timestamp,
          marker: packet.marker,
          afterLoss,
        }),
        packet,
      );
    } catch (error) {
      if (error !== MALFORMED) throw error;
      this.afterLoss = true;
    }
  }

  /** A depacketizer drops its fragments after a loss. */
  expire({ sendTimeMs, offset }: Cutoff): void {
    if (this.oldestOffset >= offset && (this.#latest?.object.sendTimeMs ?? 0) >= sendTimeMs) return;
    this.afterLoss = true;
    this.oldestOffset = Infinity;
  }

  end(): void {
    if (this.#latest) this.#place(this.#depacketizer.end?.() ?? [], this.#latest);
  }

  #place(sounds: readonly Sound[], packet: StoredRtp): void {
    const arrivalUs = this.timeline.arrivalOf(packet);
    const timeUs = this.timeline.timeOf(this.history, packet.timestamp, arrivalUs);
    this.floorUs = timeUs;
    for (const sound of sounds) {
      const track = this.trackFor(sound.format, arrivalUs) as AudioTrack | undefined;
      track?.add(sound, timeUs + (sound.offsetSamples * 1e6) / sound.format.sampleRateHz, this.oldestOffset);
    }
    if (sounds.length > 0) this.oldestOffset = packet.object.offset;
  }
}

const MOST_FRAME_PACKETS = 65_536;

/** The packets so far of a frame. One that `lost` any is left out, and decoders recover at the next keyframe. */
interface OpenFrame {
  first: StoredRtp;
  last: StoredRtp;
  payloads: Span[];
  state: 'whole' | 'lost';
}

/** A frame ends when the timestamp changes, or at a marker that a frame's start follows: senders get markers wrong. */
class VideoLane extends Lane {
  readonly #codec: VideoCodec;
  readonly #depacketizer: VideoDepacketizer;
  #open: OpenFrame | undefined;
  #usesMarkers = false;

  constructor(
    history: StreamHistory,
    timeline: Timeline,
    findTrack: TrackFinder,
    codec: VideoCodec,
    depacketizer: VideoDepacketizer,
  ) {
    super(history, timeline, findTrack);
    this.#codec = codec;
    this.#depacketizer = depacketizer;
    this.afterLoss = true;
  }

  push(packet: StoredRtp): void {
    const payload = payloadOf(packet);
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
    this.oldestOffset = Math.min(this.oldestOffset, packet.object.offset);
    if (open.payloads.length >= MOST_FRAME_PACKETS) open.state = 'lost';
    else open.payloads.push(payload);
    this.#usesMarkers ||= packet.marker;
    this.afterLoss = false;
  }

  /** A still picture must not wait for the next, which may be minutes away. */
  expire({ sendTimeMs, offset }: Cutoff): void {
    const open = this.#open;
    if (open && (open.last.object.sendTimeMs < sendTimeMs || this.oldestOffset < offset)) this.end();
  }

  end(): void {
    const open = this.#open;
    if (!open) return;
    if (this.#usesMarkers && !open.last.marker) open.state = 'lost';
    this.#close(open);
    this.afterLoss = true;
  }

  #starts(payload: Span): boolean {
    return (traitsOf(this.#codec, payload) & TRAIT.start) !== 0;
  }

  #close({ first, payloads, state }: OpenFrame): void {
    this.#open = undefined;
    const depacketizer = this.#depacketizer;
    const pictures = state === 'whole' ? unlessMalformed(() => depacketizer.assemble(payloads)) : undefined;
    if (!pictures) unlessMalformed(() => depacketizer.salvage?.(payloads));
    const arrivalUs = this.timeline.arrivalOf(first);
    const timeUs = this.timeline.timeOf(this.history, first.timestamp, arrivalUs);
    for (const { parts, format } of pictures ?? []) {
      const track = this.trackFor(format, arrivalUs) as VideoTrack | undefined;
      track?.add(parts, format !== undefined, timeUs, this.oldestOffset, this.history.reorderDepth);
    }
    this.oldestOffset = Infinity;
    this.floorUs = this.track?.queue.last?.decodeUs ?? timeUs;
  }
}
