/** The one place where recording looks inside a payload. It only chooses where files end, so it cannot lose a packet. */
import { isKeyframe, TRAIT, type VideoCodec, type VideoDepacketizer } from '../codecs/codec.js';
import { codecOf } from '../codecs/table.js';
import type { Rtp } from '../rtp/packet.js';
import { spanOf } from '../rtp/redundancy.js';
import type { LiveStream } from './live.js';

/** Watches a video stream for packets with which a file can begin, and for the parameters that such a file needs. */
export class CutFinder {
  readonly #stream: LiveStream;
  readonly #codec: VideoCodec;
  readonly #depacketizer: VideoDepacketizer;
  /** Since the last picture. */
  #traits = 0;
  /** Whether this sender's parameter sets come just before its keyframes, as nearly all do. */
  #setupLeads = true;

  private constructor(stream: LiveStream, codec: VideoCodec, depacketizer: VideoDepacketizer) {
    this.#stream = stream;
    this.#codec = codec;
    this.#depacketizer = depacketizer;
  }

  /** Undefined unless the stream is video that we know. */
  static for(stream: LiveStream): CutFinder | undefined {
    const codec = stream.source.session.encrypted ? undefined : codecOf(stream.format);
    const depacketizer = codec?.kind === 'video' && codec.open(stream.format);
    return codec?.kind === 'video' && typeof depacketizer === 'object'
      ? new CutFinder(stream, codec, depacketizer)
      : undefined;
  }

  /** Whether a keyframe begins with this packet. */
  push(rtp: Rtp): boolean {
    try {
      return this.#push(rtp);
    } catch {
      return false;
    }
  }

  /** Leaves the parameters that have come in band with the stream, for the next file's header. */
  handOn(): void {
    this.#stream.learned = this.#depacketizer.parameters?.();
  }

  #push(rtp: Rtp): boolean {
    const payload = spanOf(rtp);
    const traits = this.#codec.traitsOf(payload);
    if (traits & TRAIT.parameters) this.#depacketizer.salvage?.([payload]);
    const leading = this.#setupLeads ? TRAIT.setup | TRAIT.key : TRAIT.key;
    const begins = (traits & leading) !== 0 && (this.#traits & leading) === 0;
    this.#traits |= traits;
    if (traits & TRAIT.picture) {
      if (this.#traits & TRAIT.setup) this.#setupLeads = isKeyframe(this.#traits);
      this.#traits = 0;
    }
    return begins;
  }
}
