import { entry } from '../collections.js';
import type { Span } from '../io/span.js';
import { isTransportFormat } from '../mpeg-ts/packet.js';
import { redBlocks } from '../repair/red.js';
import type { PayloadFormat } from '../sdp/payload-format.js';
import { TransportWatcher } from './transport-watcher.js';
import { VideoWatcher } from './video-watcher.js';

type FormatLookup = (payloadType: number) => PayloadFormat;

/** Reads the traits of a video stream's packets. In a RED stream they are those of the primary block. */
export class StreamWatcher {
  /** Undefined for RED. */
  readonly #plain: VideoWatcher | TransportWatcher | undefined;
  /** By the payload type of the primary block. */
  readonly #inner = new Map<number, VideoWatcher | null>();
  readonly #formatOf: FormatLookup;

  private constructor(plain: VideoWatcher | TransportWatcher | undefined, formatOf: FormatLookup) {
    this.#plain = plain;
    this.#formatOf = formatOf;
  }

  /** Undefined unless the format is video that we know, or RED or MPEG-TS that may carry some. */
  static for(format: PayloadFormat, formatOf: FormatLookup): StreamWatcher | undefined {
    const plain = isTransportFormat(format) ? new TransportWatcher(format) : VideoWatcher.for(format);
    const isRedVideo = format.encoding === 'RED' && format.media === 'video';
    return plain || isRedVideo ? new StreamWatcher(plain, formatOf) : undefined;
  }

  /** The stream's own `a=fmtp` parameters so far. Those of a format inside RED do not belong on RED's line. */
  get parameters(): Record<string, string> {
    return this.#plain?.parameters ?? {};
  }

  /** Undefined if the packet holds no video that we know, such as parity inside RED. */
  push(payload: Span): number | undefined {
    if (this.#plain) return this.#plain.push(payload);
    const primary = redBlocks(payload, 0)?.at(-1);
    if (!primary) return undefined;
    const { payloadType } = primary;
    const watcher = entry(this.#inner, payloadType, () => VideoWatcher.for(this.#formatOf(payloadType)) ?? null);
    return watcher?.push(primary.payload);
  }

  /** Like `push`, but never throws, so that a bug in a codec cannot reach the receive loop. */
  tryPush(payload: Span): number | undefined {
    try {
      return this.push(payload);
    } catch {
      return 0;
    }
  }
}
