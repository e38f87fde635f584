/** The video rendition. Pictures are copied. */
import { EncodedPacket, EncodedVideoPacketSource, type VideoCodec } from 'mediabunny';
import type { VideoFormat } from '../codecs/codec.js';
import { type Framing, VIDEO_FRAMINGS, videoConfig } from '../export/framing.js';
import { join } from '../io/span.js';
import type { Rotation } from '../rtp/orientation.js';
import { fragment, initSection, ticksAt } from './fmp4.js';
import type { FrameSource, Keyframe } from './frame-source.js';
import { Cuts, easing, type Rendition, type Segment } from './rendition.js';
import type { Picture } from './window.js';

/** The times of the first picture after a cut. */
type Cut = Pick<Picture, 'timeUs' | 'decodeUs'>;

const TIMESCALE_HZ = 90_000;
const USUAL_FRAME_US = 40_000;

/** The first picture after a cut: a keyframe if one is near. It goes by Send Times, on which all windows agree. */
function indexAt(pictures: readonly Picture[], timeMs: number, toleranceMs: number): number {
  let [best, bestMs] = [-1, toleranceMs + 1];
  for (const [i, { key, sendTimeMs }] of pictures.entries()) {
    if (key && Math.abs(sendTimeMs - timeMs) < bestMs) [best, bestMs] = [i, Math.abs(sendTimeMs - timeMs)];
  }
  if (best < 0) best = pictures.findIndex(({ sendTimeMs }) => sendTimeMs >= timeMs);
  return best < 0 ? pictures.length : best;
}

/** With no picture after it, the last one stays until the time of the cut. */
function cutAt(pictures: readonly Picture[], index: number, timeMs: number): Cut {
  const endUs = Math.max(1000 * timeMs, (pictures.at(-1)?.decodeUs ?? 0) + USUAL_FRAME_US);
  const { timeUs = endUs, decodeUs = endUs } = pictures[index] ?? {};
  return { timeUs, decodeUs };
}

export class VideoRendition implements Rendition {
  readonly codec: string;
  readonly init: Buffer;
  readonly format: VideoFormat;
  readonly #source: FrameSource;
  readonly #toleranceMs: number;
  readonly #cuts = new Cuts<Cut>();

  private constructor(source: FrameSource, toleranceMs: number, format: VideoFormat, codec: string, init: Buffer) {
    this.#source = source;
    this.#toleranceMs = toleranceMs;
    this.format = format;
    this.codec = codec;
    this.init = init;
  }

  /** Segments must be longer than twice `toleranceMs`. */
  static async open(
    source: FrameSource,
    toleranceMs: number,
    { format, parts }: Keyframe,
    rotation: Rotation,
  ): Promise<VideoRendition> {
    const framing = VIDEO_FRAMINGS[format.name] as Framing<VideoCodec>;
    const decoderConfig = await videoConfig(framing, format, join(parts));
    const track = new EncodedVideoPacketSource(framing.codec);
    const init = await initSection(
      // The muxer takes its timescale from the frame rate.
      (output) => output.addVideoTrack(track, { rotation, frameRate: TIMESCALE_HZ }),
      () => track.add(new EncodedPacket(sampleOf(format, parts), 'key', 0, 1), { decoderConfig }),
    );
    return new VideoRendition(source, toleranceMs, format, decoderConfig.codec, init);
  }

  async make(segment: Segment): Promise<Buffer> {
    const { fromMs, toMs, isLast } = segment;
    const start = await this.#cuts.before(segment, async (period) => {
      const earlier = await this.#source.pictures(period, this.format);
      return cutAt(earlier, indexAt(earlier, fromMs, this.#toleranceMs), fromMs);
    });
    const all = await this.#source.pictures(segment, this.format);
    const to = isLast ? all.length : indexAt(all, toMs, this.#toleranceMs);
    const end = this.#cuts.keep(toMs, cutAt(all, to, toMs));
    const pictures = all.slice(start || fromMs > 0 ? indexAt(all, fromMs, this.#toleranceMs) : 0, to);
    if (!start)
      pictures.splice(
        0,
        pictures.findIndex(({ key }) => key),
      );
    const [first = end] = pictures;
    const timesOf = (kind: keyof Cut): number[] => {
      const ease = easing(first[kind], end[kind], (start ?? first)[kind] - first[kind]);
      const timesUs = pictures.map((picture) => ease(picture[kind]));
      // Video that joins late shows its first picture from the start, or players would skip the sound before it.
      if (!start && pictures.length > 0) timesUs[0] = first[kind] - Math.max(0, first.timeUs - 1000 * fromMs);
      return timesUs.map((timeUs) => ticksAt(timeUs, TIMESCALE_HZ));
    };
    const [shown, decoded] = [timesOf('timeUs'), timesOf('decodeUs')];
    const samples = pictures.map(({ parts, key }, i) => ({
      bytes: sampleOf(this.format, parts),
      key,
      ticks: decoded[i] as number,
      shownTicks: shown[i] as number,
    }));
    return fragment(segment.number, samples, ticksAt(end.decodeUs, TIMESCALE_HZ));
  }
}

function sampleOf({ name }: VideoFormat, parts: Picture['parts']): Buffer {
  const bytes = join(parts);
  return VIDEO_FRAMINGS[name]?.reframe?.(bytes) ?? bytes;
}
