import { type StreamProperties, TIMING } from '../asf/draft/header.js';
import { ticksPerSecond } from '../asf-mapping/streams.js';
import { largest } from '../collections.js';
import { ticksBetween } from '../rtp/packet.js';
import { firstPresentationTime } from '../writer/metadata-writer.js';

/** A last presentation time further than this from its Send Time is an outlier, and would give a wrong duration. */
const MAX_DELAY_MS = 1000;
/** The last object's duration is taken to be the usual duration, up to this limit. */
const MAX_OBJECT_MS = 1000;
/** H.264 and H.265 send a picture ahead of at most this many that are shown before it. */
const MAX_REORDERED = 16;
/**
 * An object this far before its stream's first is early. Beyond the next power of two ticks it is a stray or follows a
 * step of the timestamps, and the whole stream is not delayed for it.
 */
const MAX_LEAD_MS = 10_000;

/** Where a stream's objects lie in time. They need not come in order, and the clock's rate is known only at the end. */
export class PresentationTimes {
  #first: number | undefined;
  #last = 0;
  #firstSendMs = 0;
  #lastSendMs = 0;
  /** The last less the first, with no wrap. */
  #ticks = 0;
  /** The greatest of the recent times, and how many steps ago it was. */
  #highest = 0;
  #stepsSinceHighest = 0;
  /** How many times the stream's time changed, and by how little. */
  #steps = 0;
  #smallestStep = Infinity;
  #isReordered = false;
  /** By its number of bits: the most ticks by which an object lies before the first. */
  readonly #leads = new Map<number, number>();

  add(time: number, sendTimeMs: number): void {
    if (this.#first === undefined) {
      this.#first = this.#last = this.#highest = time;
      this.#firstSendMs = sendTimeMs;
    } else if (time !== this.#last) {
      this.#stepTo(time);
    } else if (time === 0 && sendTimeMs > this.#lastSendMs) {
      // A stream without presentation times has only its Send Times.
      this.#steps++;
    }
    if (sendTimeMs > this.#lastSendMs) this.#lastSendMs = sendTimeMs;
  }

  /**
   * What to subtract from each time. The recorder turns a stream's start into ticks at the rate that it knows at that
   * moment, which may be corrected later. Nor can it know that an earlier object will follow, and fall below zero.
   */
  error(properties: StreamProperties): number {
    if (properties.timing.kind !== TIMING.full) return 0;
    const rateHz = ticksPerSecond(properties);
    const delay = Math.max(0, this.#leadTicks(rateHz) - Math.round((this.#firstSendMs * rateHz) / 1000));
    return ((this.#first ?? 0) - firstPresentationTime(this.#firstSendMs, rateHz) - delay) | 0;
  }

  /** From the object that is presented first to the end of the one that is presented last (ASF draft, 5.3). */
  range(properties: StreamProperties): Pick<StreamProperties, 'startTimeMs' | 'endTimeMs'> {
    const rateHz = ticksPerSecond(properties);
    const ticksPerMs = rateHz / 1000;
    const isTimed = properties.timing.kind === TIMING.full;
    const leadMs = isTimed ? this.#leadTicks(rateHz) / ticksPerMs : 0;
    const firstMs = Math.max(this.#firstSendMs, leadMs);
    const startMs = firstMs - leadMs;
    const presentedMs = isTimed ? this.#presentedMs(ticksPerMs, leadMs) : undefined;
    const finalMs = presentedMs === undefined ? this.#lastSendMs : firstMs + presentedMs;
    const meanMs = (finalMs - startMs) / Math.max(1, this.#steps);
    // Pictures out of order leave holes at both ends, which would make the mean too long.
    const stepMs = this.#smallestStep / ticksPerMs;
    const objectMs = this.#isReordered && stepMs >= meanMs / 2 ? Math.min(stepMs, meanMs) : meanMs;
    return { startTimeMs: Math.floor(startMs), endTimeMs: Math.round(finalMs + Math.min(objectMs, MAX_OBJECT_MS)) };
  }

  #stepTo(time: number): void {
    const step = (time - this.#last) | 0;
    this.#last = time;
    this.#steps++;
    this.#ticks += step;
    this.#smallestStep = Math.min(this.#smallestStep, Math.abs(step));
    if (step < 0) this.#isReordered = true;
    if (((time - this.#highest) | 0) >= 0 || ++this.#stepsSinceHighest > MAX_REORDERED) {
      this.#highest = time;
      this.#stepsSinceHighest = 0;
    }
    if (this.#ticks >= 0 || this.#ticks <= -(2 ** 31)) return;
    const bits = 32 - Math.clz32(-this.#ticks);
    this.#leads.set(bits, Math.max(this.#leads.get(bits) ?? 0, -this.#ticks));
  }

  #leadTicks(rateHz: number): number {
    return largest(this.#leads, ([bits, ticks]) => (2 ** (bits - 1) <= (MAX_LEAD_MS * rateHz) / 1000 ? ticks : 0));
  }

  /** How long after the first object the latest is presented. Undefined if the Send Times do not bear that out. */
  #presentedMs(ticksPerMs: number, leadMs: number): number | undefined {
    const sentMs = this.#lastSendMs - this.#firstSendMs;
    const reorderMs = this.#isReordered ? (MAX_REORDERED * sentMs) / Math.max(1, this.#steps) : 0;
    return [this.#highest, this.#last]
      .map((time) => Math.max(0, ticksBetween(time, this.#first ?? 0, sentMs * ticksPerMs) / ticksPerMs))
      .find(
        (timeMs) => timeMs + leadMs >= sentMs - MAX_DELAY_MS && timeMs <= sentMs + Math.max(MAX_DELAY_MS, reorderMs),
      );
  }
}
