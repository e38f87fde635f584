/** JPEG (RFC 2435). Motion JPEG implies the standard Huffman tables, as that RFC does, so none are written. */
import { clamp } from '../collections.js';
import { join, lengthOf, MALFORMED, Span, sliceParts } from '../io/span.js';
import { Writer } from '../io/writer.js';
import type { PayloadFormat } from '../sdp/payload-format.js';
import {
  type Picture,
  type PictureSize,
  TRAIT,
  type VideoCodec,
  type VideoDepacketizer,
  videoFormat,
} from './codec.js';
import { JpegSizer } from './jpeg-size.js';

const MARKER = { frame: 0xffc0, start: 0xffd8, end: 0xffd9, scan: 0xffda, tables: 0xffdb, restart: 0xffdd } as const;
const END = Span.of(0xff, MARKER.end & 0xff);
const RESTART_TYPES = 64;
/** From this Q on, the tables are in the first packet, or were in an earlier frame's. */
const IN_BAND_Q = 128;

/** ITU-T T.81, tables K.1 and K.2, row by row. The chrominance table is 99 from its fifth row and column on. */
const LUMINANCE = [
  [16, 11, 10, 16, 24, 40, 51, 61],
  [12, 12, 14, 19, 26, 58, 60, 55],
  [14, 13, 16, 24, 40, 57, 69, 56],
  [14, 17, 22, 29, 51, 87, 80, 62],
  [18, 22, 37, 56, 68, 109, 103, 77],
  [24, 35, 55, 64, 81, 104, 113, 92],
  [49, 64, 78, 87, 103, 121, 120, 101],
  [72, 92, 95, 98, 112, 100, 103, 99],
];
const CHROMINANCE = [
  [17, 18, 24, 47],
  [18, 21, 26, 66],
  [24, 26, 56, 99],
  [47, 66, 99, 99],
];

/** The zigzag order in which a file stores a table, as rows and columns. */
const ZIGZAG = Array.from({ length: 64 }, (_, i) => [i >> 3, i & 7] as const).sort(
  ([row, column], [otherRow, otherColumn]) =>
    row + column - otherRow - otherColumn || ((row + column) % 2 ? row - otherRow : otherRow - row),
);

function scaledTables(q: number): Buffer[] {
  const quality = clamp(q, 1, 99);
  const percent = quality < 50 ? Math.floor(5000 / quality) : 200 - 2 * quality;
  return [LUMINANCE, CHROMINANCE].map((table) =>
    Buffer.from(
      ZIGZAG.map(([row, column]) => clamp(Math.floor(((table[row]?.[column] ?? 99) * percent + 50) / 100), 1, 255)),
    ),
  );
}

const offsetOf = (payload: Span): number => payload.u8(1) * 65_536 + payload.u16(2);
const afterHeaders = (payload: Span): Span => payload.slice(payload.u8(4) >= RESTART_TYPES ? 12 : 8);

class JpegDepacketizer implements VideoDepacketizer {
  readonly #tables = new Map<number, Buffer[]>();
  readonly #sizer: JpegSizer;

  constructor(format: PayloadFormat) {
    this.#sizer = new JpegSizer(format);
  }

  assemble(payloads: readonly Span[]): Picture[] {
    const first = payloads[0] as Span;
    const [type, q] = [first.u8(4), first.u8(5)];
    const scan = payloads.map(afterHeaders);
    if (q >= IN_BAND_Q) scan[0] = this.#readTables(q, scan[0] as Span);
    else if (!this.#tables.has(q)) this.#tables.set(q, scaledTables(q));
    const tables = this.#tables.get(q);
    const length = lengthOf(scan);
    const isWhole =
      offsetOf(first) === 0 && offsetOf(payloads.at(-1) as Span) + (scan.at(-1) as Span).length === length;
    if (!tables || !isWhole || (type & ~RESTART_TYPES) > 1) throw MALFORMED;
    const size = this.#sizer.sizeOf(first, scan);
    const format = videoFormat('JPEG', 'MJPG', size);
    if (!format) throw MALFORMED;
    const head = headers(size, type, tables, type >= RESTART_TYPES ? first.u16(8) : 0);
    const hasEnd = join(sliceParts(scan, length - 2)).equals(END.bytes);
    return [{ parts: [head, ...scan, ...(hasEnd ? [] : [END])], format }];
  }

  /** Returns what follows the tables. Each has 8-bit or 16-bit entries, as its bit of the precision says. */
  #readTables(q: number, data: Span): Span {
    const all = data.slice(4, 4 + data.u16(2));
    const tables: Buffer[] = [];
    for (let at = 0; at < all.length && tables.length < 2; at += tables.at(-1)?.length ?? 0) {
      tables.push(Buffer.from(all.slice(at, at + ((data.u8(1) >> tables.length) & 1 ? 128 : 64)).view));
    }
    if (tables.length > 0) this.#tables.set(q, tables);
    return data.slice(4 + all.length);
  }
}

function headers({ width, height }: PictureSize, type: number, tables: Buffer[], restartInterval: number): Span {
  const output = new Writer().u16be(MARKER.start);
  for (const [id, table] of tables.entries()) {
    output
      .u16be(MARKER.tables)
      .u16be(3 + table.length)
      .u8((table.length > 64 ? 0x10 : 0) | id)
      .bytes(table);
  }
  if (restartInterval > 0) output.u16be(MARKER.restart).u16be(4).u16be(restartInterval);
  const chromaTable = tables.length - 1;
  output.u16be(MARKER.frame).u16be(17).u8(8).u16be(height).u16be(width).u8(3);
  output.bytes(Uint8Array.of(1, type & 1 ? 0x22 : 0x21, 0, 2, 0x11, chromaTable, 3, 0x11, chromaTable));
  output
    .u16be(MARKER.scan)
    .u16be(12)
    .bytes(Uint8Array.of(3, 1, 0x00, 2, 0x11, 3, 0x11, 0, 63, 0));
  return new Span(output.written);
}

export const JPEG: VideoCodec = {
  kind: 'video',
  traitsOf: (payload) => (offsetOf(payload) === 0 ? TRAIT.start | TRAIT.picture | TRAIT.key : 0),
  open: (format) => new JpegDepacketizer(format),
};
