/** Video as a stream of bytes with start codes, which is how a transport stream carries it. */
import { Span, unlessMalformed } from '../../io/span.js';
import type { PayloadFormat } from '../../sdp/payload-format.js';
import { type Picture, TRAIT, type VideoCodec, type VideoDepacketizer } from '../codec.js';
import { H264 } from '../h264.js';
import { H265 } from '../h265.js';
import { MPEG_VIDEO_BYTES } from '../mpeg-video.js';
import { startCodes } from '../start-codes.js';
import { Joined } from './joined.js';

const PREFIX_BYTES = 3;

interface VideoSyntax {
  codec: VideoCodec;
  /** The codec takes NAL units one by one, without their start codes. Otherwise it takes the bytes as they are. */
  hasNalUnits: boolean;
}

const SYNTAXES = new Map<string | undefined, VideoSyntax>([
  ['H264', { codec: H264, hasNalUnits: true }],
  ['H265', { codec: H265, hasNalUnits: true }],
  ['MPV', { codec: MPEG_VIDEO_BYTES, hasNalUnits: false }],
]);

/** What lies between two start codes. */
interface Unit {
  /** Of its start code. */
  at: number;
  payload: Span;
  traits: number;
}

export function isElementaryVideo(encoding: string | undefined): boolean {
  return SYNTAXES.has(encoding);
}

/** The traits of a frame, from its first bytes. They lack `TRAIT.picture` if more bytes are needed. */
export function traitsOfHead(encoding: string | undefined, head: Buffer): number {
  let traits = 0;
  for (const unit of unitsOf(SYNTAXES.get(encoding) as VideoSyntax, head)) {
    traits |= unit.traits;
    if (traits & TRAIT.picture) break;
  }
  return traits;
}

function* unitsOf({ codec, hasNalUnits }: VideoSyntax, bytes: Buffer): Generator<Unit> {
  const starts = [...startCodes(bytes)];
  for (const [i, start] of starts.entries()) {
    let end = (starts[i + 1] ?? bytes.length + PREFIX_BYTES) - PREFIX_BYTES;
    while (hasNalUnits && end > start && bytes[end - 1] === 0) end--;
    if (end <= start) continue;
    const at = start - PREFIX_BYTES;
    const payload = new Span(bytes, hasNalUnits ? start : at, end);
    yield { at, payload, traits: unlessMalformed(() => codec.traitsOf(payload)) ?? 0 };
  }
}

/** Splits a stream's bytes into pictures, which come out as they would from the codec's RTP payload format. */
export class PictureSplitter {
  readonly #syntax: VideoSyntax;
  readonly #depacketizer: VideoDepacketizer;

  /** The format is elementary video, and has no parameters. */
  constructor(format: PayloadFormat) {
    this.#syntax = SYNTAXES.get(format.encoding) as VideoSyntax;
    this.#depacketizer = this.#syntax.codec.open(format) as VideoDepacketizer;
  }

  /** Where the first frame begins in these bytes, if any does. */
  firstStart(bytes: Buffer): number | undefined {
    for (const { at, traits } of unitsOf(this.#syntax, bytes)) if (traits & TRAIT.start) return at;
    return undefined;
  }

  /** Takes whole frames. If the last `isCutOff`, only the parameters in it are used. */
  split(parts: readonly Span[], isCutOff: boolean): Picture[] {
    const joined = new Joined(parts);
    const frames = this.#framesOf(joined.bytes);
    const damaged = isCutOff ? frames.pop() : undefined;
    const pictures = frames.flatMap((payloads) => unlessMalformed(() => this.#depacketizer.assemble(payloads)) ?? []);
    if (damaged && this.#syntax.hasNalUnits) unlessMalformed(() => this.#depacketizer.salvage?.(damaged.slice(0, -1)));
    return pictures.map(({ parts, format }) => ({ parts: joined.originsOf(parts), format }));
  }

  #framesOf(bytes: Buffer): Span[][] {
    const frames: Span[][] = [];
    let hasPicture = true;
    for (const { payload, traits } of unitsOf(this.#syntax, bytes)) {
      if (hasPicture && traits & TRAIT.start) {
        frames.push([]);
        hasPicture = false;
      }
      if (traits & TRAIT.picture) hasPicture = true;
      frames.at(-1)?.push(payload);
    }
    if (this.#syntax.hasNalUnits) return frames;
    return frames.map((units) => [new Span(bytes, units[0]?.start, units.at(-1)?.end)]);
  }
}
