/** The one place where recording looks inside a payload. It only chooses where files end, so it cannot lose a packet. */
import { isKeyframe, TRAIT } from '../codecs/codec.js';
import { VideoWatcher } from '../codecs/watcher.js';
import type { Rtp } from '../rtp/packet.js';
import { spanOf } from '../rtp/packet.js';
import type { LiveStream } from './live.js';

/** Watches a video stream for packets with which a file can begin. It must decide at once, so it cannot look ahead. */
export class CutFinder {
  readonly #stream: LiveStream;
  readonly #watcher: VideoWatcher;
  /** Since the last picture. */
  #traits = 0;
  /** Whether this sender's parameter sets come just before its keyframes, as nearly all do. */
  #setupLeads = true;

  private constructor(stream: LiveStream, watcher: VideoWatcher) {
    this.#stream = stream;
    this.#watcher = watcher;
  }

  /** Undefined unless the stream is video that we know. */
  static for(stream: LiveStream): CutFinder | undefined {
    const watcher = stream.source.session.encrypted ? undefined : VideoWatcher.for(stream.format);
    return watcher && new CutFinder(stream, watcher);
  }

  /** Whether a keyframe begins with this packet. */
  push(rtp: Rtp): boolean {
    const traits = this.#traitsOf(rtp);
    const leading = this.#setupLeads ? TRAIT.setup | TRAIT.key : TRAIT.key;
    const begins = (traits & leading) !== 0 && (this.#traits & leading) === 0;
    this.#traits |= traits;
    if (traits & TRAIT.picture) {
      if (this.#traits & TRAIT.setup) this.#setupLeads = isKeyframe(this.#traits);
      this.#traits = 0;
    }
    return begins;
  }

  /** Leaves the parameters that have come in band with the stream, for the next file's header. */
  handOn(): void {
    this.#stream.learned = this.#watcher.parameters;
  }

  /** Not even a bug in a codec may reach the receive loop. */
  #traitsOf(rtp: Rtp): number {
    try {
      return this.#watcher.push(spanOf(rtp));
    } catch {
      return 0;
    }
  }
}
