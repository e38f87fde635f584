/** Counts the minimum coded units (MCUs) of a baseline JPEG scan that uses the standard Huffman tables. */
import { BitReader } from '../io/bits.js';
import { MALFORMED, unlessMalformed } from '../io/span.js';

const MAX_CODE_BITS = 16;
const END_OF_BLOCK = 0;

interface HuffmanTable {
  /** How many codes have 1 bit, 2 bits and so on. */
  counts: readonly number[];
  symbols: readonly number[];
}

const dcTable = (counts: number[]): HuffmanTable => ({ counts, symbols: Array.from({ length: 12 }, (_, i) => i) });

/** A symbol is a run of zeros and a size. Those that have no shorter code take the codes of 16 bits in rising order. */
function acTable(counts: number[], shorterHex: string): HuffmanTable {
  const shorter = [...Buffer.from(shorterHex, 'hex')];
  const all = Array.from({ length: 160 }, (_, i) => 16 * Math.floor(i / 10) + (i % 10) + 1);
  return { counts, symbols: [...shorter, ...all.filter((symbol) => !shorter.includes(symbol))] };
}

/** ITU-T T.81, tables K.3 to K.6. */
const LUMINANCE = {
  dc: dcTable([0, 1, 5, 1, 1, 1, 1, 1, 1]),
  ac: acTable(
    [0, 2, 1, 3, 3, 2, 4, 3, 5, 5, 4, 4, 0, 0, 1, 125],
    '01020300041105122131410613516107227114328191a1082342b1c11552d1f02433627282',
  ),
};
const CHROMINANCE = {
  dc: dcTable([0, 3, 1, 1, 1, 1, 1, 1, 1, 1, 1]),
  ac: acTable(
    [0, 2, 1, 2, 4, 4, 3, 4, 7, 5, 4, 4, 0, 1, 2, 119],
    '000102031104052131061241510761711322328108144291a1b1c109233352f0156272d10a162434e125f1',
  ),
};

function readSymbol(bits: BitReader, { counts, symbols }: HuffmanTable): number {
  for (let length = 0, rank = 0, shorter = 0; length < MAX_CODE_BITS; length++) {
    const count = counts[length] ?? 0;
    rank = 2 * rank + bits.read(1);
    if (rank < count) return symbols[shorter + rank] as number;
    rank -= count;
    shorter += count;
  }
  throw MALFORMED;
}

function skipBlock(bits: BitReader, { dc, ac }: typeof LUMINANCE): void {
  bits.skip(readSymbol(bits, dc));
  for (let coefficient = 1; coefficient < 64; ) {
    const symbol = readSymbol(bits, ac);
    if (symbol === END_OF_BLOCK) return;
    bits.skip(symbol & 15);
    coefficient += (symbol >> 4) + 1;
  }
}

/** The data between markers, without its stuffed zeros. */
function* intervalsOf(scan: Buffer): Generator<BitReader> {
  const data = Buffer.allocUnsafe(scan.length);
  let length = 0;
  for (let at = 0; at < scan.length; at++) {
    const byte = scan[at] as number;
    if (byte !== 0xff || scan[++at] === 0) {
      data[length++] = byte;
      continue;
    }
    yield new BitReader(data.subarray(0, length));
    while (scan[at] === 0xff) at++;
    const isRestart = ((scan[at] ?? 0) & 0xf8) === 0xd0;
    if (!isRestart) return;
    length = 0;
  }
  yield new BitReader(data.subarray(0, length));
}

/** Undefined if the scan does not parse. */
export function countMcus(scan: Buffer, luminanceBlocks: number): number | undefined {
  return unlessMalformed(() => {
    let count = 0;
    for (const bits of intervalsOf(scan)) {
      for (; bits.remaining >= 8; count++) {
        for (let block = 0; block < luminanceBlocks + 2; block++)
          skipBlock(bits, block < luminanceBlocks ? LUMINANCE : CHROMINANCE);
      }
    }
    return count;
  });
}
