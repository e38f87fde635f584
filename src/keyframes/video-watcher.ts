import { TRAIT, type VideoCodec, type VideoDepacketizer } from '../codecs/codec.js';
import { codecOf } from '../codecs/table.js';
import { MALFORMED, type Span, unlessMalformed } from '../io/span.js';
import type { PayloadFormat } from '../sdp/payload-format.js';

/** A malformed payload has no traits. */
export function traitsOf(codec: VideoCodec, payload: Span): number {
  try {
    return codec.traitsOf(payload);
  } catch (error) {
    if (error !== MALFORMED) throw error;
    return 0;
  }
}

/** Follows a video stream without putting its frames together: what each packet shows, and the parameters so far. */
export class VideoWatcher {
  readonly #codec: VideoCodec;
  readonly #depacketizer: VideoDepacketizer;

  private constructor(codec: VideoCodec, depacketizer: VideoDepacketizer) {
    this.#codec = codec;
    this.#depacketizer = depacketizer;
  }

  /** Undefined unless the format is video that we know. */
  static for(format: PayloadFormat): VideoWatcher | undefined {
    const codec = codecOf(format);
    const depacketizer = codec?.kind === 'video' && codec.open(format);
    return codec?.kind === 'video' && typeof depacketizer === 'object'
      ? new VideoWatcher(codec, depacketizer)
      : undefined;
  }

  /** As `a=fmtp` would give them. */
  get parameters(): Record<string, string> {
    return this.#depacketizer.parameters?.() ?? {};
  }

  /** The same parameters as RTP payloads, if the payload format can carry them that way. */
  get parameterPayloads(): Buffer[] {
    return this.#depacketizer.parameterPayloads?.() ?? [];
  }

  /** Returns the payload's traits. */
  push(payload: Span): number {
    const traits = traitsOf(this.#codec, payload);
    if (traits & TRAIT.parameters) unlessMalformed(() => this.#depacketizer.salvage?.([payload]));
    return traits;
  }
}
