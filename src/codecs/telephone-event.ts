/** Telephone events (RFC 4733). They make markers rather than frames. */
import type { Span } from '../io/span.js';
import { timestampDelta } from '../rtp/packet.js';

const DIGITS = '0123456789*#ABCD';
const EVENT_BYTES = 4;
const END_BIT = 0x80;
const LONGEST_SEGMENT = 0xffff;
const REMEMBERED = 16;

export interface KeyPress {
  digit: string;
  /** From the packet's timestamp. */
  offsetTicks: number;
}

interface LatestEvent {
  event: number;
  timestamp: number;
  duration: number;
  hasEnded: boolean;
}

/** Detects one source's key presses, and ignores the packets that repeat, extend or end them. */
export class DigitDetector {
  /** The timestamps of the latest events. */
  readonly #seen: number[] = [];
  #latest: LatestEvent | undefined;

  /** The presses that begin with this packet. Its events follow one another with no pause (2.5.1.5). */
  push(payload: Span, timestamp: number, marker: boolean): KeyPress[] {
    const presses: KeyPress[] = [];
    for (let at = 0, offsetTicks = 0; at + EVENT_BYTES <= payload.length; at += EVENT_BYTES) {
      const [event, duration] = [payload.u8(at), payload.u16(at + 2)];
      const hasEnded = (payload.u8(at + 1) & END_BIT) !== 0;
      const begins = this.#begins(
        { event, timestamp: (timestamp + offsetTicks) >>> 0, duration, hasEnded },
        marker || at > 0,
      );
      if (begins && event < DIGITS.length) presses.push({ digit: DIGITS[event] as string, offsetTicks });
      // What follows an event that has not ended is padding, which some senders add.
      if (!hasEnded || duration === 0 || payload.length < at + 2 * EVENT_BYTES || payload.u16(at + 6) === 0) break;
      offsetTicks += duration;
    }
    return presses;
  }

  #begins(now: LatestEvent, isMarked: boolean): boolean {
    const latest = this.#latest;
    if (this.#seen.includes(now.timestamp)) {
      if (latest?.timestamp === now.timestamp && !latest.hasEnded) this.#latest = now;
      return false;
    }
    if (this.#seen.push(now.timestamp) > REMEMBERED) this.#seen.shift();
    this.#latest = now;
    if (latest?.event !== now.event || isMarked) return true;
    const step = timestampDelta(now.timestamp, latest.timestamp);
    // A long event goes on under a new timestamp, and some senders advance it with every packet.
    if (!latest.hasEnded) return step !== LONGEST_SEGMENT && step > now.duration;
    // Those senders also advance it as they repeat the end. Another press could not begin before this one had ended.
    return !(now.hasEnded && now.duration === latest.duration && Math.abs(step) < now.duration);
  }
}
