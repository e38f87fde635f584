/** Looking inside payloads only chooses where files end, so it cannot lose a packet. */
import { isKeyframe, TRAIT } from '../codecs/codec.js';
import { formatIn } from '../repair/offer.js';
import type { Rtp } from '../rtp/packet.js';
import { spanOf } from '../rtp/packet.js';
import type { LiveStream } from './live.js';
import { StreamWatcher } from './stream-watcher.js';

/**
 * Watches a video stream for packets with which a file can begin. It must decide at once, so it predicts a keyframe
 * from its parameter sets. `KeyframeFinder` waits for the picture instead, and then points back.
 */
export class CutFinder {
  readonly #stream: LiveStream;
  readonly #watcher: StreamWatcher;
  /** Since the last picture. */
  #traits = 0;
  /** Whether this sender's parameter sets come just before its keyframes, as nearly all do. */
  #setupLeads = true;

  private constructor(stream: LiveStream, watcher: StreamWatcher) {
    this.#stream = stream;
    this.#watcher = watcher;
  }

  /** Undefined unless the stream may hold video that we know. */
  static for(stream: LiveStream): CutFinder | undefined {
    const { session } = stream.source;
    if (session.encrypted) return undefined;
    const watcher = StreamWatcher.for(stream.format, (payloadType) => formatIn(session.description, payloadType));
    return watcher && new CutFinder(stream, watcher);
  }

  /** Whether a keyframe begins with this packet. Undefined if it holds no video that we know. */
  push(rtp: Rtp): boolean | undefined {
    const traits = this.#watcher.tryPush(spanOf(rtp));
    if (traits === undefined) return undefined;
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
}
