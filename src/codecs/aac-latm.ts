/** AAC in LATM (RFC 6416, section 6; ISO/IEC 14496-3, 1.7.3), with one program of one layer. */
import { BitReader } from '../io/bits.js';
import { join, MALFORMED, Span, sliceParts, unlessMalformed } from '../io/span.js';
import { formatParameter } from '../sdp/payload-format.js';
import { type AacConfig, readAacConfig } from './aac-config.js';
import { AacFrames } from './aac-frames.js';
import type { AudioCodec, AudioDepacketizer, AudioPacket, Sound } from './codec.js';

const MAX_FRAGMENTS = 256;

interface MuxConfig extends AacConfig {
  framesPerElement: number;
}

/** A StreamMuxConfig up to the end of its AudioSpecificConfig, where some senders' `config` stops. */
function readMuxConfig(bits: BitReader): MuxConfig {
  if (bits.flag()) throw MALFORMED;
  const framesPerElement = bits.skip(1).read(6) + 1;
  if (bits.read(7) !== 0) throw MALFORMED;
  return { ...readAacConfig(bits), framesPerElement };
}

/** The rest of it: frames of any length, no other data, and perhaps a checksum. */
function skipMuxTail(bits: BitReader): void {
  if (bits.read(3) !== 0 || bits.skip(8).flag()) throw MALFORMED;
  if (bits.flag()) bits.skip(8);
}

class LatmDepacketizer implements AudioDepacketizer {
  readonly #isInBand: boolean;
  #config: MuxConfig | undefined;
  #frames: AacFrames | undefined;
  /** The fragments so far of an element that did not fit in a packet. */
  #open: { parts: Span[]; timestamp: number } | undefined;

  constructor(config: MuxConfig | undefined, isInBand: boolean) {
    this.#config = config;
    this.#isInBand = isInBand;
  }

  /**
   * An element that does not parse yet may continue in the next packet. Some senders omit the marker bit, so an element
   * ends as soon as it parses.
   */
  push({ payload, timestamp, afterLoss, marker }: AudioPacket): Sound[] {
    const parts = !afterLoss && this.#open?.timestamp === timestamp ? [...this.#open.parts, payload] : [payload];
    const sounds = unlessMalformed(() => this.#split(parts));
    this.#open = sounds || marker || parts.length >= MAX_FRAGMENTS ? undefined : { parts, timestamp };
    return sounds ?? [];
  }

  #split(parts: Span[]): Sound[] {
    const bits = new BitReader(join(parts));
    const sounds: Sound[] = [];
    while (bits.remaining > 0) {
      if (this.#isInBand && !bits.flag()) {
        const config = readMuxConfig(bits);
        skipMuxTail(bits);
        this.#config = config;
      }
      if (!this.#config) return [];
      for (let i = 0; i < this.#config.framesPerElement; i++) {
        const frame = readFrame(bits, parts);
        this.#frames ??= new AacFrames(this.#config);
        this.#frames.configure(this.#config);
        sounds.push(this.#frames.sound(frame, sounds.length));
      }
      bits.skip(-bits.position & 7);
    }
    return sounds;
  }
}

/** Reads a length, whose bytes add up until one is not 255, and then the frame, which need not be byte-aligned. */
function readFrame(bits: BitReader, parts: Span[]): Span[] {
  let length = 0;
  for (let byte = 255; byte === 255; length += byte) byte = bits.read(8);
  if (length === 0 || 8 * length > bits.remaining) throw MALFORMED;
  if (bits.position % 8 !== 0) return [new Span(Buffer.from(Array.from({ length }, () => bits.read(8))))];
  return sliceParts(parts, bits.position / 8, bits.skip(8 * length).position / 8);
}

export const AAC_LATM: AudioCodec = {
  kind: 'audio',
  open(format) {
    const [text, isPresent] = [formatParameter(format, 'config'), formatParameter(format, 'cpresent')];
    const isInBand = isPresent === '1' || (isPresent === undefined && !text);
    const config = unlessMalformed(() => readMuxConfig(new BitReader(Buffer.from(text ?? '', 'hex'))));
    return config || isInBand
      ? new LatmDepacketizer(config, isInBand)
      : 'its a=fmtp line has no "config" of plain AAC in LATM';
  },
};
