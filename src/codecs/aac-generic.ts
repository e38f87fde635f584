/** AAC in the generic MPEG-4 payload format (RFC 3640). */
import { BitReader } from '../io/bits.js';
import { lengthOf, type Span, unlessMalformed } from '../io/span.js';
import { formatParameter, type PayloadFormat } from '../sdp/payload-format.js';
import { type AacConfig, readAacConfig } from './aac-config.js';
import {
  type AudioCodec,
  type AudioDepacketizer,
  type AudioPacket,
  MAX_CODEC_DATA_BYTES,
  type Sound,
} from './codec.js';

const ADTS_BYTES = 7;

/** The widths in bits of an AU-header's fields (3.2.1.1), and of the auxiliary section's size. */
interface Widths {
  size: number;
  index: number;
  indexDelta: number;
  deltas: number[];
  flags: number;
  auxiliary: number;
}

function widthsOf(format: PayloadFormat): Widths {
  const isLowRate = formatParameter(format, 'mode')?.toLowerCase() === 'aac-lbr';
  const width = (name: string, usual = 0): number => {
    const value = formatParameter(format, name) ?? '';
    return /^\d{1,2}$/.test(value) ? Number(value) : usual;
  };
  return {
    size: width('sizelength') || (isLowRate ? 6 : 13),
    index: width('indexlength', isLowRate ? 2 : 3),
    indexDelta: width('indexdeltalength', isLowRate ? 2 : 3),
    deltas: [width('ctsdeltalength'), width('dtsdeltalength')],
    flags: width('randomaccessindication') + width('streamstateindication'),
    auxiliary: width('auxiliarydatasizelength'),
  };
}

class GenericDepacketizer implements AudioDepacketizer {
  readonly #config: AacConfig;
  readonly #widths: Widths;
  /** The fragments so far of a frame that did not fit in a packet. */
  #open: { parts: Span[]; timestamp: number } | undefined;

  constructor(config: AacConfig, widths: Widths) {
    this.#config = config;
    this.#widths = widths;
  }

  push({ payload, timestamp, afterLoss }: AudioPacket): Sound[] {
    const earlier = !afterLoss && this.#open?.timestamp === timestamp ? this.#open.parts : [];
    this.#open = undefined;
    const { sizes, data } = this.#readHeaders(payload);
    const [firstSize = 0] = sizes;
    if (sizes.length === 1 && firstSize > data.length) {
      earlier.push(data);
      if (lengthOf(earlier) < firstSize) this.#open = { parts: earlier, timestamp };
      return lengthOf(earlier) === firstSize ? [this.#sound(earlier, 0)] : [];
    }
    let at = 0;
    return sizes.flatMap((size, i) => {
      at += size;
      return size > 0 ? [this.#sound([withoutAdts(data.slice(at - size, at))], i)] : [];
    });
  }

  #sound(parts: Span[], index: number): Sound {
    const { format, frameSamples } = this.#config;
    return { parts, format, samples: frameSamples, offsetSamples: index * frameSamples };
  }

  #readHeaders(payload: Span): { sizes: number[]; data: Span } {
    const widths = this.#widths;
    const headerBits = payload.u16(0);
    const bits = new BitReader(payload.slice(2).view);
    const sizes: number[] = [];
    while (bits.position < headerBits) {
      sizes.push(bits.read(widths.size));
      bits.skip(sizes.length === 1 ? widths.index : widths.indexDelta);
      for (const width of widths.deltas) if (width > 0 && bits.flag()) bits.skip(width);
      bits.skip(widths.flags);
    }
    bits.skip(-bits.position & 7);
    bits.skip(bits.read(widths.auxiliary));
    return { sizes, data: payload.slice(2 + Math.ceil(bits.position / 8)) };
  }
}

/** Some cameras leave each frame's ADTS header on. */
function withoutAdts(frame: Span): Span {
  const hasHeader = frame.length > ADTS_BYTES + 2 && (frame.u16(0) & 0xfff6) === 0xfff0;
  return hasHeader ? frame.slice(frame.u8(1) & 1 ? ADTS_BYTES : ADTS_BYTES + 2) : frame;
}

export const AAC_GENERIC: AudioCodec = {
  kind: 'audio',
  open(format) {
    if (format.media !== 'audio') return 'only AAC is translated from MPEG4-GENERIC';
    if (Number(formatParameter(format, 'maxdisplacement')) > 0) return 'interleaved AAC is not translated';
    const bytes = Buffer.from(formatParameter(format, 'config') ?? '', 'hex').subarray(0, MAX_CODEC_DATA_BYTES);
    const config = unlessMalformed(() => readAacConfig(new BitReader(bytes), format.channels, bytes));
    return config ? new GenericDepacketizer(config, widthsOf(format)) : 'its a=fmtp line has no "config" of AAC';
  },
};
