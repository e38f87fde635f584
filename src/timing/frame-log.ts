import { firstIndex } from '../collections.js';
import type { ExtendedSeq } from '../rtp/sequence.js';

/** What is known of the timing of a source's frames, in sequence order. For audio a frame is a packet. */
export interface Frames {
  /** Of each frame's first packet. */
  extendedSeqs: Float64Array;
  timestamps: Float64Array;
  arrivalsUs: Float64Array;
  /** How long its samples last, or 0 where the payload does not say. */
  durationsUs: Float64Array;
}

const COLUMNS = 4;
const FIRST_CAPACITY = 64;

/** Collects `Frames` from packets that may come in any order. */
export class FrameLog {
  length = 0;
  #columns = columnsFor(FIRST_CAPACITY);

  /** Good until the next change. */
  get frames(): Frames {
    const { extendedSeqs, timestamps, arrivalsUs, durationsUs } = this.#columns;
    const { length } = this;
    return {
      extendedSeqs: extendedSeqs.subarray(0, length),
      timestamps: timestamps.subarray(0, length),
      arrivalsUs: arrivalsUs.subarray(0, length),
      durationsUs: durationsUs.subarray(0, length),
    };
  }

  /** The index of the last frame that begins at or before this packet, or -1. */
  indexOf(extendedSeq: ExtendedSeq): number {
    return firstIndex(this.#columns.extendedSeqs.subarray(0, this.length), (other) => other > extendedSeq) - 1;
  }

  /** Packets that have no duration and share a timestamp with their neighbour are parts of one frame. */
  add(extendedSeq: ExtendedSeq, timestamp: number, arrivalUs: number, durationUs: number): void {
    const { extendedSeqs, timestamps, arrivalsUs } = this.#columns;
    const { length } = this;
    const before =
      length === 0 || (extendedSeqs[length - 1] as number) < extendedSeq ? length - 1 : this.indexOf(extendedSeq);
    if (before >= 0 && extendedSeqs[before] === extendedSeq) {
      this.#set(before, extendedSeq, timestamp, arrivalUs, durationUs);
    } else if (durationUs === 0 && before >= 0 && timestamps[before] === timestamp) {
      if (arrivalUs < (arrivalsUs[before] as number)) arrivalsUs[before] = arrivalUs;
    } else if (durationUs === 0 && before + 1 < length && timestamps[before + 1] === timestamp) {
      this.#set(before + 1, extendedSeq, timestamp, Math.min(arrivalUs, arrivalsUs[before + 1] as number), 0);
    } else {
      this.#makeRoom(before + 1);
      this.#set(before + 1, extendedSeq, timestamp, arrivalUs, durationUs);
    }
  }

  /** Drops the first `count` frames. */
  drop(count: number): void {
    if (count <= 0) return;
    for (const column of Object.values(this.#columns)) column.copyWithin(0, count, this.length);
    this.length -= count;
  }

  clear(): void {
    this.length = 0;
    this.#columns = columnsFor(FIRST_CAPACITY);
  }

  #set(index: number, extendedSeq: ExtendedSeq, timestamp: number, arrivalUs: number, durationUs: number): void {
    const columns = this.#columns;
    columns.extendedSeqs[index] = extendedSeq;
    columns.timestamps[index] = timestamp;
    columns.arrivalsUs[index] = arrivalUs;
    columns.durationsUs[index] = durationUs;
  }

  #makeRoom(index: number): void {
    const old = this.#columns;
    if (this.length === old.extendedSeqs.length) {
      this.#columns = columnsFor(2 * this.length);
      for (const name of Object.keys(old) as (keyof Frames)[]) this.#columns[name].set(old[name]);
    }
    if (index < this.length)
      for (const column of Object.values(this.#columns)) column.copyWithin(index + 1, index, this.length);
    this.length++;
  }
}

function columnsFor(capacity: number): Frames {
  const all = new Float64Array(COLUMNS * capacity);
  const column = (i: number): Float64Array => all.subarray(i * capacity, (i + 1) * capacity);
  return { extendedSeqs: column(0), timestamps: column(1), arrivalsUs: column(2), durationsUs: column(3) };
}
