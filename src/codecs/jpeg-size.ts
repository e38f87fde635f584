/**
 * The size of an RFC 2435 picture. Its header counts blocks of 8 pixels in a byte, so for a side over 2,040 pixels
 * senders put 0 there, or the count's lowest bits.
 */
import { join, type Span } from '../io/span.js';
import { DIMENSIONS, formatParameter, type PayloadFormat } from '../sdp/payload-format.js';
import type { PictureSize } from './codec.js';
import { countMcus } from './jpeg-scan.js';

/** Counting is slow, so a sender that keeps changing its header gets only this many pictures counted. */
const MAX_COUNTED_PICTURES = 8;
const WRAP_PIXELS = 2048;

/** Sizes that cameras and screens have. No two have the same number of MCUs. */
const COMMON_SIZES: readonly PictureSize[] = [
  [2048, 1080],
  [2048, 1152],
  [2048, 1536],
  [2048, 2048],
  [2304, 1296],
  [2304, 1536],
  [2560, 1080],
  [2560, 1440],
  [2560, 1600],
  [2560, 1920],
  [2560, 2048],
  [2592, 1520],
  [2592, 1944],
  [2688, 1520],
  [2880, 1620],
  [3072, 1728],
  [3072, 2048],
  [3200, 1800],
  [3264, 2448],
  [3440, 1440],
  [3840, 2160],
  [4000, 3000],
  [4096, 2160],
  [5120, 2880],
  [7680, 4320],
].map(([width = 0, height = 0]) => ({ width, height }));

function fits(header: PictureSize, size: PictureSize): boolean {
  return (['width', 'height'] as const).every(
    (side) => header[side] === 0 || header[side] === (8 * Math.ceil(size[side] / 8)) % WRAP_PIXELS,
  );
}

/** The header's size, a common one or the header's with its lost bits: the first that has as many MCUs as the scan. */
function inferSize(header: PictureSize, type: number, scan: Buffer): PictureSize | undefined {
  const mcuHeight = type & 1 ? 16 : 8;
  const mcus = countMcus(scan, mcuHeight / 4);
  const wrapped = Array.from({ length: 16 }, (_, i) => ({
    width: header.width + WRAP_PIXELS * (i & 3),
    height: header.height + WRAP_PIXELS * (i >> 2),
  }));
  return [header, ...COMMON_SIZES.filter((size) => fits(header, size)), ...wrapped].find(
    ({ width, height }) => Math.ceil(width / 16) * Math.ceil(height / mcuHeight) === mcus,
  );
}

export class JpegSizer {
  readonly #declared: PictureSize | undefined;
  /** By the header's two bytes. */
  readonly #inferred = new Map<number, PictureSize>();
  #counted = 0;

  constructor(format: PayloadFormat) {
    const [width = 0, height = 0] = (formatParameter(format, DIMENSIONS) ?? '').split(',').map(Number);
    const isValid = [width, height].every((side) => Number.isInteger(side) && side > 0 && side <= 0xffff);
    this.#declared = isValid ? { width, height } : undefined;
  }

  /** Takes a whole picture. The SDP's size must fit the header, since the sender may have changed its size. */
  sizeOf(first: Span, scan: readonly Span[]): PictureSize {
    const header = { width: 8 * first.u8(6), height: 8 * first.u8(7) };
    if (this.#declared && fits(header, this.#declared)) return this.#declared;
    const key = first.u16(6);
    if (!this.#inferred.has(key) && this.#counted++ < MAX_COUNTED_PICTURES) {
      const size = inferSize(header, first.u8(4), join(scan));
      if (size) this.#inferred.set(key, size);
    }
    return this.#inferred.get(key) ?? header;
  }
}
