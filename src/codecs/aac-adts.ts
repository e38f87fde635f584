/** ADTS headers (ISO/IEC 14496-3, 1.A.2.2), which some cameras leave on the frames that they send. */
import { BitReader, BitWriter } from '../io/bits.js';
import { Span } from '../io/span.js';

const HEADER_BYTES = 7;
const CRC_BYTES = 2;

export const isAdts = (frame: Span): boolean => frame.length > HEADER_BYTES && (frame.u16(0) & 0xfff6) === 0xfff0;

export const adtsHeaderBytes = (frame: Span): number => HEADER_BYTES + (frame.u8(1) & 1 ? 0 : CRC_BYTES);

/** With its header. */
export const adtsFrameBytes = (frame: Span): number => (frame.u32(2) >> 5) & 0x1fff;

/** The profile, the rate and the channels, as one number. */
export const adtsSettings = (frame: Span): number => frame.u16(2) & 0xfdc0;

/** The AudioSpecificConfig that says the same. */
export function configOfAdts(settings: number): Buffer {
  return new BitWriter()
    .put((settings >> 14) + 1, 5)
    .put(settings >> 10, 4)
    .put((settings >> 6) & 7, 4).bytes;
}

/** The header for a frame of this length. Undefined if ADTS cannot express the AudioSpecificConfig. */
export function adtsHeader(config: Buffer, frameBytes: number): Span | undefined {
  const bits = new BitReader(config);
  const [type, rateIndex, layout] = [bits.read(5), bits.read(4), bits.read(4)];
  const length = HEADER_BYTES + frameBytes;
  if (type > 4 || rateIndex === 15 || layout > 7 || length > 0x1fff) return undefined;
  const header = new BitWriter()
    .put(0xfff1, 16)
    .put(type - 1, 2)
    .put(rateIndex, 4)
    .put(layout, 4);
  return new Span(header.put(0, 4).put(length, 13).put(0x7ff, 11).put(0, 2).bytes);
}
