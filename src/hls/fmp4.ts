/** Fragmented MP4 (ISO 14496-12) with one track. Mediabunny describes the codec, but cannot write a fragment alone. */
import { Mp4OutputFormat, NullTarget, Output } from 'mediabunny';
import { sum } from '../collections.js';
import { Writer } from '../io/writer.js';

export interface Sample {
  bytes: Buffer;
  key: boolean;
  /** When it is decoded, and when it is shown if that differs. */
  ticks: number;
  shownTicks?: number;
}

/** Times in a fragment cannot be negative, and an opening burst reaches back before a recording's time zero. */
const ORIGIN_SECONDS = 60;
const TRACK_ID = 1;
const DEFAULT_BASE_IS_MOOF = 0x02_0000;
/** Version 1, with a data offset, and each sample's duration, size, flags and composition offset. */
const RUN_FLAGS = 0x0100_0f01;
const SAMPLE_FLAGS = { key: 0x0200_0000, other: 0x0101_0000 } as const;
const BOX_HEAD_BYTES = 8;

export function ticksAt(timeUs: number, timescaleHz: number): number {
  return Math.round((timeUs * timescaleHz) / 1e6) + ORIGIN_SECONDS * timescaleHz;
}

/** The muxer describes a track once it has a sample of it. */
export async function initSection(addTrack: (output: Output) => void, addSample: () => Promise<void>): Promise<Buffer> {
  const boxes: Buffer[] = [];
  const keep = (bytes: Uint8Array): void => void boxes.push(Buffer.from(bytes));
  const format = new Mp4OutputFormat({ fastStart: 'fragmented', onFtyp: keep, onMoov: keep });
  const output = new Output({ format, target: new NullTarget() });
  addTrack(output);
  await output.start();
  await addSample();
  await output.finalize();
  return Buffer.concat(boxes.slice(0, 2));
}

const words = (...values: number[]): Buffer =>
  values.reduce((output, value) => output.u32be(value >>> 0), new Writer()).written;

function box(type: string, parts: readonly Buffer[]): Buffer {
  const size = BOX_HEAD_BYTES + sum(parts, ({ length }) => length);
  return Buffer.concat([words(size), Buffer.from(type, 'latin1'), ...parts]);
}

/** Each sample lasts until the next, and the last until `endTicks`. */
export function fragment(number: number, samples: readonly Sample[], endTicks: number): Buffer {
  const startTicks = Math.max(0, samples[0]?.ticks ?? endTicks);
  const table = new Writer();
  let ticks = startTicks;
  for (const [i, { bytes, key, shownTicks = ticks }] of samples.entries()) {
    const duration = Math.max(1, (samples[i + 1]?.ticks ?? endTicks) - ticks);
    table.u32be(Math.min(duration, 2 ** 32 - 1)).u32be(bytes.length);
    table.u32be(key ? SAMPLE_FLAGS.key : SAMPLE_FLAGS.other).u32be(Math.max(0, shownTicks - ticks));
    ticks += duration;
  }
  const moof = (dataOffset: number): Buffer =>
    box('moof', [
      box('mfhd', [words(0, number + 1)]),
      box('traf', [
        box('tfhd', [words(DEFAULT_BASE_IS_MOOF, TRACK_ID)]),
        box('tfdt', [words(0x0100_0000, Math.floor(startTicks / 2 ** 32), startTicks)]),
        box('trun', [words(RUN_FLAGS, samples.length, dataOffset), table.written]),
      ]),
    ]);
  return Buffer.concat([
    moof(moof(0).length + BOX_HEAD_BYTES),
    box(
      'mdat',
      samples.map(({ bytes }) => bytes),
    ),
  ]);
}
