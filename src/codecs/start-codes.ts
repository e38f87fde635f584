/** What the codecs that mark their headers with the bytes 00 00 01 share. */

import { join, MALFORMED, Span, sliceParts, unlessMalformed } from '../io/span.js';
import { formatParameter, type PayloadFormat } from '../sdp/payload-format.js';
import { isKeyframe, type Picture, TRAIT, type VideoDepacketizer, type VideoFormat } from './codec.js';

const PREFIX = Buffer.of(0, 0, 1);

/** The index of the byte after each start code prefix. */
export function* startCodes(bytes: Buffer): Generator<number> {
  for (let at = bytes.indexOf(PREFIX); at >= 0 && at + 3 < bytes.length; at = bytes.indexOf(PREFIX, at + 3))
    yield at + 3;
}

/** MPEG-1, 2 and 4 video: headers that describe the sequence, perhaps a group's header, and a picture. */
export interface MpegSyntax {
  /** The payload without its RTP-specific header. */
  dataOf(payload: Span): Span;
  /** `body` follows the start code. Slices have no traits. */
  traitsOf(code: number, body: Span): number;
  /** Whether a start code ends the headers that describe the sequence. */
  endsSetup(code: number): boolean;
  formatOf(setup: Buffer): VideoFormat | undefined;
}

const MAX_SETUP_BYTES = 2048;
const MAX_PICTURES = 256;

/** Looks at the headers up to the first picture's. */
function readHeaders(syntax: MpegSyntax, head: Buffer): { traits: number; setupEnd: number } {
  let [traits, setupEnd] = [0, head.length];
  for (const at of startCodes(head)) {
    const code = head[at] as number;
    traits |= syntax.traitsOf(code, new Span(head, at + 1));
    if (syntax.endsSetup(code)) setupEnd = Math.min(setupEnd, at - 3);
    if (traits & TRAIT.picture) break;
  }
  return { traits, setupEnd };
}

export function mpegTraitsOf(syntax: MpegSyntax, payload: Span): number {
  const data = syntax.dataOf(payload);
  if (data.length < 4 || data.u16(0) !== 0 || data.u8(2) !== 1 || !syntax.traitsOf(data.u8(3), data.slice(4))) return 0;
  const { traits } = readHeaders(syntax, data.view);
  return traits & TRAIT.setup ? traits | TRAIT.parameters : traits;
}

/** Puts the latest sequence headers before each keyframe, so that the keyframe decodes on its own. */
export class MpegDepacketizer implements VideoDepacketizer {
  readonly #syntax: MpegSyntax;
  #known: { setup: Span; format: VideoFormat } | undefined;

  /**
   * Only MPEG-4 defines `config`. For MPEG-1 and MPEG-2 we use it to carry the sequence header from one of our files to
   * the next.
   */
  constructor(syntax: MpegSyntax, format: PayloadFormat) {
    this.#syntax = syntax;
    unlessMalformed(() => this.#learn(Buffer.from(formatParameter(format, 'config') ?? '', 'hex')));
  }

  /** GStreamer packs small pictures together, under the first one's timestamp. */
  assemble(payloads: readonly Span[]): Picture[] {
    const parts = payloads.map(this.#syntax.dataOf);
    const bytes = join(parts);
    const starts = [0];
    let hasPicture = false;
    for (const at of startCodes(bytes)) {
      const traits = this.#syntax.traitsOf(bytes[at] as number, new Span(bytes, at + 1));
      if (hasPicture && traits & TRAIT.start) starts.push(at - 3);
      if (traits & TRAIT.start) hasPicture = (traits & TRAIT.picture) !== 0;
    }
    if (starts.length > MAX_PICTURES) throw MALFORMED;
    return starts.flatMap((start, i) => {
      const end = starts[i + 1];
      const { traits, setupEnd } = this.#learn(bytes.subarray(start, end));
      const known = isKeyframe(traits) ? this.#known : undefined;
      const own = sliceParts(parts, known ? start + setupEnd : start, end);
      return traits & TRAIT.picture ? { parts: known ? [known.setup, ...own] : own, format: known?.format } : [];
    });
  }

  salvage([first]: readonly Span[]): void {
    if (first && mpegTraitsOf(this.#syntax, first) & TRAIT.setup) this.#learn(this.#syntax.dataOf(first).view);
  }

  parameters(): Record<string, string> {
    return this.#known ? { config: this.#known.setup.view.toString('hex') } : {};
  }

  #learn(head: Buffer): { traits: number; setupEnd: number } {
    const headers = readHeaders(this.#syntax, head);
    if (headers.traits & TRAIT.setup) {
      const setup = Buffer.from(head.subarray(0, Math.min(headers.setupEnd, MAX_SETUP_BYTES)));
      const format = this.#syntax.formatOf(setup);
      if (format) this.#known = { setup: new Span(setup), format };
    }
    return headers;
  }
}
