/** AAC in the generic MPEG-4 payload format (RFC 3640). */

import { sum } from '../collections.js';
import { BitReader } from '../io/bits.js';
import { lengthOf, MALFORMED, type Span, sliceParts, unlessMalformed } from '../io/span.js';
import { formatParameter, type PayloadFormat } from '../sdp/payload-format.js';
import { adtsFrameBytes, adtsHeaderBytes, adtsSettings, configOfAdts, isAdts } from './aac-adts.js';
import { type AacConfig, plainAacConfig, readAacConfig } from './aac-config.js';
import { AacFrames } from './aac-frames.js';
import {
  type AudioCodec,
  type AudioDepacketizer,
  type AudioPacket,
  MAX_CODEC_DATA_BYTES,
  type Sound,
} from './codec.js';

/** The widths in bits of an AU-header's fields (3.2.1.1), and of the auxiliary section's size. */
interface Widths {
  size: number;
  index: number;
  indexDelta: number;
  deltas: number[];
  flags: number;
  auxiliary: number;
}

/** How a stream's payloads may be laid out. */
interface Layout {
  /** As `a=fmtp` gives them, where a length that is absent is 0 (4.1). */
  declared: Widths;
  /** With the lengths of the AAC modes for those that are absent, as some senders mean it. */
  usual: Widths;
  /** Neither a length nor a mode says that there are AU-headers. */
  mayBeBare: boolean;
  /** The size of every frame, or 0. */
  constantBytes: number;
}

function layoutOf(format: PayloadFormat): Layout {
  const mode = formatParameter(format, 'mode')?.toLowerCase() ?? '';
  const number = (name: string, absent = 0): number => {
    const value = formatParameter(format, name) ?? '';
    return /^\d{1,4}$/.test(value) ? Number(value) : absent;
  };
  const widths = (size: number, index: number): Widths => ({
    size: number('sizelength') || size,
    index: number('indexlength', index),
    indexDelta: number('indexdeltalength', index),
    deltas: [number('ctsdeltalength'), number('dtsdeltalength')],
    flags: number('randomaccessindication') + number('streamstateindication'),
    auxiliary: number('auxiliarydatasizelength'),
  });
  const [declared, usual] = [widths(0, 0), mode === 'aac-lbr' ? widths(6, 2) : widths(13, 3)];
  const mayBeBare = declared.size === 0 && !mode.startsWith('aac-');
  return { declared: declared.size > 0 ? declared : usual, usual, mayBeBare, constantBytes: number('constantsize') };
}

interface Units {
  sizes: number[];
  data: Span;
}

/** `isExact` if the headers fill their section, and give the size of the data or of a frame that it is part of. */
function readHeaders(payload: Span, widths: Widths): Units & { isExact: boolean } {
  const headerBits = payload.u16(0);
  const bits = new BitReader(payload.slice(2).view);
  const sizes: number[] = [];
  while (bits.position < headerBits) {
    sizes.push(bits.read(widths.size));
    bits.skip(sizes.length === 1 ? widths.index : widths.indexDelta);
    for (const width of widths.deltas) if (width > 0 && bits.flag()) bits.skip(width);
    bits.skip(widths.flags);
  }
  const fillsSection = bits.position === headerBits;
  bits.skip(-bits.position & 7);
  bits.skip(bits.read(widths.auxiliary));
  const data = payload.slice(2 + Math.ceil(bits.position / 8));
  const excess = sum(sizes, (size) => size) - data.length;
  return { sizes, data, isExact: fillsSection && (excess === 0 || (excess > 0 && sizes.length === 1)) };
}

/** The sizes of the ADTS frames in a payload that has no AU-headers. */
function adtsSizes(data: Span): number[] {
  const sizes: number[] = [];
  for (let rest = data; isAdts(rest); ) {
    const size = adtsFrameBytes(rest);
    if (size <= adtsHeaderBytes(rest)) throw MALFORMED;
    sizes.push(size);
    rest = rest.slice(Math.min(size, rest.length));
  }
  return sizes;
}

function unitsOf(payload: Span, { declared, usual, mayBeBare, constantBytes }: Layout): Units {
  // As the length of the AU-headers, a sync word would be over 8,000 bytes.
  if (isAdts(payload)) return { sizes: adtsSizes(payload), data: payload };
  const units = unlessMalformed(() => readHeaders(payload, declared));
  if (units?.isExact) return units;
  if (!mayBeBare) return readHeaders(payload, usual);
  const size = constantBytes || payload.length;
  return { sizes: Array.from({ length: Math.ceil(payload.length / size) }, () => size), data: payload };
}

class GenericDepacketizer implements AudioDepacketizer {
  readonly #layout: Layout;
  readonly #frames: AacFrames;
  #adtsSettings = -1;
  /** The fragments so far of a frame that did not fit in a packet. Those of a bare one have no header to size it. */
  #open: { parts: Span[]; timestamp: number; bareBytes: number } | undefined;

  constructor(config: AacConfig, layout: Layout) {
    this.#frames = new AacFrames(config);
    this.#layout = layout;
  }

  push({ payload, timestamp, afterLoss }: AudioPacket): Sound[] {
    const open = !afterLoss && this.#open?.timestamp === timestamp ? this.#open : undefined;
    this.#open = undefined;
    const { sizes, data } = open?.bareBytes
      ? { sizes: [open.bareBytes], data: payload }
      : unitsOf(payload, this.#layout);
    const [firstSize = 0] = sizes;
    if (sizes.length === 1 && firstSize > data.length) {
      const parts = open?.parts ?? [];
      parts.push(data);
      if (lengthOf(parts) < firstSize) this.#open = { parts, timestamp, bareBytes: data === payload ? firstSize : 0 };
      return lengthOf(parts) === firstSize ? [this.#sound(parts, 0)] : [];
    }
    let at = 0;
    return sizes.flatMap((size, i) => {
      at += size;
      return size > 0 ? [this.#sound([data.slice(at - size, at)], i)] : [];
    });
  }

  #sound(frame: Span[], index: number): Sound {
    const head = frame[0] as Span;
    if (!isAdts(head) || head.length <= adtsHeaderBytes(head)) return this.#frames.sound(frame, index);
    this.#learn(adtsSettings(head));
    return this.#frames.sound(sliceParts(frame, adtsHeaderBytes(head)), index);
  }

  /** The encoder's own header is believed over the SDP. */
  #learn(settings: number): void {
    if (settings === this.#adtsSettings) return;
    this.#adtsSettings = settings;
    const config = configIn(configOfAdts(settings), this.#frames.config.format.channels);
    if (config) this.#frames.configure(config);
  }
}

function configIn(bytes: Buffer, channels: number | undefined): AacConfig | undefined {
  return unlessMalformed(() => readAacConfig(new BitReader(bytes), channels, bytes));
}

export const AAC_GENERIC: AudioCodec = {
  kind: 'audio',
  open(format) {
    if (format.media !== 'audio' || /^celp/i.test(formatParameter(format, 'mode') ?? ''))
      return 'only AAC is translated from MPEG4-GENERIC';
    if (Number(formatParameter(format, 'maxdisplacement')) > 0) return 'interleaved AAC is not translated';
    const given = Buffer.from(formatParameter(format, 'config') ?? '', 'hex').subarray(0, MAX_CODEC_DATA_BYTES);
    const bytes = given.length > 0 ? given : plainAacConfig(format.clockRateHz ?? 0, format.channels ?? 1);
    const config = configIn(bytes, format.channels);
    return config ? new GenericDepacketizer(config, layoutOf(format)) : 'its a=fmtp line has no "config" of AAC';
  },
};
