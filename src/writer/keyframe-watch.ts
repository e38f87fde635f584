import { entry } from '../collections.js';
import type { ArrivedRtp, LiveStream } from '../ingest/live.js';
import { KeyframeFinder } from '../keyframes/finder.js';
import { FormatGuesser } from '../keyframes/format-guesser.js';
import { StreamWatcher } from '../keyframes/stream-watcher.js';
import { formatIn } from '../repair/offer.js';
import { spanOf } from '../rtp/packet.js';
import { GUESSED, type PayloadFormat } from '../sdp/payload-format.js';

/** At most this many undescribed streams are sampled at a time. One that falls silent gives up its place. */
const GUESSES = { streams: 4, silenceUs: 2e6 } as const;

interface VideoWatch {
  stream: LiveStream;
  watcher: StreamWatcher;
  keyframes: KeyframeFinder<true>;
}

/** Null unless the stream may hold video that we know. */
function watchOf(stream: LiveStream, format: PayloadFormat): VideoWatch | null {
  const watcher = StreamWatcher.for(format, (type) => formatIn(stream.source.session.description, type));
  return watcher ? { stream, watcher, keyframes: new KeyframeFinder() } : null;
}

/** Finds the keyframes of streams as they are recorded. It only chooses where files end, so it cannot lose a packet. */
export class KeyframeWatch {
  readonly #watches = new WeakMap<LiveStream, VideoWatch | null>();
  readonly #watched = new Set<VideoWatch>();
  readonly #guessers = new Map<LiveStream, FormatGuesser>();

  /** Whether the packet begins a keyframe. Undefined if it holds no video that we know. */
  push(packet: ArrivedRtp): boolean | undefined {
    const { stream, rtp } = packet;
    let watch = this.#watches.get(stream);
    if (watch === undefined) {
      if (stream.source.session.encrypted) watch = null;
      else watch = stream.format.encoding ? watchOf(stream, stream.format) : this.#guess(packet);
      if (watch !== undefined) this.#watches.set(stream, watch);
    }
    if (!watch) return undefined;
    this.#watched.add(watch);
    const traits = watch.watcher.tryPush(spanOf(rtp));
    if (traits === undefined) return undefined;
    const begins = watch.keyframes.predicts(traits);
    watch.keyframes.push(traits, rtp.timestamp, rtp.marker, true);
    return begins;
  }

  /** Gives each stream the parameters that have come in band, which the next file's header needs. */
  handOn(): void {
    for (const { stream, watcher } of this.#watched) {
      const prefix = stream.format.encoding ? '' : GUESSED;
      stream.learned = Object.fromEntries(
        Object.entries(watcher.parameters).map(([name, value]) => [prefix + name, value]),
      );
    }
    this.#watched.clear();
  }

  /** As `watchOf`, for a stream that nothing describes. Undefined until enough of it has come. */
  #guess({ stream, rtp, arrivalUs }: ArrivedRtp): VideoWatch | null | undefined {
    const guessers = this.#guessers;
    for (const other of guessers.size >= GUESSES.streams ? guessers.keys() : [])
      if (arrivalUs - other.source.lastRtpUs > GUESSES.silenceUs) guessers.delete(other);
    if (guessers.size >= GUESSES.streams && !guessers.has(stream)) return undefined;
    const guesser = entry(guessers, stream, () => new FormatGuesser());
    const format = guesser.push(rtp, arrivalUs);
    if (format === undefined) return undefined;
    guessers.delete(stream);
    const watch = format && watchOf(stream, format);
    for (const payload of guesser.payloads) watch?.watcher.tryPush(payload);
    return watch;
  }
}
