/** Checks every byte of a file, and restores a file from its parity. */
import { AsfrecError } from '../errors.js';
import { type ByteRange, unlessHole } from '../io/damage.js';
import { Appender, type ByteSink, type ByteSource, CHUNK_BYTES, chunksOf } from '../io/store.js';
import { BlockSums } from './block-sums.js';
import { CheckedSource, readPadded } from './checked-source.js';
import { crc32 } from './crc32.js';
import { ENTRY_BYTES, type Layout } from './layout.js';
import { writeIntegrity } from './sealer.js';
import { Tables } from './tables.js';

/** For each section and table. Beyond this, the last span grows to take in the rest. */
const MAX_SPANS = 1000;

/** The damaged spans in order. None reaches from one section into the next. */
export async function findDamage(
  source: ByteSource,
  layout: Layout,
  onProgress?: (done: number) => void,
): Promise<ByteRange[]> {
  const { fileBytes, blockBytes } = layout.descriptor;
  const tables = new Tables(source, layout);
  const inTables: [ByteRange[], ByteRange[]] = [[], []];
  const found: ByteRange[] = [];
  const step = blockBytes * Math.ceil(CHUNK_BYTES / blockBytes);
  const spare = Buffer.allocUnsafeSlow(Math.min(step, fileBytes));
  for (const section of layout.sections) {
    const spans: ByteRange[] = [];
    for (let at = section.start; at < Math.min(section.end, source.size); at += step) {
      const bytes = await readPadded(source, at, Math.min(step, section.end - at), spare);
      for (const { number, start, end } of layout.blocksIn(at, Math.min(at + bytes.length, source.size))) {
        const crc = crc32(bytes.subarray(start - at, end - at));
        const entries = [await tables.entry(0, number), await tables.entry(1, number)];
        if (!entries.includes(crc)) extend(spans, start, Math.min(end, source.size));
        for (const copy of entries.includes(crc) ? ([0, 1] as const) : []) {
          const position = layout.tables[copy] + number * ENTRY_BYTES;
          if ((entries[copy] ?? crc) !== crc) extend(inTables[copy], position, position + ENTRY_BYTES);
        }
      }
      onProgress?.(at / source.size);
    }
    found.push(...spans);
  }
  for (const { position, bytes } of layout.frame) {
    const stored = await source.read(position, bytes.length);
    if (!stored.equals(bytes.subarray(0, stored.length)))
      found.push({ start: position, end: position + stored.length });
  }
  if (source.size !== fileBytes)
    found.push({ start: Math.min(source.size, fileBytes), end: Math.max(source.size, fileBytes) });
  return [...found, ...inTables.flat()].sort((a, b) => a.start - b.start);
}

function extend(spans: ByteRange[], start: number, end: number): void {
  const last = spans.at(-1);
  if (last && (last.end === start || spans.length >= MAX_SPANS)) last.end = end;
  else spans.push({ start, end });
}

/** All but the Integrity Object, which can be made anew from this. */
function contentOf({ object, descriptor }: Layout): ByteRange[] {
  return [
    { start: 0, end: object.start },
    { start: object.end, end: descriptor.fileBytes },
  ];
}

export async function canRestore(source: ByteSource, layout: Layout, damage: readonly ByteRange[]): Promise<boolean> {
  const mended = new CheckedSource(source, layout, 'parity');
  for (const content of contentOf(layout)) {
    if (content.end > Math.max(content.start, mended.size)) return false;
    for (const span of damage) {
      const end = Math.min(span.end, content.end);
      for (let at = Math.max(span.start, content.start); at < end; at += CHUNK_BYTES)
        if (!(await mended.read(at, Math.min(CHUNK_BYTES, end - at)).catch(unlessHole))) return false;
    }
  }
  return true;
}

/** Writes the file as it was, byte for byte. Every block has matched its CRC. */
export async function restore(source: ByteSource, layout: Layout, output: ByteSource & ByteSink): Promise<void> {
  const mended = new CheckedSource(source, layout, 'parity');
  const sums = new BlockSums(layout.descriptor.blockBytes);
  for (const { start } of layout.sections.slice(1)) sums.cut(start);
  for (const { start, end } of contentOf(layout)) {
    if (end > Math.max(start, mended.size))
      throw new AsfrecError('DAMAGED', 'more is cut off than its parity restores');
    const appender = new Appender(output, start);
    for await (const chunk of chunksOf(mended, start, end)) {
      sums.add(chunk, appender.position);
      await appender.append(chunk);
    }
    await appender.settle();
  }
  await writeIntegrity(output, layout, sums);
}
