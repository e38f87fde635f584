/** The frames of a few seconds of packets, by the media path. Their times are decided from those packets alone. */
import type { RtpStream } from '../asf-mapping/streams.js';
import type { AudioFormat, VideoFormat } from '../codecs/codec.js';
import { entry, firstIndex, groupBy, largest } from '../collections.js';
import type { MediaBatch } from '../frames/input.js';
import type { MediaStream } from '../frames/source.js';
import { Timeline } from '../frames/timeline.js';
import { AudioTrack, type Frame, type Track, VideoTrack } from '../frames/track.js';
import { Translator } from '../frames/translator.js';
import { lengthOf, type Span } from '../io/span.js';
import { LIMITS } from '../limits.js';
import { sourceKey } from '../rtp/packet.js';
import type { StreamClock } from '../timing/media-clock.js';
import type { Period } from './files/indexed-file.js';
import type { JoinedFiles } from './files/joined-files.js';

export interface Picture extends Pick<Frame, 'parts' | 'key' | 'timeUs' | 'decodeUs'> {
  /** Of its first packet. Unlike its other times, this is the same in every window. */
  sendTimeMs: number;
}

export type Sound = Pick<Frame, 'parts' | 'timeUs' | 'durationUs' | 'isSilence'>;

export interface Voice {
  format: AudioFormat;
  streams: readonly MediaStream[];
  /** What other windows know it by. It has several if a sender has restarted or moved. */
  keys: string[];
  sounds: Sound[];
}

export type StreamFilter = (stream: MediaStream) => boolean;

/** Media whose length is further than this from the time that it took to arrive was not sent in real time. */
const REAL_TIME = { ratio: 1.25, slackUs: 500_000 } as const;

export class Window {
  readonly timeline: Timeline;
  readonly #batches: MediaBatch[];
  /** The streams that began before it. */
  readonly #ongoing: Set<number>;

  private constructor(files: JoinedFiles, batches: MediaBatch[], fromMs: number) {
    this.#batches = batches;
    this.#ongoing = new Set(files.streams.flatMap(({ number, startMs }) => (startMs < fromMs ? number : [])));
    this.timeline = new Timeline(() => files.playlist.clock);
    for (const batch of batches) this.timeline.observe(batch);
    this.timeline.end();
    this.#shiftOnlyVideo();
  }

  static async read(files: JoinedFiles, periods: Period[], wants: (stream: RtpStream) => boolean): Promise<Window> {
    return new Window(files, await files.read(periods, wants), periods[0]?.fromMs ?? 0);
  }

  /** Whether Send Times say where its frames play. */
  get isRealTime(): boolean {
    const { ratio, slackUs } = REAL_TIME;
    const timed = this.timeline.streams.filter(({ clock }) => clock);
    return [...groupBy(timed, ({ clock }) => clock as StreamClock)].every(([clock, streams]) => {
      const arrivalUs = largest(streams, ({ lastUs }) => lastUs) - Math.min(...streams.map(({ firstUs }) => firstUs));
      const mediaUs = clock.endUs - clock.startUs;
      return mediaUs <= ratio * arrivalUs + slackUs && arrivalUs <= ratio * mediaUs + 4 * slackUs;
    });
  }

  /** The format of the first keyframe, and that keyframe. */
  firstKeyframe(isChosen: StreamFilter): { format: VideoFormat; parts: Span[] } | undefined {
    for (const { track, parts } of this.#frames(this.#translator(isChosen)))
      if (track instanceof VideoTrack && track.streams.some(isChosen)) return { format: track.format, parts };
    return undefined;
  }

  /** In decode order, of streams that follow one another. */
  pictures(isChosen: StreamFilter, format: VideoFormat): Picture[] {
    const translator = this.#translator(isChosen);
    const framers = translator.framers.filter(({ stream }) => isChosen(stream));
    // A framer would make its track at a keyframe, and a window need not have one.
    for (const framer of framers) framer.track = new VideoTrack(0, format);
    for (const _ of this.#frames(translator));
    const packets = this.#batches.flatMap((batch) => batch.packets);
    return framers
      .sort((a, b) => a.stream.firstUs - b.stream.firstUs)
      .flatMap(({ track, stream }) => {
        let sendTimeMs = packets[0]?.object.sendTimeMs ?? 0;
        const pictures = [...(track as Track).queue].map(({ parts, key, timeUs, decodeUs, offset }) => {
          const first = packets[firstIndex(packets, ({ object }) => object.offset >= offset)];
          sendTimeMs = first?.object.sendTimeMs ?? sendTimeMs;
          return { parts, key, timeUs, decodeUs, sendTimeMs };
        });
        const first = this.#ongoing.has(stream.stored.number) ? 0 : pictures.findIndex(({ key }) => key);
        return first < 0 ? [] : pictures.slice(first);
      });
  }

  voices(isChosen: StreamFilter): Voice[] {
    const sounds = new Map<AudioTrack, Sound[]>();
    for (const frame of this.#frames(this.#translator(isChosen))) {
      if (frame.track instanceof AudioTrack) entry(sounds, frame.track, () => []).push(...soundsOf(frame, frame.track));
    }
    return [...sounds]
      .filter(([{ streams }]) => streams.some(isChosen))
      .map(([{ format, streams }, own]) => ({
        format,
        streams,
        keys: streams.map(
          ({ session, source: { ssrc, collision }, place }) =>
            `${sourceKey({ session, ssrc, collision })} ${place?.pid} ${format.name}`,
        ),
        sounds: own,
      }));
  }

  /** A transport stream is translated whole. */
  #translator(isChosen: StreamFilter): Translator {
    return new Translator(
      this.timeline,
      LIMITS.streams,
      (stream) => stream.transport !== undefined || isChosen(stream),
    );
  }

  *#frames(translator: Translator): Generator<Frame> {
    for (const batch of this.#batches) yield* translator.push(batch);
    yield* translator.end();
  }

  /**
   * Lip sync rests on Sender Reports, which one window has and the next may lack. Pictures can change their pace
   * unnoticed and sound cannot, so sound stays where it arrived and its participant's video moves.
   */
  #shiftOnlyVideo(): void {
    for (const sources of groupBy(this.timeline.sources, ({ participant }) => participant).values()) {
      const audioUs = sources.find(({ clock }) => clock?.options.isAudio)?.shiftUs ?? 0;
      for (const source of sources) source.shiftUs = source.clock?.options.isAudio ? 0 : source.shiftUs - audioUs;
    }
  }
}

/** A track joins plain samples into frames from wherever its window began, so they are taken apart again. */
function soundsOf(frame: Frame, { format }: AudioTrack): Sound[] {
  if (!format.sampleWidth || frame.parts.length === 1) return [frame];
  const usPerByte = frame.durationUs / lengthOf(frame.parts);
  let endUs = frame.timeUs;
  return frame.parts.map((part) => {
    const [timeUs, durationUs] = [endUs, part.length * usPerByte];
    endUs += durationUs;
    return { parts: [part], timeUs, durationUs, isSilence: false };
  });
}
