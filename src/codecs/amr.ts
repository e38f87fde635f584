/** AMR and AMR-WB (RFC 4867), in both packings. A file has the frames of that RFC's storage format (5.3). */
import { BitReader, BitWriter } from '../io/bits.js';
import { MALFORMED, Span } from '../io/span.js';
import { formatParameter, type PayloadFormat } from '../sdp/payload-format.js';
import type { AudioCodec } from './codec.js';
import { consecutiveSounds, MAX_PACKET_FRAMES, MONO_ONLY, type SpeechFormat, speechFormat } from './speech.js';

interface Band {
  format: SpeechFormat;
  /** The bits of a frame, by its type. */
  speechBits: readonly number[];
  /** The same for comfort noise, lost speech and NO_DATA. */
  otherBits: Readonly<Record<number, number>>;
}

/** The silent frames are what an encoder makes of silence at the lowest rate. */
const NARROW: Band = {
  format: speechFormat('AMR', 0x38, 8000, { bytes: Buffer.from('04363cc7f0670435ffe0000000', 'hex'), samples: 160 }),
  speechBits: [95, 103, 118, 134, 148, 159, 204, 244],
  otherBits: { 8: 39, 9: 43, 10: 38, 11: 37, 15: 0 },
};
const WIDE: Band = {
  format: speechFormat('AMR-WB', 0x58, 16_000, {
    bytes: Buffer.from('04103100381d67c1c3e73552a0f0e090f2b0', 'hex'),
    samples: 320,
  }),
  speechBits: [132, 177, 253, 285, 317, 365, 397, 461, 477],
  otherBits: { 9: 40, 14: 0, 15: 0 },
};

/** Each entry is a frame's type and then its quality bit. */
function readTableOfContents(bits: BitReader, isAligned: boolean): number[] {
  const entries: number[] = [];
  bits.skip(isAligned ? 8 : 4);
  for (let hasMore = true; hasMore; bits.skip(isAligned ? 2 : 0)) {
    hasMore = bits.flag();
    if (entries.push(bits.read(5)) > MAX_PACKET_FRAMES) throw MALFORMED;
  }
  return entries;
}

/** ffmpeg drops what is not undamaged speech, and the time with it, so a silent frame stands for each such frame. */
function framesOf(payload: Span, { format, speechBits, otherBits }: Band, isAligned: boolean): Span[][] {
  const bits = new BitReader(payload.view);
  const frames = readTableOfContents(bits, isAligned).map((entry) => {
    const [type, isGood] = [entry >> 1, (entry & 1) === 1];
    const width = speechBits[type] ?? otherBits[type];
    if (width === undefined) throw MALFORMED;
    const data = isAligned
      ? payload.slice(bits.position / 8, bits.skip(8 * Math.ceil(width / 8)).position / 8)
      : new Span(new BitWriter().copy(bits, width).bytes);
    return isGood && type < speechBits.length ? [Span.of(entry << 2), data] : [new Span(format.silence.bytes)];
  });
  // 4.5.1: a payload of the wrong length is discarded. That also keeps one packing from passing for the other.
  if (bits.remaining >= 8) throw MALFORMED;
  return frames;
}

function refusalOf(format: PayloadFormat): string | undefined {
  if ((format.channels ?? 1) > 1) return MONO_ONLY;
  if (formatParameter(format, 'interleaving') !== undefined) return 'interleaved AMR is not translated';
  const option = ['crc', 'robust-sorting'].find((name) => formatParameter(format, name) === '1');
  return option && `AMR with ${option}=1 is not translated`;
}

function amr(band: Band): AudioCodec {
  return {
    kind: 'audio',
    open(format) {
      // Some senders give the parameter with no value.
      const isAligned = ['1', ''].includes(formatParameter(format, 'octet-align') ?? '0');
      return (
        refusalOf(format) ?? {
          push: ({ payload }) => consecutiveSounds(framesOf(payload, band, isAligned), band.format),
        }
      );
    },
  };
}

export const AMR: AudioCodec = amr(NARROW);
export const AMR_WB: AudioCodec = amr(WIDE);
