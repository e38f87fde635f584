/** The mix as one more track, made from the frames of the others as they go by. */
import type { AudioCodec, AudioDepacketizer, Sound } from '../codecs/codec.js';
import { codecOf } from '../codecs/table.js';
import { largest, sum } from '../collections.js';
import type { MediaStream } from '../frames/source.js';
import type { Timeline } from '../frames/timeline.js';
import { AudioTrack, type Frame, type Track } from '../frames/track.js';
import { SILENCE } from '../frames/track-list.js';
import { lengthOf, Span } from '../io/span.js';
import { BLOCK_US, type Block, type Bus, CHANNELS, type Input } from './bus.js';
import { G711Bus } from './g711-bus.js';
import { PcmBus } from './pcm-bus.js';
import type { MixPlan } from './plan.js';

/** A bus has given out every block that starts this long before the frames that it is to get. */
const LATENCY_US = 3 * BLOCK_US;
/** Times that differ by less than this are the same but for rounding. */
const ROUNDING_US = 1000;

/** How far a track, whose streams follow one another, has come. */
interface Feed {
  /** A place in the track's streams. */
  current: number;
  input: Input | undefined;
}

export class MixTrack {
  readonly plan: MixPlan;
  readonly track: AudioTrack;
  readonly #bus: Bus;
  readonly #depacketizer: AudioDepacketizer;
  readonly #feeds = new Map<Track, Feed>();
  readonly #zeroUs: number;
  /** Where the last voice ends by its clock, and where the sound that the bus has had ends. */
  readonly #endUs: number;
  #bytesLeft: number;
  #heardUs = -Infinity;
  #nextStepUs = -Infinity;

  /** A mix that outgrows `maxBytes` throws. */
  constructor(number: number, plan: MixPlan, { streams, startUs }: Timeline, maxBytes: number) {
    const voices = [...plan.pans.keys()];
    this.plan = plan;
    this.#bytesLeft = maxBytes;
    this.#zeroUs = startUs;
    this.#endUs = largest(voices, ({ clock, source }) => (clock?.endUs ?? 0) + source.shiftUs);
    this.#bus = G711Bus.for(plan, startUs) ?? new PcmBus(plan, startUs);
    const { encoding, rateHz } = this.#bus;
    const format = { ...(voices[0] as MediaStream).format, encoding, clockRateHz: rateHz, channels: CHANNELS };
    this.#depacketizer = (codecOf(format) as AudioCodec).open(format) as AudioDepacketizer;
    const budget = { bytes: SILENCE.bytes + SILENCE.factor * sum(streams, ({ payloadBytes }) => payloadBytes) };
    this.track = new AudioTrack(number, this.#soundOf(Buffer.alloc(4)).format, rateHz, budget);
  }

  /** Takes the tracks so far, before any of their frames. Throws if one has the mix's number. */
  async admit(tracks: readonly Track[]): Promise<void> {
    if (tracks.length >= this.track.number) throw new RangeError(`the file already has ${tracks.length} streams`);
    for (const track of tracks) {
      if (this.#feeds.has(track) || !track.streams.some((stream) => this.plan.pans.has(stream))) continue;
      await this.#bus.prepare?.(track as AudioTrack);
      this.#feeds.set(track, { current: -1, input: undefined });
    }
  }

  /** The same frames, and among them those of the mix, which come up to half a second late. */
  *weave(frames: Iterable<Frame>, isLast: boolean): Generator<Frame> {
    for (const frame of frames) {
      if (frame.decodeUs >= this.#nextStepUs) yield* this.#advance(frame.decodeUs);
      const feed = frame.isSilence ? undefined : this.#feeds.get(frame.track);
      if (feed) this.#hear(feed, frame);
      yield frame;
    }
    if (isLast) yield* this.#mixUntil(Infinity);
  }

  close(): void {
    this.#bus.close?.();
  }

  #hear(feed: Feed, frame: Frame): void {
    const track = frame.track as AudioTrack;
    for (let next = track.streams[feed.current + 1]; next; next = track.streams[feed.current + 1]) {
      const startUs = (next.clock?.startUs ?? 0) + next.source.shiftUs;
      if (feed.current >= 0 && startUs > frame.timeUs + ROUNDING_US) break;
      const pan = this.plan.pans.get(next);
      // A source that has only moved to another session goes on where its samples end.
      const goesOn = feed.input && track.streams[feed.current]?.clock === next.clock;
      feed.input = pan && (goesOn ? feed.input : this.#bus.input(track, next, pan));
      feed.current++;
    }
    if (feed.input) this.#heardUs = Math.max(this.#heardUs, feed.input(frame));
  }

  /** Silence keeps pace with the other tracks, since a player waits for the stream that it plays. */
  *#advance(timeUs: number): Generator<Frame> {
    const stepUs = this.#zeroUs + BLOCK_US * Math.floor((timeUs - this.#zeroUs) / BLOCK_US);
    this.#nextStepUs = stepUs + BLOCK_US;
    yield* this.#mixUntil(stepUs);
    const silentUntilUs = stepUs - LATENCY_US;
    if (silentUntilUs < Math.max(this.track.endUs, this.#zeroUs) + BLOCK_US / 2 || silentUntilUs > this.#endUs) return;
    this.#begin();
    this.track.fillUntil(silentUntilUs);
    yield* this.#drain();
  }

  *#mixUntil(untilUs: number): Generator<Frame> {
    for (const block of this.#bus.take(untilUs)) {
      this.#add(block);
      yield* this.#drain();
    }
  }

  /** A block whose place has been passed is left out, or it would delay all that follows. */
  #add({ timeUs, bytes }: Block): void {
    const { track } = this;
    const { sampleRateHz, blockBytes } = track.format;
    const samples = Math.round(((this.#heardUs - timeUs) * sampleRateHz) / 1e6);
    if (samples <= 0 || timeUs < Math.max(track.endUs, this.#zeroUs) - ROUNDING_US) return;
    if (timeUs > this.#zeroUs) this.#begin();
    track.add(this.#soundOf(bytes, Math.min(bytes.length, samples * blockBytes)), timeUs, 1, Infinity);
  }

  /** The mix starts with the file, if need be with silence, since players choose among the streams that they see first. */
  #begin(): void {
    if (this.track.endUs > -Infinity) return;
    const { sampleRateHz, blockBytes, silence } = this.track.format;
    const bytes = Buffer.alloc(blockBytes * Math.floor((sampleRateHz * BLOCK_US) / 1e6), silence?.bytes);
    this.track.add(this.#soundOf(bytes), this.#zeroUs, 1, Infinity);
  }

  *#drain(): Generator<Frame> {
    while (this.track.queue.length > 0) {
      const frame = this.track.take();
      this.#bytesLeft -= lengthOf(frame.parts);
      if (this.#bytesLeft < 0) throw new RangeError('the disk has too little room');
      yield frame;
    }
  }

  #soundOf(bytes: Buffer, length: number = bytes.length): Sound {
    const packet = { payload: new Span(bytes, 0, length), timestamp: 0, marker: false, afterLoss: false };
    return this.#depacketizer.push(packet)[0] as Sound;
  }
}
