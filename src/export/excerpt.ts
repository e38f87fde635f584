/** The frames of part of a playlist, by the same media path that makes a playable file. */

import { AsfrecError } from '../errors.js';
import type { Framer } from '../frames/framers.js';
import type { MediaPacket } from '../frames/packet.js';
import type { MediaStream } from '../frames/source.js';
import { Timeline } from '../frames/timeline.js';
import type { Frame } from '../frames/track.js';
import { Translator } from '../frames/translator.js';
import { OrderedPackets } from '../frames/transport/ordered-packets.js';
import { LIMITS } from '../limits.js';
import { mediaBatches } from '../replay/media-batches.js';
import type { Playlist } from '../replay/playlist.js';
import type { TimeRange } from '../replay/timed-packet.js';
import type { ClockChoice } from '../timing/fit.js';

export interface ExcerptOptions extends TimeRange {
  /** The recording's own choice, unless set. */
  clock?: ClockChoice | undefined;
  onProgress?: ((done: number) => void) | undefined;
}

export interface Translation {
  /** One for each stream that may turn out to play. */
  framers: readonly Framer[];
  /** In decode order. Their bytes are borrowed until more frames are asked for. */
  frames: AsyncGenerator<Frame[]>;
}

/**
 * A frame's time depends on the packets around it, so a margin is read on each side of the range: this much time or
 * this many bytes, whichever is longer. The cost then depends on the range, not on the recording's length.
 */
const MARGIN = { ms: 120_000, bytes: 64 * 1024 * 1024 } as const;
/** Where bytes come over a network, only enough to tell jitter and a short queue from a pause. */
const REMOTE_MARGIN = { ms: 15_000, bytes: 0 } as const;

export class Excerpt {
  readonly timeline: Timeline;
  readonly #playlist: Playlist;
  readonly #read: { startMs: number; endMs: number };

  private constructor(playlist: Playlist, { startMs = 0, endMs = Infinity, clock = playlist.clock }: ExcerptOptions) {
    const { durationMs, bytes } = playlist;
    const margin = playlist.items.some(({ info }) => /^\w+:\/\//.test(info.path)) ? REMOTE_MARGIN : MARGIN;
    const marginMs = Math.max(margin.ms, (margin.bytes * durationMs) / Math.max(1, bytes));
    this.#playlist = playlist;
    this.#read = {
      startMs: Math.max(0, Math.floor(Math.min(startMs, durationMs) - marginMs)),
      endMs: endMs + marginMs,
    };
    this.timeline = new Timeline(() => clock);
  }

  /** Makes the first pass. */
  static async of(playlist: Playlist, options: ExcerptOptions): Promise<Excerpt> {
    const excerpt = new Excerpt(playlist, options);
    const { startMs, endMs } = excerpt.#read;
    for await (const batch of mediaBatches(playlist, excerpt.#read)) {
      excerpt.timeline.observe(batch);
      const doneMs = (batch.packets.at(-1)?.object.sendTimeMs ?? 0) - startMs;
      options.onProgress?.(Math.max(0, doneMs) / Math.max(1, Math.min(endMs, playlist.durationMs) - startMs));
    }
    excerpt.timeline.end();
    return excerpt;
  }

  /** Every call starts a pass that gives the same frames, of the stored streams with these numbers. */
  translate(streams: ReadonlySet<number>, endUs: number): Translation {
    const translator = new Translator(this.timeline, LIMITS.streams, ({ carriers }) =>
      [...carriers].some((number) => streams.has(number)),
    );
    return { framers: translator.framers, frames: this.#frames(translator, endUs) };
  }

  /** The packets of streams that follow one another, in order. Their bytes are borrowed until more are asked for. */
  async *packets(streams: readonly MediaStream[]): AsyncGenerator<MediaPacket[]> {
    const ordered = new OrderedPackets(this.timeline, streams);
    for await (const batch of mediaBatches(this.#playlist, this.#read, () => ordered.oldestOffset))
      yield ordered.push(batch);
    yield ordered.end();
  }

  async *#frames(translator: Translator, endUs: number): AsyncGenerator<Frame[]> {
    for await (const batch of mediaBatches(this.#playlist, this.#read, () => translator.oldestOffset)) {
      yield [...translator.push(batch)];
      if (translator.completeUntilUs > endUs) return;
    }
    yield [...translator.end()];
  }
}

export function nothingToExport(): AsfrecError {
  return new AsfrecError('NOTHING', 'there is no whole frame of those streams in that range');
}
