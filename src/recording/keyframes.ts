import { isKeyframe, TRAIT, type VideoCodec } from '../codecs/codec.js';
import { codecOf } from '../codecs/table.js';
import { MALFORMED, type Span } from '../io/span.js';
import type { PayloadFormat } from '../sdp/payload-format.js';

/** A payload that cannot be read shows nothing. */
export function traitsOf(codec: VideoCodec, payload: Span): number {
  try {
    return codec.traitsOf(payload);
  } catch (error) {
    if (error !== MALFORMED) throw error;
    return 0;
  }
}

/** Tells from a video stream's packets, one at a time, where decoding can start. `Mark` names a packet for the caller. */
export class KeyframeFinder<Mark> {
  readonly #codec: VideoCodec;
  #timestamp = -1;
  /** The first packet of the current timestamp, or of the parameter sets that lead up to it. */
  #entry: Mark | undefined;
  #traits = 0;
  #hasPicture = false;
  #hasEnded = false;

  private constructor(codec: VideoCodec) {
    this.#codec = codec;
  }

  /** Undefined unless the format is video that we know. */
  static for<Mark>(format: PayloadFormat): KeyframeFinder<Mark> | undefined {
    const codec = codecOf(format);
    return codec?.kind === 'video' ? new KeyframeFinder(codec) : undefined;
  }

  /** The packet that the frame being read began with, unless it has proved to be no keyframe. */
  get undecided(): Mark | undefined {
    return this.#hasPicture && !(this.#traits & TRAIT.setup) ? undefined : this.#entry;
  }

  /** If this packet shows its frame to be a keyframe, returns the packet to start from. */
  push(payload: Span, timestamp: number, marker: boolean, mark: Mark): Mark | undefined {
    const traits = traitsOf(this.#codec, payload);
    const isLeadIn = (this.#traits & TRAIT.setup) !== 0;
    if (timestamp !== this.#timestamp || (this.#hasEnded && traits & TRAIT.start)) {
      if (!isLeadIn) this.#entry = mark;
      this.#hasPicture = false;
    } else if (this.#hasPicture && !isLeadIn && traits & TRAIT.setup) {
      this.#entry = mark;
    }
    this.#timestamp = timestamp;
    this.#hasEnded = marker;
    this.#traits |= traits;
    if (!(traits & TRAIT.picture)) return undefined;
    const entry = isKeyframe(this.#traits) ? this.#entry : undefined;
    if (entry !== undefined) this.#entry = undefined;
    this.#hasPicture = true;
    this.#traits = 0;
    return entry;
  }
}
